"""Samples initial data between the nodes, for features that are narrower than the cells."""

import math
from collections.abc import Callable, Iterator
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray
from ufl.classes import Expr

from ..meshes.lineage import cell_count, cell_points
from ..model.pointwise import explicit, varies_in_space
from ..parallel import collectively, largest, total
from .elements import basis_at, node_weights
from .unknowns import Unknowns

type Array = NDArray[np.float64]

_MOST_POINTS, _MOST_IN_A_CELL, _BLOCK = 1_000_000, 500, 100_000
_POOR = 1e-3  # An interpolant that is off by this share of the greatest value.
_STRIDES = (0.6180339887498949, 0.4142135623730951)  # Irrational, for evenly scattered points.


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


def _samples(
    function: Callable[[Any], Any], graph: Unknowns, hats: Array, cells: Any = slice(None)
) -> Iterator[tuple[Array, Array]]:
    """The finite values at these points of each owned cell, a block of cells at a time, and the
    relative weights of the symmetry."""
    corners = cell_points(graph.space.mesh)[cells]
    for block in np.array_split(corners, len(corners) * len(hats) // _BLOCK + 1):
        x = (hats @ block).reshape(-1, 3).T.copy()
        values = np.broadcast_to(np.squeeze(function(x)) if len(block) else 0.0, x.shape[1:])
        weights = graph.symmetry.relative(block, hats).T if graph.symmetry else np.ones((1, 1))
        yield np.where(np.isfinite(values), values, 0.0).reshape(len(block), len(hats)), weights


def sampled_integral(function: Callable[[Any], Any], graph: Unknowns) -> tuple[float, float]:
    """The integrals of a NumPy function and of its size."""
    hats, weights = _rule(graph, _MOST_POINTS)
    means = [np.array([v, abs(v)]) * w @ weights for v, w in _samples(function, graph, hats)]
    signed, size = total(graph.comm, np.hstack(means) @ graph.owned_volumes())
    return float(signed), float(size)


def _as_function(data: Any) -> Any:
    """A formula or a NumPy function as the latter, and None for any other data."""
    if isinstance(data, Expr):
        return explicit(data) if varies_in_space(data) else None
    return data if callable(data) else None


def _reduced_errors(
    function: Any,
    graph: Unknowns,
    hats: Array,
    reduce: Callable[..., Any],
    cells: Any = slice(None),
) -> Array:
    """For each owned cell, `reduce` of the function less its interpolant, and of the function."""
    nodes, basis, found = node_weights(graph.space), basis_at(graph.space, hats), []
    with collectively(graph.comm):
        for values, weights in _samples(function, graph, np.vstack([nodes, hats]), cells):
            at_nodes, between = np.split(values, [len(nodes)], axis=1)
            weights = weights[:, -len(hats) :]
            found.append(reduce((between - at_nodes @ basis.T) * weights, between * weights))
    return np.concatenate(found, axis=-1)


def sampled_errors(data: Any, graph: Unknowns) -> Any:
    """For each owned cell, the mean distance of a formula or a function from its interpolant."""
    if (function := _as_function(data)) is None:
        return 0.0
    hats, weights = _rule(graph, _MOST_POINTS // 4)
    return _reduced_errors(function, graph, hats, lambda errors, _: abs(errors) @ weights)


def missed_integral(data: Any, graph: Unknowns) -> float:
    """The share of the integral of a formula or a function by which its interpolant is off."""
    if (function := _as_function(data)) is None:
        return 0.0
    hats, weights = _rule(graph, _MOST_POINTS // 10)
    means = _reduced_errors(function, graph, hats, lambda e, f: np.array([e, abs(f)]) @ weights)
    error, size = total(graph.comm, means @ graph.owned_volumes())
    return float(abs(error) / (size or 1.0))


def missed_moments(data: Any, graph: Unknowns, tests: Callable[[Array], Array]) -> Array:
    """By test function and owned cell, the mean of that times the data less their interpolant.

    It is left at zero in the cells in which the interpolant is good.
    """
    nodes = node_weights(graph.space)
    found = np.zeros((len(nodes), cell_count(graph.space.mesh)))
    if (function := _as_function(data)) is None:
        return found
    hats, _ = _rule(graph, _MOST_POINTS // 10)
    errors, sizes = _reduced_errors(function, graph, hats, lambda *both: np.abs(both).max(axis=2))
    cells = np.flatnonzero(errors > _POOR * largest(graph.comm, [sizes.max(initial=0.0)]))
    if count := total(graph.comm, [len(cells)])[0]:
        # A lattice would miss the same share of each cell along a straight edge.
        points = np.arange(0.5, np.clip(_MOST_POINTS // count, 128, 4096))
        cube = np.column_stack(
            [points / len(points), points * _STRIDES[0] % 1, points * _STRIDES[1] % 1]
        )
        cube = cube[:, : nodes.shape[1] - 1]
        hats = np.diff(np.sort(cube, axis=1), axis=1, prepend=0.0, append=1.0)
        weights = tests(hats).T / len(hats)
        found[:, cells] = _reduced_errors(function, graph, hats, lambda e, _: weights @ e.T, cells)
    return found
