"""The fields of a run at some times, and their distances from those of a run on another mesh."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...discretisation.interface import Array
from ...fem.elements import basis_at
from ...meshes.lineage import cell_points
from ...meshes.search import Search
from ...parallel import total
from ...simulation import Observer, Simulation, solution_of
from ...simulation.problem import DiscreteProblem
from ...timestepping.formulas import extrapolation_weights
from ...timestepping.schedule import slack

# Norms are taken at random points: one in each cell, and up to the second count in each until there
# are this many. So they are good to a few percent, and meet no points of superconvergence.
_POINTS, _MOST_IN_A_CELL = 2500, 12
# A field that has fallen below this share of its greatest size is measured against that.
FAINTEST = 1e-6


class Snapshot:
    """A state that no longer needs its simulation."""

    stretch: Any = 1.0  # Of its domain, whose places are those of the given mesh.

    def __init__(self, discrete: DiscreteProblem, state: Array, greatest: Array) -> None:
        self.refined, self.space = discrete.refined, discrete.graph.space
        self.by_cell, self.symmetry = discrete.side.by_cell(state), discrete.graph.symmetry
        self.least = FAINTEST * greatest / discrete.graph.volume

    @classmethod
    def of(cls, sim: Simulation) -> "Snapshot":
        solution = solution_of(sim)
        return cls(solution.discrete, solution.history.states[0], solution.history.greatest)

    @property
    def given_cells(self) -> int:
        topology = self.refined.given.topology
        return topology.index_map(topology.dim).size_global


class Recorder(Observer):
    """Takes a snapshot at each of the `times`, by interpolation, so that no step lands there."""

    may_steer = lands = False

    def __init__(self, times: Sequence[float]) -> None:
        super().__init__(times=times)
        self._waiting, self.snapshots = list(times), list[Snapshot]()

    def before_event(self, sim: Simulation) -> None:
        self._catch_up(sim, -1)

    def observe(self, sim: Simulation) -> None:
        self._catch_up(sim, 1)

    def _catch_up(self, sim: Simulation, side: int) -> None:
        solution = solution_of(sim)
        history, near = solution.history, slack(sim.t, self.origin)
        degree = min(solution.bdf.order, len(history.steps))
        while self._waiting and self._waiting[0] <= sim.t + side * near:
            ago, state = sim.t - self._waiting.pop(0), history.states[0]
            if ago > near:
                state = history.combination(extrapolation_weights(history.steps, -ago)[degree])
                state *= solution.bdf.dilution(sim.t, sim.t - ago)
            self.snapshots.append(Snapshot(solution.discrete, state, history.greatest))
            self.snapshots[-1].stretch = solution.stretch_at(sim.t - ago)


@dataclass(frozen=True)
class Points:
    """Each rank has some `places`, with the volume that each stands for.

    With `roots`, they know their cells in a given mesh of `given_cells`, so the sides of a slit
    stay apart.
    """

    places: Array
    weights: Array
    roots: Any = None
    given_cells: int = 0


def random_weights(count: int, corners: int) -> Array:
    """Barycentric coordinates that are spread evenly over a simplex."""
    return np.random.default_rng(0).dirichlet(np.ones(corners), count)


class Reader:
    """Evaluates snapshots at points. One that lies outside a mesh, as on a disk, gets NaN."""

    def __init__(self, points: Points) -> None:
        self._points = points
        self._space: Any = None

    def __call__(self, snapshot: Snapshot) -> Array:
        """By point and field."""
        points, refined = self._points, snapshot.refined
        if snapshot.space is not self._space:
            roots = points.roots if points.given_cells == snapshot.given_cells else None
            self._space, self._search = snapshot.space, Search(refined, points.places, roots)
            self._basis = basis_at(snapshot.space, self._search.weights)
        search, basis = self._search, self._basis
        values = search.answer((basis[:, None] @ snapshot.by_cell[search.cells])[:, 0])
        return np.where(search.found[:, None], values, np.nan)


class Reference:
    """Measures how far others are from one snapshot, relative to the L2 norm of each field."""

    def __init__(self, snapshot: Snapshot) -> None:
        mesh, self._snapshot = snapshot.refined.mesh, snapshot
        cells_in_all = mesh.topology.index_map(mesh.topology.dim).size_global
        each = min(max(_POINTS // cells_in_all, 1), _MOST_IN_A_CELL)
        self._cells = cells = np.repeat(np.arange(len(snapshot.by_cell)), each)
        weights = random_weights(len(cells), mesh.topology.dim + 1)
        places, roots = (weights[:, None] @ cell_points(mesh)[cells])[:, 0], snapshot.refined.roots
        volumes = snapshot.symmetry.volumes(cell_points(mesh))
        self._points = Points(places, volumes[cells], roots[cells], snapshot.given_cells)
        self._basis, self._read = basis_at(snapshot.space, weights), Reader(self._points)

    def holds(self, snapshot: Snapshot) -> bool:
        return snapshot.space is self._snapshot.space

    def values(self, snapshot: Snapshot) -> Array:
        if not self.holds(snapshot):
            return self._read(snapshot)
        return (self._basis[:, None] @ snapshot.by_cell[self._cells])[:, 0]

    def relative(self, difference: Array, truth: Snapshot | None = None) -> Array:
        truth = truth or self._snapshot
        return relative_norms(truth, self._points.weights, difference, self.values(truth))

    def distance(self, other: Snapshot, truth: Snapshot | None = None) -> Array:
        """`truth` may stand in for the snapshot, if it is on the same mesh."""
        return self.relative(self.values(other) - self.values(truth or self._snapshot), truth)


def relative_norms(truth: Snapshot, weights: Array, difference: Array, values: Array) -> Array:
    """For each field, the norm of `difference` over that of `values`, which are of `truth`."""
    inside, comm = ~np.isnan(difference).any(axis=1), truth.refined.given.comm
    weights, units = weights[inside], np.maximum(truth.least, 1e-290)
    squares = [weights @ (part[inside] / units) ** 2 for part in (difference, values)]
    distance, size, volume = total(comm, [*squares, np.full(len(units), weights.sum())])
    return np.sqrt(distance / np.maximum(size, volume))


def distances(coarse: Sequence[Snapshot], fine: Sequence[Snapshot]) -> Array:
    """By time and field."""
    reference, found = None, []
    for other, truth in zip(coarse, fine, strict=True):
        if reference is None or not reference.holds(truth):
            reference = Reference(truth)
        found.append(reference.distance(other, truth))
    return np.array(found)
