"""Signs that a mesh is not the one that its maker meant, each with its cause and its cure."""

from collections.abc import Iterator

import numpy as np

from .contents import Block
from .joining import places
from .topology import Indices, Points, cells_at_facets, components, faces, is_among

_FUSE = "in Gmsh with BooleanFragments or Coherence"


def loose_cells(points: Points, cells: Indices, lower: list[Block]) -> Iterator[str]:
    """Lines and triangles of `lower` that are no edges or faces of the cells."""
    for size, name in ((2, "line"), (3, "triangle")):
        if parts := [block.cells for block in lower if block.cells.shape[1] == size]:
            rows = np.concatenate(parts)
            near = cells[np.isin(cells, rows).sum(axis=1) >= size]
            if len(loose := rows[~is_among(rows, faces(near, size))]):
                yield (
                    f"{len(loose)} {name}(s) are no part of its {cells.shape[1] - 1}D cells, and "
                    f"are left out. One is at {_at(points[loose[0]].mean(axis=0))}. If they bound "
                    "a part of the domain, mesh that part too, and in Gmsh give it a physical "
                    "group. If they lie inside it, embed them."
                )


def doubts(points: Points, cells: Indices, may_lack_interior: bool) -> Iterator[str]:
    """A mere boundary, nodes that coincide, and parts that are not joined."""
    dimension = cells.shape[1] - 1
    if dimension < points.shape[1]:
        meeting = cells_at_facets(cells)
        is_ring = dimension == 1 and meeting.max() == 2
        if meeting.min() >= 2 and (is_ring or may_lack_interior):
            rim, inside = ("curve", "surface") if dimension == 1 else ("surface", "volume")
            yield (
                f"It holds only a closed {rim}, so the equations are solved on that {rim}. "
                f"To solve inside it, mesh the {inside}. In Gmsh the {inside} needs a physical "
                "group too, or its cells are not saved."
            )
    place, part = places(points, cells), components(len(points), cells)
    if len(shared := np.flatnonzero(np.bincount(place)[place] > 1)):
        parts = f", and it is in {part.max() + 1} parts" if part.max() else ""
        yield (
            f"Its nodes coincide in {len(np.unique(place[shared]))} place(s), such as "
            f"{_at(points[shared[0]])}{parts}. They are not joined, so nothing crosses there. "
            f"Unless a slit is meant, merge the nodes, {_FUSE}."
        )
    elif part.max():
        smallest = points[part == np.bincount(part).argmin()]
        yield (
            f"It is in {part.max() + 1} parts that are not joined, so nothing passes between "
            f"them. The smallest has a node at {_at(smallest[0])}. If they should touch, make "
            f"them share their nodes, {_FUSE}."
        )


def _at(point: Points) -> str:
    return f"({', '.join(f'{x:.6g}' for x in point)})"
