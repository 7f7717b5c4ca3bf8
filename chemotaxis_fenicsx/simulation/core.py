"""The state of a simulation, and its time loop."""

import math
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import asdict, fields, replace
from typing import Any

from dolfinx import fem
from dolfinx.mesh import Mesh

from ..adapting.limits import MeshLimit
from ..environment import one_blas_thread
from ..errors import InputError, SolverError, number, suggestion
from ..fem.initial import InitialData
from ..fem.unknowns import Unknowns
from ..meshes.lineage import Refined
from ..model.chemotaxis import AnyModel, check_model
from ..parallel import collectively, largest, on_any
from ..settings import Settings
from ..stepping.control import AdaptiveSteps, FixedSteps
from ..stepping.history import History
from ..stepping.schedule import slack
from ..stepping.steering import Steering
from ..stepping.stepper import Statistics
from ..stepping.survey import Survey
from .diagnostics import diagnostics_row
from .observer import Observer, as_observer
from .probes import Probes
from .result import RunResult, Stop
from .solution import Solution, State
from .stage import Problem

DEFAULT_RTOL = 1e-4
_SINCE_THE_START = ("largest_repair", "largest_transfer", "moved_mass")


class Simulation:
    """A model on a mesh, from initial data onwards. All calls are collective on the mesh.

    `initial` maps the names of the fields to a number, a NumPy function of x, a UFL expression or
    a Function. The short forms of a model also take `u0` and `c0`. The other keywords (`scheme`,
    `solver`, `tol`, `time_order`, `petsc_options`, ...) are in docs/api.md.
    """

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
        probes: Mapping[str, Any] | None = None,
        **settings: Any,
    ) -> None:
        known = [field.name for field in fields(Settings)]
        for key in settings.keys() - known:
            raise TypeError(f'Simulation has no keyword "{key}". {suggestion(key, known)}')
        self.given_mesh, self.model = mesh, check_model(model)
        self.settings, self._origin = Settings(**settings), number("t0", t0)
        starts = model.starts(u0, c0, initial)
        given = {"u0": u0, "c0": c0, "initial": initial, "t0": t0, "boundaries": boundaries}
        self._given: dict[str, Any] = settings | given | {"periodic": periodic}
        if not self.settings.adapt:
            self._given.clear()  # Nothing will ask for them again, and they may be large.
        self.rtol: float | None = None  # Of the current run, if its steps are adaptive.
        with one_blas_thread():
            self._problem = problem = Problem(
                mesh, model.general(), self.settings, self._origin, boundaries, periodic
            )
            self._probes = Probes({} if probes is None else probes, mesh)
            self._solution = Solution(problem, starts)
        self.equations, self._notices = problem.equations, problem.notices
        self.fields, self.flux_names = self._solution.fields, self._solution.stage.scheme.flux_names
        self._steering = Steering(self._solution.stepper)
        if probes:
            self.diagnostics()  # It refuses a probe whose column is taken.
        self._notices.give()

    @property
    def mesh(self) -> Mesh:
        """The current mesh. Without `adapt`, that is the given one."""
        return self.graph.space.mesh

    @property
    def graph(self) -> Unknowns:
        return self._solution.graph

    @property
    def u(self) -> fem.Function:
        """The field that the model calls u. Changes to its values carry into the next step."""
        return self.fields[self.model.short_name("u")]

    @property
    def c(self) -> fem.Function:
        """The signal of a model that has one. `fields` has all fields by name."""
        return self.fields[self.model.short_name("c")]

    @property
    def history(self) -> History:
        return self._solution.history

    @property
    def t(self) -> float:
        return self.history.time

    @property
    def statistics(self) -> Statistics:
        """Counts of steps and iterations, and the largest repair, since the start."""
        return self._solution.stepper.statistics

    @property
    def extra_diffusion_share(self) -> float:
        """The share of edges that need extra diffusion because the mesh is not acute."""
        return self.graph.obtuse_share

    @property
    def mass_drift(self) -> float:
        """The worst field's distance from its budget, relative to its greatest mass so far."""
        return self._solution.mass_drift

    def diagnostics(self) -> dict[str, float]:
        """Time, step size, mass and extremes of each field, free energy and iterations."""
        self._solution.take_up_changes()
        row = diagnostics_row(self._solution.stepper, self.history, self._solution.last_iterations)
        return self._probes.with_columns(row, self.fields)

    def values_at(self, point: Any) -> dict[str, float]:
        """The value of each field at a point of the mesh."""
        self._solution.take_up_changes()
        found = Probes({"it": point}, self.given_mesh, "The point").values(self.fields)
        return dict(zip(self.fields, found[:, 0].tolist(), strict=True))

    def state(self) -> State:
        """The current state, with what the user has written to the fields."""
        return self._solution.state()

    def restore(self, state: State) -> None:
        """Go on from a state of the same given mesh and model."""
        self._solution.restore(state)

    def again(self, **changes: Any) -> "Simulation":
        """A new adapted simulation from the same arguments, but for `changes`."""
        return Simulation(self.given_mesh, self.model, **self._given | changes)

    def data_near(self, point: Any) -> dict[Any, float]:
        """The value near a point of each part of a coefficient that holds no field."""
        return self._solution.stage.scheme.data_near(point)

    def survey(self, t_end: float) -> Survey:
        """The model's functions of t, from now to `t_end`."""
        return Survey(self._solution.stage.scheme, self.t, t_end)

    def graph_on(self, refined: Refined | None) -> Unknowns:
        """The unknowns by which the states on a mesh are numbered."""
        return self._problem.graph_on(refined)

    def signature(self, time: float) -> dict[str, list[float] | None]:
        """Samples of each term on the given mesh, by which the model is known again."""
        return self._problem.signature(time)

    def step(self, dt: float) -> None:
        """Take one step of size `dt`."""
        dt = self._agreed("dt", dt, above=0)
        with one_blas_thread():
            self._solution.take_up_changes()
            if self._solution.follower:
                self._solution.follower.aim_at(None)
            try:
                self._solution.take(self._solution.stepper.advance, dt)
            except MeshLimit as limit:
                raise SolverError(self._at_limit(limit).message) from None

    def run(
        self,
        t_end: float,
        dt: float | None = None,
        *,
        rtol: float | None = None,
        observers: Iterable[Observer | Callable[["Simulation"], object]] = (),
    ) -> RunResult:
        """Go on to `t_end`, in steps of `dt` or in adaptive steps with local error `rtol`."""
        t_end = self._agreed("t_end", t_end)
        if t_end < self.t - slack(self.t, self._origin):
            raise InputError(f"t_end is {t_end:g}, but the simulation is already at {self.t:g}.")
        watchers = [as_observer(observer) for observer in observers]
        control = self._control(t_end, dt, rtol, watchers)
        if self._solution.follower:
            self._solution.follower.aim_at(t_end, isinstance(control, AdaptiveSteps))
        self.rtol = control.rtol if isinstance(control, AdaptiveSteps) else None
        before, clock = replace(self.statistics), time.perf_counter()

        def finish(stop: Stop) -> RunResult:
            counts = {k: v - getattr(before, k) for k, v in asdict(self.statistics).items()}
            counts |= {k: float(getattr(self.statistics, k)) for k in _SINCE_THE_START}
            result = RunResult(
                stop.reason,
                stop.message,
                self.t,
                mass_drift=self.mass_drift,
                extra_diffusion_share=self.extra_diffusion_share,
                seconds=time.perf_counter() - clock,
                **counts,
                **stop.findings,
            )
            for watcher in watchers:
                with collectively(self.mesh.comm):
                    watcher.finish(self, result)
            return result

        with one_blas_thread(), ExitStack() as closing:
            self._solution.take_up_changes()
            for watcher in watchers:
                closing.callback(watcher.close)
                watcher.origin = self._origin
                with collectively(self.mesh.comm):
                    watcher.start(self, t_end)
            try:
                stop = self._loop(t_end, control, watchers)
            except MeshLimit as limit:
                stop = self._at_limit(limit)
            except SolverError as error:
                finish(Stop("failed", str(error)))
                raise
            return finish(stop or Stop("t_end", f"Reached t = {t_end:g}."))

    def _at_limit(self, limit: MeshLimit) -> Stop:
        message = f"At t = {self.t:.9g} the mesh cannot follow the solution any further: {limit}."
        return Stop("mesh_limit", message)

    def _control(
        self, t_end: float, dt: Any, rtol: Any, watchers: Sequence[Observer]
    ) -> FixedSteps | AdaptiveSteps:
        if dt is not None and rtol is not None:
            raise InputError("Give dt for fixed steps or rtol for adaptive ones, not both.")
        if dt is not None:
            dt = self._agreed("dt", dt, above=0)
            if t_end + dt == t_end:
                raise InputError(f"dt is {dt:g}, too small to make a difference at t = {t_end:g}.")
            return FixedSteps(self._solution.stepper, dt)
        rtol = self._agreed("rtol", DEFAULT_RTOL if rtol is None else rtol, above=0)
        by_step = any(w.every is None and w.times is None and w.may_steer for w in watchers)
        steered = by_step and bool(self._steering)
        return AdaptiveSteps(
            self._solution.stepper, rtol, self.history, (self._origin, t_end), steered
        )

    def _loop(
        self, t_end: float, control: FixedSteps | AdaptiveSteps, watchers: Sequence[Observer]
    ) -> Stop | None:
        stop, on_schedule = self._notify(watchers, None), True
        last = t_end - slack(t_end, self._origin)
        while stop is None and self.t < last:
            past = self.history
            target = min((w.next_time(past.time) for w in watchers if w.lands), default=math.inf)
            target = t_end if target >= last else target
            jumped = isinstance(control, AdaptiveSteps) and self._steering.jumped()
            if jumped:
                self._solution.history = past.without_past()
            self._solution.take(control.advance, target)
            if jumped and isinstance(control, AdaptiveSteps) and past.steps and not on_schedule:
                self._steering.judge(past, self.history, control.rtol)
                self._notices.give()
            stop, on_schedule = self._notify(watchers, past.time), self.t == target
        if stop is None:
            self._solution.history = replace(self.history, time=t_end)
        return stop

    def _notify(self, watchers: Sequence[Observer], before: float | None) -> Stop | None:
        comm, stop = self.mesh.comm, None
        due = [w for w in watchers if w.is_due(before, self.t, self.statistics.steps)]
        for watcher in due:
            with collectively(comm):
                answer = watcher.observe(self)
            if stop is None and isinstance(answer, str | Stop):
                stop = Stop(answer, answer) if isinstance(answer, str) else answer
        if due:
            self._solution.take_up_changes()
            if on_any(comm, stop):
                stop = next(filter(None, comm.allgather(stop)))
        return stop

    def _agreed(self, name: str, value: object, **bound: float) -> float:
        with collectively(self.mesh.comm):
            checked = number(name, value, **bound)
        most, least = largest(self.mesh.comm, [checked, -checked])
        if most != -least:
            raise InputError(f"{name} differs between ranks, from {-least:g} to {most:g}.")
        return checked
