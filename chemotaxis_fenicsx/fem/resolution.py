"""Finds a formula whose features are narrower than the cells that are to carry it."""

import math
from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np

from ..parallel import total
from .graph import NodeGraph
from .nodes import node_points

_MOST_POINTS, _MOST_IN_A_CELL, _BLOCK = 1_000_000, 500, 100_000


def sampled_integral(function: Callable[[Any], Any], graph: NodeGraph) -> tuple[float, float]:
    """The integrals of a NumPy function and of its size, from a lattice of points in each cell.

    The lattice holds the corners, where people tend to centre a narrow bump.
    """
    space = graph.space
    dimension = space.mesh.topology.dim
    cell_map = space.mesh.topology.index_map(dimension)
    allowed, order = min(_MOST_POINTS / cell_map.size_global, _MOST_IN_A_CELL), 2
    while math.comb(order + 1 + dimension, dimension) <= allowed:
        order += 1
    lattice = [p for p in product(range(order + 1), repeat=dimension) if sum(p) <= order]
    hats = np.array([(order - sum(p), *p) for p in lattice]) / order
    weights = 0.5 ** (hats == 0).sum(axis=1)  # As in the trapezoidal rule.
    weights /= weights.sum()
    points, sums = node_points(space).T, np.zeros(2)
    cells = space.dofmap.list[: cell_map.size_local]
    for block in np.array_split(cells, len(cells) * len(hats) // _BLOCK + 1):
        corners = points[:, block]
        sides = np.moveaxis(corners[:, :, 1:] - corners[:, :, :1], 0, -1)
        volumes = np.sqrt(abs(np.linalg.det(sides @ sides.swapaxes(1, 2)))) / math.factorial(
            dimension
        )
        values = np.broadcast_to(function(corners @ hats.T), (len(block), len(hats)))
        values = np.where(np.isfinite(values), values, 0.0)
        sums += volumes @ values @ weights, volumes @ abs(values) @ weights
    signed, size = total(graph.comm, sums)
    return float(signed), float(size)
