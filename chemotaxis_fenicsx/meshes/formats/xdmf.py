"""XDMF files. meshio reads their arrays, but knows files of one grid only."""

import re
from collections.abc import Iterator
from copy import deepcopy
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from ...errors import InputError
from ..contents import Block, Contents, from_pieces
from .text import xml_root

# By name: the number in a mixed topology, the kind, the dimension, and the nodes if fixed.
_CELLS = {
    "polyvertex": (1, "vertex", 0, 0),
    "polyline": (2, "polyline", 1, 0),
    "polygon": (3, "polygon", 2, 0),
    "triangle": (4, "triangle", 2, 3),
    "quadrilateral": (5, "quad", 2, 4),
    "tetrahedron": (6, "tetra", 3, 4),
    "edge_3": (34, "line", 1, 3),
    "quadrilateral_9": (35, "quad", 2, 9),
    "triangle_6": (36, "triangle", 2, 6),
    "quadrilateral_8": (37, "quad", 2, 8),
    "tetrahedron_10": (38, "tetra", 3, 10),
}
_SHORT = {"tri": "triangle", "quad": "quadrilateral", "tet": "tetrahedron"}
_NUMBERED = {row[0]: row[1:] for row in _CELLS.values()}


def read(path: Path) -> Contents:
    """All grids, joined. A series in time gives its first mesh."""
    file = _File(path)
    pieces: dict[bytes, Contents] = {}  # Grids of tags and of functions repeat the same nodes.
    sources: dict[bytes, Element] = {}
    for top in file.root.iterfind("Domain/*"):
        for grid in _leaves(top, 0):
            piece = file.piece(grid)
            key = piece.points.tobytes()
            sources.setdefault(key, top)
            if pieces.setdefault(key, piece) is not piece:
                pieces[key].blocks += piece.blocks
    contents = from_pieces(list(pieces.values()))
    if len(set(sources.values())) > 1:
        contents.notices.append(
            "It holds several meshes, which are taken as parts of one. "
            "If they are not, save the one that you want in a file of its own."
        )
    if file.root.find(".//Grid[@CollectionType='Temporal']") is not None:
        last = (grid for top in file.root.iterfind("Domain/*") for grid in _leaves(top, -1))
        if any(file.piece(grid).points.tobytes() not in pieces for grid in last):
            contents.notices.append("Its mesh changes in time. Only the first one is used.")
    return contents


def _leaves(grid: Element, time: int) -> Iterator[Element]:
    """The grids with cells of their own, at one index of each series in time."""
    if grid.tag.endswith("include") and grid.get("href"):
        raise InputError(f"It includes {grid.get('href')}. Read that file, or save all as one.")
    if grid.tag != "Grid":
        return
    if grid.find("Topology") is not None:
        yield grid
        return
    children = list(grid)
    if grid.get("CollectionType", "").lower() == "temporal" and grid.find("Grid") is not None:
        children = [grid.findall("Grid")[time]]
    for child in children:
        yield from _leaves(child, time)


class _File:
    def __init__(self, path: Path) -> None:
        import meshio

        self.root = xml_root(path)
        self.folder = path.parent
        self.reader = meshio.xdmf.main.XdmfReader(str(path))

    def piece(self, grid: Element) -> Contents:
        topology = self._child(grid, "Topology")
        name = (topology.get("TopologyType") or topology.attrib["Type"]).lower()
        name = re.sub(r"^[a-z]+", lambda word: _SHORT.get(word[0], word[0]), name)
        if name != "mixed" and name not in _CELLS:
            raise InputError(f"It has {name} cells. Mesh it with triangles or tetrahedra.")
        nodes = self._array(self._child(topology, "DataItem")).astype(np.int64)
        base = int(topology.get("BaseOffset", 0))
        if name == "mixed":
            blocks = _unmix(nodes.ravel().tolist(), base)
        else:
            _, kind, dimension, size = _CELLS[name]
            size = size or int(topology.get("NodesPerElement", 0))
            size = size or (nodes.shape[1] if nodes.ndim == 2 else dimension + 1)
            blocks = [Block(kind, dimension, nodes.reshape(-1, size) - base)]
        geometry = self._child(grid, "Geometry")
        axes = (geometry.get("GeometryType") or geometry.get("Type", "XYZ")).upper()
        if axes not in ("X", "XY", "XYZ", "X_Y", "X_Y_Z"):
            raise InputError(f"Its geometry is {axes}. Save it with XY or XYZ coordinates.")
        arrays = [self._array(item) for item in geometry.iterfind("DataItem")]
        if "_" in axes:
            return Contents(np.column_stack([array.ravel() for array in arrays]), blocks)
        width = arrays[0].shape[1] if arrays[0].ndim == 2 else len(axes)
        return Contents(arrays[0].reshape(-1, width), blocks)

    def _child(self, parent: Element, tag: str) -> Element:
        """The child with that tag, which may stand elsewhere in the file."""
        for child in parent:
            if (target := self._target(child)) is not None and target.tag == tag:
                return target
        raise ValueError(f"a {parent.tag} has no {tag}")

    def _target(self, element: Element) -> Element | None:
        link = element.get("xpointer") or element.get("Reference")
        if link is None or element.get("href"):
            return element
        link = (element.text or "") if link == "XML" else link
        link = re.sub(r"^xpointer\((.*)\)$", r"\1", link.strip())
        return self.root.find("." + link.removeprefix("/Xdmf"))

    def _array(self, element: Element) -> Any:
        item = self._target(element)
        if item is None or item.get("ItemType", "Uniform") != "Uniform":
            raise ValueError("a DataItem is no plain array")
        item = deepcopy(item)
        item.set("Format", item.get("Format", "XML"))
        if item.get("Format") == "Binary":
            if item.get("Endian") == "Big" or int(item.get("Seek", 0)):
                raise ValueError("its binary data is big-endian, or has an offset")
            item.text = str(self.folder / (item.text or "").strip())
        return self.reader._read_data_item(item, self.root)


def _unmix(stream: list[int], base: int) -> list[Block]:
    """The cells of a mixed topology. meshio misreads one that has vertices or curved cells."""
    cells: dict[tuple[Any, ...], list[list[int]]] = {}
    at = 0
    while at < len(stream):
        if stream[at] not in _NUMBERED:
            raise InputError(f"It has cells of XDMF type {stream[at]}. Mesh it with simplices.")
        kind, dimension, size = _NUMBERED[stream[at]]
        at, size = (at + 1, size) if size else (at + 2, stream[at + 1])
        if not 0 < size <= len(stream) - at:
            raise InputError("It is damaged: its list of cells ends inside a cell.")
        cells.setdefault((kind, dimension, size), []).append(stream[at : at + size])
        at += size
    return [Block(kind, dim, np.array(rows) - base) for (kind, dim, _), rows in cells.items()]
