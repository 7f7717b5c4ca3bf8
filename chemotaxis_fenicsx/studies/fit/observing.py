"""What a simulation predicts for some measurements."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...fem.elements import basis_at
from ...formulas.formula import COORDINATES, Formula
from ...meshes.lineage import Refined, cell_points
from ...meshes.search import Search
from ...simulation import Observer, Simulation, solution_of
from ...simulation.probes import Probes, nearest_cell
from .measurements import Array, Measurements


class Observable:
    """A formula of the fields, the parameters, the place, and the columns of the diagnostics."""

    def __init__(self, name: str, text: str, known: Collection[str]) -> None:
        formula = Formula(f"[fit] observables.{name}", text, [*known, *COORDINATES], {})
        self.names = sorted(formula.names)
        self._function = formula.on_arrays(self.names)

    def __call__(self, values: Mapping[str, Any]) -> Any:
        return self._function([np.asarray(values[name], dtype=float) for name in self.names])


@dataclass(frozen=True)
class Request:
    """Row n is the observable `which[n]`, at the time `when[n]` and the place `where[n]`."""

    formulas: dict[str, str]
    times: Array
    places: Array
    which: NDArray[np.int32]
    when: NDArray[np.int32]
    where: NDArray[np.int32]

    @classmethod
    def of(cls, formulas: Mapping[str, str], names: Any, times: Array, places: Array) -> "Request":
        names, which = np.unique(names.astype(str), return_inverse=True)
        times, when = np.unique(times, return_inverse=True)
        places, where = np.unique(np.nan_to_num(places), axis=0, return_inverse=True)
        numbers = (part.astype(np.int32) for part in (which, when, where))
        return cls({name: formulas[name] for name in names.tolist()}, times, places, *numbers)


def locate(mesh: Any, places: Array, nearest: bool = True) -> tuple[Any, Array, Any]:
    """On a mesh of this rank alone: the cell of each place, its barycentric coordinates, and
    whether it is inside. One that is not may take the `nearest` point of the mesh."""
    search = Search(Refined.whole(mesh), places, None)
    cells, weights = search.answer(search.cells), search.answer(search.weights)
    if nearest and not search.found.all():
        corners = cell_points(mesh)
        boxes = corners.min(axis=1), corners.max(axis=1)
        for n in np.flatnonzero(~search.found):
            _, cells[n], weights[n], *_ = nearest_cell(corners, *boxes, places[n])
    return cells, weights, search.found


def check_places(sim: Simulation, data: Measurements, origin: float) -> None:
    """Refuse a row of a table that lies outside the domain, as that is at its time."""
    data = data[(data.line > 0) & ~np.isnan(data.place[:, 0])]
    times, when = np.unique(data.t - origin, return_inverse=True)
    stretches = np.array([*map(solution_of(sim).stretch_at, times.tolist())]).reshape(-1, 3)[when]
    places, firsts = np.unique(data.place / stretches, axis=0, return_index=True)
    for n in sorted(firsts[~locate(sim.given_mesh, places, nearest=False)[2]]):
        label = data.where(n).replace("{", "{{").replace("}", "}}")
        Probes({"it": data.place[n]}, sim.given_mesh, label, stretches[n])  # It allows a near miss.


class Reader(Observer):
    """Fills `values`, with the `parameters` of the current run.

    Steps land on its times, and cut each gap into `parts`. For where the gaps limit the steps, a
    smaller step or tolerance alone would change nothing.
    """

    may_steer = False

    def __init__(self, request: Request, known: Collection[str], parts: int) -> None:
        ends = np.union1d(0, request.times)
        cuts = ends[:-1, None] + np.outer(np.diff(ends), np.arange(1, parts) / parts)
        super().__init__(times=np.union1d(request.times, cuts).tolist())
        self._request, self.parameters = request, dict[str, float]()
        self._observables = [Observable(*item, known) for item in request.formulas.items()]
        self._needs = {name for each in self._observables for name in each.names}
        order = np.argsort(request.when, kind="stable")
        self._rows = np.split(order, np.cumsum(np.bincount(request.when))[:-1])
        self._located: Any = None

    def start(self, sim: Simulation, t_end: float) -> None:
        self.values, self._next = np.full(len(self._request.when), np.nan), 0

    def observe(self, sim: Simulation) -> None:
        request = self._request
        while self._next < len(request.times) and request.times[self._next] <= sim.t * (1 + 1e-11):
            rows, self._next = self._rows[self._next], self._next + 1
            where = request.where[rows]
            known: dict[str, Any] = dict(zip(COORDINATES, request.places[where].T, strict=True))
            known |= {"t": sim.t, **self.parameters, **self._fields(sim, where)}
            known = (sim.diagnostics() if self._needs - known.keys() else {}) | known
            for n, observable in enumerate(self._observables):
                is_its = request.which[rows] == n
                self.values[rows[is_its]] = np.broadcast_to(observable(known), len(rows))[is_its]

    def _fields(self, sim: Simulation, where: Any) -> dict[str, Array]:
        if not (names := self._needs & sim.fields.keys()):
            return {}
        space, stretch = solution_of(sim).graph.space, solution_of(sim).stretch_at(sim.t)
        if (
            self._located is None
            or self._located[0] is not space
            or (self._located[1] != stretch).any()
        ):
            cells, weights, _ = locate(space.mesh, self._request.places / stretch)
            self._located = space, stretch, space.dofmap.list[cells], basis_at(space, weights)
        dofs, basis = (part[where] for part in self._located[2:])
        return {name: (sim.fields[name].x.array[dofs] * basis).sum(axis=1) for name in names}
