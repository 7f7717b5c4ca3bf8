"""From the contents of a file to the simplices to solve on."""

from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError
from .contents import Block, Contents
from .joining import joined
from .notices import doubts, loose_cells
from .splitting import as_simplices
from .topology import Indices, Points, labels


@dataclass(frozen=True)
class Domain:
    """The cells of the highest dimension, each once, and only the nodes that they use."""

    points: Points
    cells: Indices
    boundaries: dict[str, Indices]  # The nodes of each facet.
    regions: dict[str, Indices]  # Rows of `cells`.
    notices: list[str]


def domain_of(contents: Contents) -> Domain:
    points, notices = contents.points, list(contents.notices)
    dimension = max((block.dimension for block in contents.blocks), default=0)
    if dimension == 0:
        raise InputError("It has no cells. In Gmsh, put the domain itself in a physical group.")
    if points.shape[1] > 3 or points.shape[1] < dimension:
        raise InputError(f"Its {dimension}D cells have {points.shape[1]} coordinate(s).")
    if not all(np.isfinite(points[block.cells]).all() for block in contents.blocks):
        raise InputError("It has a coordinate that is not finite.")
    blocks = [
        as_simplices(block, points, notices if block.dimension == dimension else [])
        for block in contents.blocks
    ]
    top = [block for block in blocks if block.dimension == dimension]
    cells = np.concatenate([block.cells for block in top])
    if contents.pieces is not None:
        node = joined(np.nan_to_num(points, posinf=0, neginf=0), cells, contents.pieces)
        cells, blocks = node[cells], [replace(block, cells=node[block.cells]) for block in blocks]
    if not len(cells) or (np.diff(np.sort(cells)) == 0).any():
        raise InputError("It has a degenerate cell, which names the same node twice.")
    cells, row = _each_once(cells)
    notices += loose_cells(points, cells, [b for b in blocks if 0 < b.dimension < dimension])

    used = np.unique(cells)
    number = np.full(len(points), -1)
    number[used] = np.arange(len(used))
    points, cells = _without_zero_axes(points[used], dimension), number[cells]
    notices += doubts(points, cells, contents.may_lack_interior)
    facets = [block for block in blocks if block.dimension == dimension - 1]
    rows = np.split(row, np.cumsum([len(block.cells) for block in top])[:-1])
    boundaries = _by_group(facets, [number[block.cells] for block in facets])
    return Domain(points, cells, boundaries, _by_group(top, rows), list(dict.fromkeys(notices)))


def _each_once(cells: Indices) -> tuple[Indices, Indices]:
    """The distinct cells, and the row of each given one. Gmsh 2.2 repeats a cell for each group."""
    label = labels(cells)
    first = np.unique(label, return_index=True)[1]
    kept = np.sort(first)
    return cells[kept], np.searchsorted(kept, first)[label]


def _by_group(blocks: list[Block], members: list[Indices]) -> dict[str, Indices]:
    parts: dict[str, list[Indices]] = {}
    for block, part in zip(blocks, members, strict=True):
        for name in block.groups:
            parts.setdefault(name, []).append(part)
    return {name: np.concatenate(parts[name]) for name in sorted(parts)}


def _without_zero_axes(points: Points, dimension: int) -> Points:
    round_off = 1e-14 * np.ptp(points, axis=0).max()
    while points.shape[1] > dimension and abs(points[:, -1]).max() <= round_off:
        points = points[:, :-1]
    return points
