"""Turns a block of cells into straight simplices."""

from dataclasses import replace
from importlib import import_module

import numpy as np

from ..errors import InputError
from .contents import Block, in_space
from .topology import Indices, Points

_CORNERS = {"vertex": 1, "line": 2, "triangle": 3, "quad": 4, "tetra": 4}
_CHAINS = {"polyline": 2, "strip": 3}


def as_simplices(block: Block, points: Points, notices: list[str]) -> Block:
    """The block with `dimension + 1` nodes to a cell. `notices` is told what had to change."""
    kind, cells = block.kind, block.cells
    if kind not in (*_CORNERS, *_CHAINS, "polygon"):
        raise InputError(f"It has {kind} cells. Mesh it with triangles or tetrahedra.")
    if cells.shape[1] < _CORNERS.get(kind, block.dimension + 1):
        raise InputError(f"It is damaged: it has a {kind} of only {cells.shape[1]} node(s).")
    if kind == "polygon":
        kind = {3: "triangle", 4: "quad"}.get(cells.shape[1], kind)
    if kind in _CHAINS:
        windows = np.lib.stride_tricks.sliding_window_view(cells, _CHAINS[kind], axis=1)
        # A strip turns a corner by naming a node twice.
        return replace(block, cells=_whole(windows.reshape(-1, _CHAINS[kind])))
    if kind == "polygon":
        notices.append("Each polygon is split into triangles.")
        return replace(block, cells=_split_polygons(points, cells))
    if cells.shape[1] > _CORNERS[kind]:
        notices.append("The cells are of higher order. Only their corner nodes are used.")
    cells = cells[:, : _CORNERS[kind]]
    if kind == "quad":
        notices.append("Each quadrilateral is split into two triangles.")
        cells = _split_quadrilaterals(points, cells)
    return replace(block, cells=cells)


def _whole(cells: Indices) -> Indices:
    return cells[(np.diff(np.sort(cells)) != 0).all(axis=1)]


def _split_quadrilaterals(points: Points, quads: Indices) -> Indices:
    """Cut along the diagonal that gives the lesser area, which a dent needs, else the shorter."""
    corners = in_space(points[quads.ravel()]).reshape(-1, 4, 3)
    sides = np.roll(corners, -1, axis=1) - corners
    areas = np.linalg.norm(np.cross(sides, np.roll(sides, 1, axis=1)), axis=2)
    lengths = ((corners[:, :2] - corners[:, 2:]) ** 2).sum(axis=2)
    costs = areas[:, [1, 0]] + areas[:, [3, 2]] + 1e-9 * lengths
    quads = np.where(costs[:, :1] <= costs[:, 1:], quads, np.roll(quads, -1, axis=1))
    # Some programs write a triangle as a quadrilateral that names a node twice.
    return _whole(np.concatenate([quads[:, [0, 1, 2]], quads[:, [0, 2, 3]]]))


def _split_polygons(points: Points, polygons: Indices) -> Indices:
    """By VTK's ear clipping, which also holds for a polygon with dents."""
    polygon = import_module("vtkmodules.vtkCommonDataModel").vtkPolygon()
    found = import_module("vtkmodules.vtkCommonCore").vtkIdList()
    size, triangles = polygons.shape[1], []
    polygon.GetPoints().SetNumberOfPoints(size)
    polygon.GetPointIds().SetNumberOfIds(size)
    for nodes in polygons:
        corners = in_space(points[nodes] - points[nodes[0]])
        for index, corner in enumerate(corners / (abs(corners).max() or 1)):
            polygon.GetPoints().SetPoint(index, corner)
            polygon.GetPointIds().SetId(index, index)
        polygon.GetPoints().Modified()
        if not polygon.TriangulateLocalIds(0, found) or found.GetNumberOfIds() != 3 * (size - 2):
            where = ", ".join(f"{x:g}" for x in points[nodes[0]])
            raise InputError(f"Its polygon at ({where}) cannot be split. Mesh it with triangles.")
        triangles.append(nodes[[found.GetId(index) for index in range(3 * (size - 2))]])
    return np.reshape(triangles, (-1, 3))
