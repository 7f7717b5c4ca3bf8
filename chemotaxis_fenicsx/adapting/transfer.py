"""Moves states to another mesh, with their signs, their bounds and their masses."""

import numpy as np
from dolfinx import fem, la
from numpy.typing import NDArray

from ..discretisation.interface import Discretisation
from ..errors import SolverError
from ..fem.cells import corner_pairs
from ..fem.elements import basis_at, node_weights
from ..fem.unknowns import Unknowns
from ..meshes.lineage import Refined, cell_count, cell_points
from ..meshes.search import Search
from ..meshes.simplices import barycentric
from ..parallel import total
from ..routes import Routes, fetch
from .curvature import curvatures

type Array = NDArray[np.float64]


class NoRoom(SolverError):
    """Every node is empty or full, so a mass cannot be put back."""

    def __init__(self) -> None:
        super().__init__("The fields cannot be moved to a new mesh with both mass and bounds kept.")


class Side:
    """One of the two meshes, with the discretisation on it."""

    def __init__(self, refined: Refined, discretisation: Discretisation) -> None:
        self.refined = refined
        self.discretisation = discretisation
        self.graph = discretisation.graph
        self.dofs = self.graph.space.dofmap.list[: len(refined.roots)]
        self._volumes = self.graph.owned_volumes()
        self._function = fem.Function(self.graph.space)

    def confine(self, state: Array, held: list[bool]) -> Array:
        """Move a state within the bounds that `held`. Returns how far each value may then move."""
        bounds = self.discretisation.bounds
        bounds.confine(state, held)
        room = abs(state)
        for field, share in bounds.room(state, held).items():
            room[field] *= share
        return room

    def by_cell(self, rows: Array) -> Array:
        """The nodal values by owned cell, node of the cell, and row."""
        found = np.empty((*self.dofs.shape, len(rows)))
        for n, row in enumerate(rows):
            self.graph.nodes.put(row, self._function)
            found[:, :, n] = self._function.x.array[self.dofs]
        return found

    def by_root(self, rows: Array) -> Array:
        """The integral of each row over each owned cell of the given mesh."""
        given, comm = self.refined.given, self.graph.comm
        means = (self.graph.basis_means().T[:, None] @ self.by_cell(rows))[:, 0]
        ends = np.cumsum(comm.allgather(cell_count(given)))
        routes = Routes(comm, np.searchsorted(ends, self.refined.roots, side="right"))
        sums = np.zeros((cell_count(given), len(rows)))
        roots = routes.send(self.refined.roots) - (ends[comm.rank] - len(sums))
        np.add.at(sums, roots, routes.send(self._volumes[:, None] * means))
        return sums

    def mean_at_nodes(self, by_root: Array) -> Array:
        """For each column, its mean by volume over the cells at each node."""
        volumes = self._volumes
        columns = [np.ones(len(volumes)), *self.refined.from_roots(by_root).T]
        sums = []
        for column in columns:
            vector = la.vector(self.graph.space.dofmap.index_map)
            np.add.at(
                vector.array, self.dofs.ravel(), np.repeat(volumes * column, self.dofs.shape[1])
            )
            sums.append(self.graph.extend(self.graph.nodes.summed(vector)))
        return np.array(sums[1:]) / sums[0]


def transfer(
    old: Side, new: Side, parents: NDArray[np.int64] | None, states: tuple[Array, ...]
) -> tuple[tuple[Array, ...], float]:
    """The states on the new mesh, and the greatest share of a mass that had to be put back.

    `parents` has the global old cell of each new one, if the meshes are nested. Interpolation is
    then exact. Otherwise a field is scaled, so that each given cell keeps its mass. A signal must
    stay smooth, so it is interpolated with its curvature, and scaled as a whole.
    """
    terms = old.discretisation.model.terms
    is_signal = np.array([any(own.index in other.drifts for other in terms) for own in terms])
    is_curved = np.tile(is_signal & (old.discretisation.settings.degree == 1), len(states))
    moved = _interpolated(old, new, parents, np.concatenate(states), is_curved)
    found, largest_share = np.split(moved, len(states)), 0.0
    for before, state in zip(states, found, strict=True):
        kept, sizes = old.discretisation.bounds.hold(before), _integrals(old.graph, abs(before))
        if parents is None:
            room = new.confine(state, kept)
            lack, held = old.by_root(before) - new.by_root(state), new.by_root(room)
            factors = np.divide(lack, held, np.zeros_like(lack), where=held > abs(lack))
            factors[:, is_signal] = 0.0  # They would leave kinks.
            state += room * new.mean_at_nodes(factors)
            lacks = total(old.graph.comm, abs(lack).sum(axis=0)) * ~is_signal
            largest_share = max(largest_share, (lacks / np.maximum(sizes, 1e-300)).max())
        for _ in range(30):
            room = new.confine(state, kept)
            lack = _integrals(old.graph, before) - _integrals(new.graph, state)
            held = _integrals(new.graph, room)
            largest_share = max(largest_share, (abs(lack) / np.maximum(sizes, 1e-300)).max())
            if not (matters := (abs(lack) > 2e-15 * sizes) & (held > 0)).any():
                break
            state[matters] += np.clip(lack[matters] / held[matters], -1, 1)[:, None] * room[matters]
        if (abs(lack) > 1e-13 * sizes).any():
            raise NoRoom
    return tuple(found), float(largest_share)


def _integrals(graph: Unknowns, rows: Array) -> Array:
    return total(graph.comm, [*map(graph.local_integral, rows)])


def _interpolated(
    old: Side,
    new: Side,
    parents: NDArray[np.int64] | None,
    rows: Array,
    is_curved: NDArray[np.bool_],
) -> Array:
    graph, values = new.graph, old.by_cell(rows)
    a, b = np.transpose(corner_pairs(graph.space.mesh.topology.dim + 1))
    count = values.shape[1]
    if is_curved.any():  # The curvatures travel below the nodal values.
        values = np.hstack([values, np.zeros((len(values), len(a), len(rows)))])
        values[:, count:, is_curved] = curvatures(old.refined.mesh, values[:, :count, is_curved])
    slots = np.zeros(graph.space.dofmap.list.max(initial=-1) + 1, dtype=np.int64)
    slots[new.dofs.ravel()] = np.arange(new.dofs.size)
    cells, places = np.divmod(graph.nodes.take(slots), new.dofs.shape[1])
    points = node_weights(graph.space)[places, None] @ cell_points(new.refined.mesh)[cells]

    def evaluate(weights: Array, known: Array) -> Array:
        weights, nodal = np.where(weights < 1e-10, 0.0, weights), known[:, :count]
        weights /= weights.sum(axis=1, keepdims=True)
        found = (basis_at(old.graph.space, weights)[:, None] @ nodal)[:, 0]
        if is_curved.any():
            bulge = ((weights[:, a] * weights[:, b])[:, None] @ known[:, count:])[:, 0]
            found += np.where((nodal >= 0).all(axis=1), np.maximum(bulge, -found / 2), bulge)
        # A uniform field stays exactly uniform.
        return np.where((nodal == nodal[:, :1]).all(axis=1), nodal[:, 0], found)

    if parents is None:
        search = Search(old.refined, points[:, 0], new.refined.roots[cells])
        assert search.found.all()
        found = search.answer(evaluate(search.weights, values[search.cells]))
    else:
        corners = fetch(graph.comm, cell_points(old.refined.mesh), parents[cells])
        weights = barycentric(corners, points)[:, 0]
        found = evaluate(weights, fetch(graph.comm, values, parents[cells]))
    return np.array([graph.extend(row) for row in found.T])
