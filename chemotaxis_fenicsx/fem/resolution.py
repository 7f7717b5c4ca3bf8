"""Samples initial data between the nodes, for features that are narrower than the cells."""

import math
from collections.abc import Callable, Iterator
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray
from ufl.classes import Expr

from ..meshes.lineage import cell_points, cell_volumes
from ..model.pointwise import explicit, varies_in_space
from ..parallel import collectively, total
from .elements import basis_at, node_weights
from .unknowns import Unknowns

type Array = NDArray[np.float64]

_MOST_POINTS, _MOST_IN_A_CELL, _BLOCK = 1_000_000, 500, 100_000


def lattice(dimension: int, order: int) -> Array:
    """The barycentric coordinates that are multiples of 1 / order."""
    steps = [p for p in product(range(order + 1), repeat=dimension) if sum(p) <= order]
    return np.array([(order - sum(p), *p) for p in steps]) / order


def _rule(graph: Unknowns, points: int) -> tuple[Array, Array]:
    """A lattice for each cell. It holds the corners, where people tend to centre a narrow bump."""
    topology, order = graph.space.mesh.topology, 2
    allowed = min(points / topology.index_map(topology.dim).size_global, _MOST_IN_A_CELL)
    while math.comb(order + 1 + topology.dim, topology.dim) <= allowed:
        order += 1
    hats = lattice(topology.dim, order)
    weights = 0.5 ** (hats == 0).sum(axis=1)  # As in the trapezoidal rule.
    return hats, weights / weights.sum()


def _samples(function: Callable[[Any], Any], graph: Unknowns, hats: Array) -> Iterator[Array]:
    """The finite values at these points of each owned cell, a block of cells at a time."""
    corners = cell_points(graph.space.mesh)
    for block in np.array_split(corners, len(corners) * len(hats) // _BLOCK + 1):
        x = (hats @ block).reshape(-1, 3).T.copy()
        values = np.broadcast_to(np.squeeze(function(x)) if len(block) else 0.0, x.shape[1:])
        yield np.where(np.isfinite(values), values, 0.0).reshape(len(block), len(hats))


def sampled_integral(function: Callable[[Any], Any], graph: Unknowns) -> tuple[float, float]:
    """The integrals of a NumPy function and of its size."""
    hats, weights = _rule(graph, _MOST_POINTS)
    means = [np.array([v, abs(v)]) @ weights for v in _samples(function, graph, hats)]
    signed, size = total(graph.comm, np.hstack(means) @ cell_volumes(graph.space.mesh))
    return float(signed), float(size)


def _interpolation_errors(data: Any, graph: Unknowns, points: int) -> Array | None:
    """By owned cell, the means of a formula or a function less its interpolant, of the size of
    that, and of its own size."""
    if isinstance(data, Expr):
        data = explicit(data) if varies_in_space(data) else None
    if not callable(data):
        return None
    (hats, weights), nodes = _rule(graph, points), node_weights(graph.space)
    basis, means = basis_at(graph.space, hats), []
    with collectively(graph.comm):
        for values in _samples(data, graph, np.vstack([nodes, hats])):
            errors = values[:, len(nodes) :] - values[:, : len(nodes)] @ basis.T
            means.append(np.array([errors, abs(errors), abs(values[:, len(nodes) :])]) @ weights)
    return np.hstack(means)


def sampled_errors(data: Any, graph: Unknowns) -> Any:
    """For each owned cell, the mean distance of a formula or a function from its interpolant."""
    means = _interpolation_errors(data, graph, _MOST_POINTS // 4)
    return 0.0 if means is None else means[1]


def missed_integral(data: Any, graph: Unknowns) -> float:
    """The share of the integral of a formula or a function by which its interpolant is off."""
    if (means := _interpolation_errors(data, graph, _MOST_POINTS // 20)) is None:
        return 0.0
    error, _, size = total(graph.comm, means @ cell_volumes(graph.space.mesh))
    return float(abs(error) / (size or 1.0))
