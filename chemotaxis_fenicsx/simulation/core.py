"""The state of a simulation, and its time loop."""

import math
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh

from .. import interrupts
from ..environment import one_blas_thread
from ..errors import InputError, SolverError, number, suggestion
from ..fem.graph import NodeGraph
from ..fem.initial import InitialData, initial_state
from ..fem.nodal import check_density
from ..meshes.parts import Parts
from ..model.chemotaxis import AnyModel, check_model
from ..model.terms import Equations
from ..notices import Notices
from ..parallel import collectively, largest, on_any
from ..schemes.afc.scheme import EdgeScheme
from ..schemes.afc.signature import signature
from ..settings import Settings
from ..stepping.control import AdaptiveSteps, FixedSteps
from ..stepping.history import History
from ..stepping.schedule import slack
from ..stepping.steering import Steering
from ..stepping.stepper import Statistics, Stepper
from .observer import Observer, as_observer
from .result import RunResult, Stop

DEFAULT_RTOL = 1e-4


@dataclass(frozen=True)
class State:
    """All that a simulation needs to go on, besides its mesh and its model."""

    history: History
    statistics: Statistics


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
        **settings: Any,
    ) -> None:
        known = [field.name for field in fields(Settings)]
        for key in settings.keys() - known:
            raise TypeError(f'Simulation has no keyword "{key}". {suggestion(key, known)}')
        self.mesh, self.model, self.settings = mesh, check_model(model), Settings(**settings)
        self._origin, self._notices = number("t0", t0), Notices()
        starts = model.starts(u0, c0, initial)
        with one_blas_thread():
            self.graph = graph = NodeGraph(mesh, periodic)
            parts = Parts(mesh, boundaries, graph.periodic)
            time = fem.Constant(mesh, self._origin)
            self.coefficients = terms = Equations(model.general(), mesh.ufl_domain(), time)
            self._scheme = scheme = EdgeScheme(terms, graph, parts, self.settings, self._notices)
            state = initial_state(starts, terms.terms, graph, self.settings, self._notices)
            self._stepper = Stepper(scheme)
            self.flux_names, fluxes = scheme.flux_names, scheme.prepare(state, self._origin)
        self._steering = Steering(self._stepper)
        self._any_sign = [start.any_sign for start in starts.values()]
        self.fields = {name: fem.Function(graph.space, name=name) for name in model.field_names}
        self._last_iterations = 0
        self.history = History.fresh(self._origin, state, graph, fluxes)
        self._adopt(self.history)
        self._notices.give(stacklevel=2)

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
        return self.history.time

    @property
    def statistics(self) -> Statistics:
        """Counts of steps and iterations, and the largest repair, since the start."""
        return self._stepper.statistics

    @property
    def extra_diffusion_share(self) -> float:
        """The share of edges that need extra diffusion because the mesh is not acute."""
        return self.graph.obtuse_share

    @property
    def mass_drift(self) -> float:
        """The worst field's distance from its budget, relative to its greatest mass so far."""
        history = self.history
        masses = np.array([*map(self.graph.integral, history.states[0])])
        scales = np.maximum(history.greatest, abs(history.masses))
        return float((abs(masses - history.masses) / np.where(scales > 0, scales, 1.0)).max())

    def diagnostics(self) -> dict[str, float]:
        """Time, step size, mass and extremes of each field, free energy and iterations."""
        self._take_up_changes()
        history, found = self.history, self._scheme.diagnose(self.history.states[0])
        row = {"t": history.time, "dt": history.steps[0] if history.steps else 0.0}
        row |= {"mass": found[f"{next(iter(self.fields))}_mass"]}
        row |= {"mass_budget": float(history.masses[0])}
        # Programs may read the first columns by their position, so the masses come after them.
        names = list(found)
        row |= {name: found[name] for name in names[: names.index("free_energy") + 1]}
        found |= zip(self.flux_names, history.fluxes.tolist(), strict=True)
        return row | {"iterations": self._last_iterations, "repair": self._stepper.repair} | found

    def state(self) -> State:
        """The current state, with what the user has written to the fields."""
        self._take_up_changes()
        return State(self.history, replace(self.statistics))

    def restore(self, state: State) -> None:
        """Go on from a state of the same mesh and model."""
        self._adopt(state.history)
        self._stepper.statistics = replace(state.statistics)

    def signature(self, time: float) -> dict[str, list[float] | None]:
        """Samples of each term, by which the model is known again."""
        return signature(self._scheme.system, time)

    def step(self, dt: float) -> None:
        """Take one step of size `dt`."""
        dt = self._agreed("dt", dt, above=0)
        with one_blas_thread():
            self._take_up_changes()
            self._take(self._stepper.advance, dt)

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
        before, clock = replace(self.statistics), time.perf_counter()

        def finish(stop: Stop) -> RunResult:
            counts = {k: v - getattr(before, k) for k, v in asdict(self.statistics).items()}
            counts["largest_repair"] = float(self.statistics.largest_repair)
            result = RunResult(
                stop.reason,
                stop.message,
                self.t,
                mass_drift=self.mass_drift,
                extra_diffusion_share=self.extra_diffusion_share,
                seconds=time.perf_counter() - clock,
                **counts,
            )
            for watcher in watchers:
                with collectively(self.mesh.comm):
                    watcher.finish(self, result)
            return result

        with one_blas_thread(), ExitStack() as closing:
            self._take_up_changes()
            for watcher in watchers:
                closing.callback(watcher.close)
                watcher.origin = self._origin
                with collectively(self.mesh.comm):
                    watcher.start(self, t_end)
            try:
                stop = self._loop(t_end, control, watchers)
            except SolverError as error:
                finish(Stop("failed", str(error)))
                raise
            return finish(stop or Stop("t_end", f"Reached t = {t_end:g}."))

    def _control(
        self, t_end: float, dt: Any, rtol: Any, watchers: Sequence[Observer]
    ) -> FixedSteps | AdaptiveSteps:
        if dt is not None and rtol is not None:
            raise InputError("Give dt for fixed steps or rtol for adaptive ones, not both.")
        if dt is not None:
            dt = self._agreed("dt", dt, above=0)
            if t_end + dt == t_end:
                raise InputError(f"dt is {dt:g}, too small to make a difference at t = {t_end:g}.")
            return FixedSteps(self._stepper, dt)
        rtol = self._agreed("rtol", DEFAULT_RTOL if rtol is None else rtol, above=0)
        by_step = any(w.every is None and w.times is None and w.may_steer for w in watchers)
        steered = by_step and bool(self._steering)
        return AdaptiveSteps(self._stepper, rtol, self.history, (self._origin, t_end), steered)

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
                self.history = past.without_past()
            self._take(control.advance, target)
            if jumped and isinstance(control, AdaptiveSteps) and past.steps and not on_schedule:
                self._steering.judge(past, self.history, control.rtol)
                self._notices.give(stacklevel=3)
            stop, on_schedule = self._notify(watchers, past.time), self.t == target
        if stop is None:
            self.history = replace(self.history, time=t_end)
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
            self._take_up_changes()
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

    def _take(self, advance: Callable[[History, float], History], argument: float) -> None:
        before = self.statistics.iterations
        with interrupts.held(self.graph.comm):
            history = advance(self.history, argument)
            self.statistics.steps += 1
            self._last_iterations = self.statistics.iterations - before
            self._adopt(history)
        self._scheme.review(history.states[0])
        self._notices.give(stacklevel=3)

    def _adopt(self, history: History) -> None:
        """Make the newest state of `history` the current one."""
        self.history = history
        for function, row in zip(self.fields.values(), history.states[0], strict=True):
            self.graph.nodes.put(row, function)

    def _take_up_changes(self) -> None:
        """Start afresh from the Functions if the user has written to them."""
        graph, state = self.graph, self.history.states[0]
        self._scheme.refresh()
        values = [graph.nodes.take(function.x.array) for function in self.fields.values()]
        if not on_any(graph.comm, not all(map(np.array_equal, values, state[:, : graph.owned]))):
            return
        signed = (largest(graph.comm, -state.min(axis=1, initial=0.0)) > 0) | self._any_sign
        state = np.array([graph.extend(row) for row in values])
        for name, row, may_be_negative in zip(self.fields, state, signed, strict=True):
            check_density(graph, name, row, signed=may_be_negative)
        fresh = History.fresh(self.t, state, graph, self.history.fluxes)
        self._adopt(replace(fresh, proposal=self.history.proposal))
