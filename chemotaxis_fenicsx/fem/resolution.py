"""Finds a formula whose features are narrower than the cells that are to carry it."""

import math
from collections.abc import Callable, Iterator
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray
from ufl.classes import Expr

from ..meshes.lineage import cell_points, cell_volumes
from ..model.lookup import lookups_in
from ..model.pointwise import explicit, varies_in_space
from ..model.terms import Terms
from ..notices import Notices
from ..parallel import collectively, largest, total
from .cells import place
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


def sampled_errors(data: Any, graph: Unknowns) -> Any:
    """For each owned cell, the mean distance of a formula or a function from its interpolant."""
    if isinstance(data, Expr):
        data = explicit(data) if varies_in_space(data) else None
    if not callable(data):
        return 0.0
    (hats, weights), nodes = _rule(graph, _MOST_POINTS // 4), node_weights(graph.space)
    distance = np.hstack([-basis_at(graph.space, hats), np.eye(len(hats))])
    with collectively(graph.comm):
        blocks = _samples(data, graph, np.vstack([nodes, hats]))
        errors = np.concatenate([abs(values @ distance.T) @ weights for values in blocks])
    return errors


def check_data_resolved(fields: list[Terms], graph: Unknowns, notices: Notices) -> None:
    """A coefficient sees measured data at a few points, between which a thin wall may pass."""
    parts = (part for terms in fields for part in (*terms.coefficients, *terms.velocity))
    names = {lookup: part.name for part in parts for lookup in lookups_in(part.expression)}
    for lookup, name in names.items():
        topic = f"data {lookup.name}"
        formula = explicit(lookup) if varies_in_space(lookup) and topic not in notices else None
        if formula and (point := _unseen_feature(formula, graph)) is not None:
            notices.add(
                topic,
                f"{name} reads {lookup.name}, which has features that are narrower than the "
                f"cells, as near {place(point, graph.space.mesh.geometry.dim)}. The mesh misses "
                "them, so a thin wall may leak. Refine the given mesh, or smooth the data.",
            )


def _unseen_feature(function: Callable[[Any], Any], graph: Unknowns) -> Array | None:
    """A cell in which the function is far from all its values at the nodes in and around it.

    Far is over half of its range. The nodes around are those of a regular mesh of such cells.
    """
    nodes, (hats, _) = node_weights(graph.space), _rule(graph, _MOST_POINTS)
    axes = np.eye(nodes.shape[1]) / graph.space.ufl_element().degree
    steps = (axes[:, None] - axes).reshape(-1, 1, len(axes))
    around = np.unique((nodes + steps).reshape(-1, len(axes)), axis=0)
    rows = []
    for values in _samples(function, graph, np.vstack([around, hats])):
        seen, inside = np.hsplit(values, [len(around)])
        rows.append([(sign * v).max(axis=1) for v in (seen, inside) for sign in (1, -1)])
    seen, inside = np.vsplit(np.hstack(rows), 2)
    extent = largest(graph.comm, inside.max(axis=1, initial=-np.inf)).sum()
    is_missed = (inside - seen).max(axis=0) > extent / 2
    centres = cell_points(graph.space.mesh)[is_missed].mean(axis=1)
    found = [tuple(point) for rows in graph.comm.allgather(centres[:1]) for point in rows]
    return np.array(min(found)) if found else None
