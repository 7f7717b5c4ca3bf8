"""What a mesh file holds, in the same form for every format."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..errors import InputError
from .topology import Indices, Points

_ALIASES = {"curve": "line", "quadrilateral": "quad", "tetrahedron": "tetra"}


@dataclass(frozen=True)
class Block:
    """Cells of one kind, corners first, and the physical groups that all of them are in."""

    kind: str
    dimension: int
    cells: Indices
    groups: tuple[str, ...] = ()


@dataclass
class Contents:
    """The nodes and cells of a file, and what its reader has to say about them."""

    points: Points
    blocks: list[Block]
    pieces: Indices | None = None  # The piece of each node, if they are still to be joined.
    may_lack_interior: bool = False  # Gmsh may have left out what the cells enclose.
    notices: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.blocks = [block for block in self.blocks if block.cells.size]
        self.points = np.asarray(self.points, dtype=np.float64)
        for block in self.blocks:
            if block.cells.min() < 0 or block.cells.max() >= len(self.points):
                raise InputError("It is damaged: its cells refer to nodes that it does not have.")


def meshio_block(block: Any) -> Block:
    """The block, under the name of its shape whatever its order."""
    kind = block.type.removeprefix("VTK_LAGRANGE_").lower().rstrip("0123456789")
    return Block(_ALIASES.get(kind, kind), block.dim, np.asarray(block.data, dtype=np.int64))


def from_meshio(mesh: Any) -> Contents:
    return Contents(mesh.points, [meshio_block(block) for block in mesh.cells])


def from_pieces(pieces: Sequence[Contents]) -> Contents:
    """All the pieces side by side, each with its own nodes."""
    pieces = [piece for piece in pieces if piece.blocks]
    if len(pieces) < 2:
        return pieces[0] if pieces else Contents(np.empty((0, 3)), [])
    sizes = [len(piece.points) for piece in pieces]
    blocks = [
        replace(block, cells=block.cells + start)
        for piece, start in zip(pieces, np.cumsum([0, *sizes[:-1]]), strict=True)
        for block in piece.blocks
    ]
    points = np.concatenate([in_space(piece.points) for piece in pieces])
    return Contents(points, blocks, np.repeat(np.arange(len(pieces)), sizes))


def in_space(points: Points) -> Points:
    """The points with three coordinates."""
    return np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
