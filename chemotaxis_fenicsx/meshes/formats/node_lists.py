"""The formats that are bare tables of numbers: FreeFEM's, and that of TetGen and Triangle."""

from pathlib import Path

import numpy as np

from ...errors import InputError
from ..contents import Block, Contents
from .text import unmarked, words


def read_freefem(data: bytes) -> Contents:
    """Three counts, then vertices, cells and boundary facets, each row ending in a label."""
    header, *rows = words(data).splitlines()
    vertices, cells, facets = map(int, header.split())
    if len(rows) != vertices + cells + facets:
        raise InputError("It is cut short, or is no FreeFEM mesh: its counts do not fit its rows.")
    points = np.loadtxt(rows[:vertices], ndmin=2)[:, :-1]
    nodes = np.loadtxt(rows[vertices : vertices + cells], dtype=np.int64, ndmin=2)[:, :-1] - 1
    dimension = nodes.shape[1] - 1
    return Contents(points, [Block(("line", "triangle", "tetra")[dimension - 1], dimension, nodes)])


def read_node_and_ele(path: Path) -> Contents:
    """Two tables with numbered rows. meshio reads neither Triangle's nor those of second order."""
    dimension, nodes = _table(path, ".node")
    size, elements = _table(path, ".ele")
    if (np.diff(nodes[:, 0]) != 1).any():
        raise InputError("Its nodes are not numbered in order.")
    cells = (elements[:, 1 : 1 + size] - nodes[0, 0]).astype(np.int64)
    block = Block("triangle", 2, cells) if size in (3, 6) else Block("tetra", 3, cells)
    return Contents(nodes[:, 1 : 1 + dimension], [block])


def _table(path: Path, suffix: str) -> tuple[int, np.ndarray]:
    names = [path.with_suffix(ending) for ending in (suffix, suffix.upper(), suffix.title())]
    if (file := next(filter(Path.is_file, names), None)) is None:
        raise InputError(f"It needs {names[0].name} beside it.")
    header, *rows = words(unmarked(file)).splitlines()
    count, width = map(int, header.split()[:2])
    if len(rows) != count or any(row.count(b" ") < width for row in rows):
        raise InputError(f"{file.name} does not hold the {count} whole rows that it promises.")
    return width, np.loadtxt(rows, ndmin=2)
