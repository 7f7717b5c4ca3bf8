"""`Simulation`, which checks the user's calls and hands them to its parts."""

import weakref
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import fields, replace
from functools import partial
from typing import Any

from dolfinx import fem
from dolfinx.mesh import Mesh

from ..adapting.limits import MeshLimit
from ..environment import one_blas_thread
from ..errors import InputError, SolverError, number, suggestion
from ..fem.initial import InitialData
from ..interrupts import intercepted
from ..model.chemotaxis import AnyModel, check_model
from ..model.event import Event
from ..model.general import Start
from ..parallel import collectively, largest
from ..settings import Settings
from ..timestepping.bdf import Statistics
from ..timestepping.control import AdaptiveSteps, FixedSteps, StepControl
from ..timestepping.limits import DEFAULT_RTOL, Limits
from ..timestepping.schedule import slack
from .diagnostics import diagnostics_row
from .observer import Observer, as_observer
from .probes import Probes
from .problem import Problem
from .result import RunResult
from .solution import Solution
from .time_loop import TimeLoop, at_limit


class Simulation:
    """A model on a mesh, from initial data onwards. All calls are collective on the mesh.

    `initial` maps the names of the fields to a number, a NumPy function of x, a UFL expression or
    a Function. The short forms of a model also take `u0` and `c0`. The other keywords (`scheme`,
    `solver`, `tol`, `time_order`, `petsc_options`, ...) are in docs/api.md.
    """

    # What `solve` has found out about the state that it returns. A further step forgets that.
    estimated_error: float | None = None
    accuracy_reached: bool | None = None
    accurate_until: float | None = None
    accuracy_message: str | None = None

    def __init__(
        self,
        mesh: Mesh,
        model: AnyModel,
        u0: InitialData | Mapping[str, InitialData] | None = None,
        c0: InitialData | Mapping[str, InitialData] | None = None,
        *,
        initial: Mapping[str, InitialData] | None = None,
        t0: float = 0.0,
        boundaries: Mapping[str, Any] | None = None,
        periodic: Iterable[str] | None = None,
        symmetry: str | None = None,
        growth: Any = None,
        events: Iterable[Event] | None = None,
        probes: Mapping[str, Any] | None = None,
        **settings: Any,
    ) -> None:
        known = [field.name for field in fields(Settings)]
        for key in settings.keys() - known:
            raise TypeError(f'Simulation has no keyword "{key}". {suggestion(key, known)}')
        self.given_mesh, self.model = mesh, check_model(model)
        self.settings, origin = Settings(**settings), number("t0", t0)
        starts = model.starts(u0, c0, initial)
        events = list(events) if isinstance(events, Iterable) else events
        self._places: dict[str, Any] = {"boundaries": boundaries, "periodic": periodic}
        self._places |= {"symmetry": symmetry, "growth": growth, "events": events}
        self._keywords, self.symmetry = settings, symmetry
        self.fields: dict[str, fem.Function] = {}
        self._runs = 0  # Those that are going on.
        with one_blas_thread():
            problem = Problem(mesh, model.general(), self.settings, origin, **self._places)
            self._probes = Probes({} if probes is None else probes, mesh, may_leave=bool(growth))
            self._begin(problem, starts)
        if probes:
            self.diagnostics()  # It refuses a probe whose column is taken.
        problem.notices.give()

    def _begin(self, problem: Problem, starts: dict[str, Start]) -> None:
        self._solution = solution = Solution(problem, starts, self.fields)
        solution.agenda.row = partial(_row, weakref.proxy(solution), self._probes)
        solution.agenda.arm()
        for name in solution.agenda.already_true():
            problem.notices.add(
                name,
                f"{name} has a condition that holds from the start. It happens only when that "
                f"turns "
                "true, so it must first turn false.",
            )

    def reset(
        self, initial: Mapping[str, InitialData] | None = None, t0: float | None = None
    ) -> None:
        """Go back to the start, with the current values of your Constants and Functions.

        `initial` replaces the data of the fields that it names, and `t0` the time of the start.
        """
        old, problem = self._solution, self._solution.problem
        if self._runs:
            raise InputError("A run is going on. End it from the observer, and then call reset.")
        self._forget_estimate()
        origin = problem.origin if t0 is None else self._agreed("t0", t0)
        starts, before = dict(old.given_starts), problem.origin
        if initial is not None:
            for name, data in self.model.general().by_field("initial", initial).items():
                if any(data is field for field in self.fields.values()):
                    data = data.copy()  # The next run changes the original.
                starts[name] = starts[name] if data is None else replace(starts[name], data=data)
        with one_blas_thread():
            try:
                problem.restart(origin)
                self._begin(problem, starts)
            except BaseException:  # The run that was there can go on.
                problem.origin, problem.equations.time.value = before, old.t
                old.bdf.implicit = old.discrete.implicit
                raise
        problem.notices.give()

    @property
    def mesh(self) -> Mesh:
        """The current mesh. Without `adapt`, that is the given one."""
        return self._solution.graph.space.mesh

    @property
    def u(self) -> fem.Function:
        """The field that the model calls u. Changes to its values carry into the next step."""
        return self.fields[self.model.short_name("u")]

    @property
    def c(self) -> fem.Function:
        """The signal of a model that has one. `fields` has all fields by name."""
        return self.fields[self.model.short_name("c")]

    @property
    def t(self) -> float:
        """The current time."""
        return self._solution.t

    @property
    def stretch(self) -> tuple[float, ...]:
        """The factor on each axis by which the domain has grown. `mesh` keeps its given size."""
        return tuple(self._solution.stretch_at(self.t)[: self.given_mesh.geometry.dim].tolist())

    @property
    def event_times(self) -> tuple[float, ...]:
        """The times at which events have happened since the start."""
        return tuple(dict.fromkeys(time for time, _ in self._solution.agenda.log))

    @property
    def statistics(self) -> Statistics:
        """Counts of steps and iterations, and the largest repair, since the start."""
        return self._solution.statistics

    @property
    def extra_diffusion_share(self) -> float:
        """The share of edges that need extra diffusion because the mesh is not acute."""
        return self._solution.graph.obtuse_share

    @property
    def mass_drift(self) -> float:
        """The worst field's distance from its mass balance, over its greatest mass so far."""
        return self._solution.mass_drift

    def diagnostics(self) -> dict[str, float]:
        """Time, step size, mass and extremes of each field, free energy and iterations."""
        self._solution.take_up_changes()
        return _row(self._solution, self._probes)

    def values_at(self, point: Any) -> dict[str, float]:
        """The value of each field at a point of the mesh."""
        self._solution.take_up_changes()
        stretch = self._solution.stretch_at(self.t)
        found = Probes({"it": point}, self.given_mesh, "The point", stretch).values(
            self.fields, stretch
        )
        return dict(zip(self.fields, found[:, 0].tolist(), strict=True))

    def step(self, dt: float) -> None:
        """Take one step of size `dt`. An event within it divides it."""
        dt, solution = self._agreed("dt", dt, above=0), self._solution
        self._forget_estimate()
        with one_blas_thread(), intercepted():
            solution.take_up_changes()
            if solution.adaptation:
                solution.adaptation.aim_at(None)
            try:
                origin, end = solution.problem.origin, self.t + dt
                solution.agenda.arm()
                solution.let_events_happen()
                solution.take_step(control := FixedSteps(solution.bdf, origin, dt), end)
                while solution.let_events_happen() and self.t < end - slack(end, origin):
                    solution.take_step(control, end)
            except MeshLimit as limit:
                raise SolverError(at_limit(self.t, limit).message) from None

    def run(
        self,
        t_end: float,
        dt: float | None = None,
        *,
        rtol: float | None = None,
        atol: float | Mapping[str, float] | None = None,
        max_step: float | None = None,
        breakpoints: Iterable[float] | None = None,
        observers: Iterable[Observer | Callable[["Simulation"], object]] = (),
    ) -> RunResult:
        """Go on to `t_end`, in steps of `dt` or in adaptive steps with local error `rtol`.

        An error below `atol` does not count, and no adaptive step is longer than `max_step`. Steps
        land on `breakpoints`, the times at which data jump, and the history starts again there.
        """
        t_end, solution, comm = self._agreed("t_end", t_end), self._solution, self.mesh.comm
        if t_end < self.t - slack(self.t, solution.problem.origin):
            raise InputError(f"t_end is {t_end:g}, but the simulation is already at {self.t:g}.")
        watchers = [as_observer(observer) for observer in observers]
        for name, value in {"rtol": rtol, "atol": atol, "max_step": max_step}.items():
            if dt is not None and value is not None:
                raise InputError(f"Give dt for fixed steps or {name} for adaptive ones, not both.")
        rtol = self._agreed("rtol", DEFAULT_RTOL if rtol is None else rtol, above=0)
        with collectively(comm):
            limits = Limits.checked(list(self.fields), rtol, atol, max_step, breakpoints)
        if any(other != limits for other in comm.allgather(limits)):
            raise InputError("atol, max_step or breakpoints differ between ranks.")
        with one_blas_thread():
            solution.take_up_changes()
            if solution.problem.growth:
                solution.problem.growth.check_until(self.t, t_end)
            control = self._control(t_end, dt, limits, watchers)
            solution.limits = limits if dt is None else None
            solution.breakpoints = limits.breakpoints
            solution.equations.duration = t_end - solution.problem.origin
            if solution.adaptation:
                solution.adaptation.aim_at(t_end, dt is None)
            self._runs += 1
            if t_end > self.t:
                self._forget_estimate()
            try:
                return TimeLoop(self, solution, watchers).run(t_end, control)
            finally:
                self._runs -= 1

    def _forget_estimate(self) -> None:
        self.estimated_error = self.accuracy_reached = None
        self.accurate_until = self.accuracy_message = None

    def _control(
        self, t_end: float, dt: Any, limits: Limits, watchers: Sequence[Observer]
    ) -> StepControl:
        solution, origin = self._solution, self._solution.problem.origin
        shortest = limits.max_step if dt is None else self._agreed("dt", dt, above=0)
        if shortest and t_end + shortest == t_end:
            name = "max_step" if dt is None else "dt"
            raise InputError(
                f"{name} is {shortest:g}, too small to make a difference at t = {t_end:g}."
            )
        if dt is not None:
            return FixedSteps(solution.bdf, origin, float(dt), limits.breakpoints)
        by_step = any(w.every is None and w.times is None and w.may_steer for w in watchers)
        steered, times = by_step and bool(solution.jumps.handles), (origin, t_end)
        return AdaptiveSteps(solution.bdf, limits, solution.history, times, solution.jumps, steered)

    def _agreed(self, name: str, value: object, **bound: float) -> float:
        with collectively(self.mesh.comm):
            checked = number(name, value, **bound)
        most, least = largest(self.mesh.comm, [checked, -checked])
        if most != -least:
            raise InputError(f"{name} differs between ranks, from {-least:g} to {most:g}.")
        return checked


def _row(solution: Solution, probes: Probes) -> dict[str, float]:
    stretch = solution.stretch_at(solution.t)
    return probes.with_columns(diagnostics_row(solution), solution.fields, stretch)


def solution_of(sim: Simulation) -> Solution:
    """What lies behind a simulation. It is for the package's own use, and may change."""
    return sim._solution


def with_settings(sim: Simulation, **changes: Any) -> Simulation:
    """A new simulation of the same problem from its start, with other settings and no probes."""
    return of_the_same_problem(sim, {}, **sim._keywords | changes)


def of_the_same_problem(sim: Simulation, initial: Mapping[str, Any], **settings: Any) -> Simulation:
    """The same with none of its settings, and with other `initial` data for some fields."""
    solution, places = sim._solution, sim._places
    data = {name: start.data for name, start in solution.given_starts.items()} | {**initial}
    keywords: Any = places | settings | {"initial": data, "t0": solution.problem.origin}
    return Simulation(sim.given_mesh, sim.model, **keywords)
