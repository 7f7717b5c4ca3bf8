"""The state of a simulation, and its time loop."""

import math
import time
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from . import interrupts
from .environment import one_blas_thread
from .errors import AccuracyWarning, InputError, SolverError, number, suggestion
from .fem.graph import NodeGraph
from .fem.nodal import InitialData, check_density, initial_values, ritz_projection
from .model.chemotaxis import Chemotaxis
from .parallel import collectively, largest, on_any
from .schemes.afc.diagnostics import diagnose
from .schemes.afc.system import System
from .settings import Settings
from .stepping.control import AdaptiveSteps, FixedSteps
from .stepping.history import History
from .stepping.observer import SAME_TIME, Observer, Stop, as_observer
from .stepping.stepper import Statistics, Stepper

DEFAULT_RTOL = 1e-4


@dataclass(frozen=True)
class RunResult:
    """Why a run stopped, and what it took. The counts are those of this call of `run`."""

    reason: str
    message: str
    t: float
    steps: int
    iterations: int
    linear_iterations: int
    rejected_steps: int
    halvings: int
    largest_repair: float
    mass_drift: float
    extra_diffusion_share: float
    seconds: float


class Simulation:
    """A model on a mesh, from initial data onwards. All calls are collective on the mesh.

    `u0` and `c0` are each a number, a NumPy function of x, a UFL expression or a Function.
    With several signals, `c0` may map their names to such data. The other keywords (`scheme`,
    `boundary_bounds`, `solver`, `tol`, `time_order`, `petsc_options`, ...) are in docs/api.md.
    """

    def __init__(
        self,
        mesh: Mesh,
        model: Chemotaxis,
        u0: InitialData,
        c0: InitialData | Mapping[str, InitialData] | None = None,
        *,
        t0: float = 0.0,
        **settings: Any,
    ) -> None:
        known = [field.name for field in fields(Settings)]
        for key in settings.keys() - known:
            raise TypeError(f'Simulation has no keyword "{key}". {suggestion(key, known)}')
        if not isinstance(model, Chemotaxis):
            raise InputError(f"The model is {model!r}. It must be a KellerSegel or Chemotaxis.")
        self.mesh, self.model, self.settings = mesh, model, Settings(**settings)
        t0 = number("t0", t0)
        with one_blas_thread():
            self.graph = graph = NodeGraph(mesh)
            state = self._initial_state(u0, c0)
            self.stepper = Stepper(System(model, graph, self.settings))
            elliptic = [i for i, s in enumerate(model.signals.values(), 1) if s.is_elliptic]
            if elliptic:
                self.stepper.equilibrate(state, t0, elliptic)
        self.fields = {name: fem.Function(graph.space, name=name) for name in model.field_names}
        self.history: History
        self._last_iterations = 0
        self.adopt(History(t0, (state,), (), graph.integral(state[0])))
        if self.settings.scheme == "low" and graph.obtuse_share > 0:
            warnings.warn(
                f"This mesh is not acute: {graph.obtuse_share:.1%} of its edges need extra "
                'diffusion. There scheme="low" is not consistent, so it does not converge as the '
                'mesh is refined. Use scheme="afc".',
                AccuracyWarning,
                stacklevel=2,
            )

    def _initial_state(self, u0: InitialData, c0: Any) -> NDArray[np.float64]:
        given = {"u0": u0}
        for name, data in self.model.by_signal("c0", c0).items():
            label = f'c0["{name}"]' if len(self.model.signals) > 1 else "c0"
            if data is None and not self.model.signals[name].is_elliptic:
                raise InputError(f"{label} is missing. Only a signal with time scale 0 needs none.")
            given[label] = 0.0 if data is None else data
        rows = []
        for label, data in given.items():
            rows.append(initial_values(label, data, self.graph))
            check_density(self.graph, label, rows[-1])
            if self.settings.initial_projection == "ritz":
                rows[-1] = ritz_projection(label, data, self.graph)
                signed = self.settings.scheme == "galerkin"
                check_density(
                    self.graph, f"The Ritz projection of {label}", rows[-1], signed=signed
                )
        return np.array(rows)

    @property
    def u(self) -> fem.Function:
        """The density of the cells. Changes to its values carry into the next step."""
        return self.fields["u"]

    @property
    def c(self) -> fem.Function:
        """The signal of a model that has one. `fields` has all of them by name."""
        if len(self.model.signals) > 1:
            names = ", ".join(self.model.signals)
            raise AttributeError(f"The model has several signals ({names}). Use sim.fields[name].")
        return self.fields[self.model.field_names[1]]

    @property
    def t(self) -> float:
        return self.history.time

    @property
    def statistics(self) -> Statistics:
        """Counts of steps and iterations, and the largest repair, since the start."""
        return self.stepper.statistics

    @property
    def extra_diffusion_share(self) -> float:
        """The share of edges that need extra diffusion because the mesh is not acute."""
        return self.graph.obtuse_share

    @property
    def mass_drift(self) -> float:
        """The mass less what the budget says, relative to the greatest mass so far."""
        history = self.history
        scale = max(history.greatest_mass, abs(history.mass)) or 1.0
        return float(abs(self.graph.integral(history.states[0][0]) - history.mass) / scale)

    def diagnostics(self) -> dict[str, float]:
        """Time, step size, mass, extremes of each field, free energy and iterations."""
        self.take_up_changes()
        row = diagnose(self.history, self.stepper.system)
        return row | {"iterations": self._last_iterations, "repair": self.stepper.repair}

    def step(self, dt: float) -> None:
        """Take one step of size `dt`."""
        dt = self._agreed("dt", dt, above=0)
        with one_blas_thread():
            self.take_up_changes()
            self._take(self.stepper.advance, dt)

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
        if t_end < self.t - SAME_TIME * abs(self.t):
            raise InputError(f"t_end is {t_end:g}, but the simulation is already at {self.t:g}.")
        control = self._control(t_end, dt, rtol)
        watchers = [as_observer(observer) for observer in observers]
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
            self.take_up_changes()
            for watcher in watchers:
                closing.callback(watcher.close)
                with collectively(self.mesh.comm):
                    watcher.start(self, t_end)
            try:
                stop = self._loop(t_end, control, watchers)
            except SolverError as error:
                finish(Stop("failed", str(error)))
                raise
            return finish(stop or Stop("t_end", f"Reached t = {t_end:g}."))

    def _control(self, t_end: float, dt: Any, rtol: Any) -> FixedSteps | AdaptiveSteps:
        if dt is not None and rtol is not None:
            raise InputError("Give dt for fixed steps or rtol for adaptive ones, not both.")
        if dt is not None:
            dt = self._agreed("dt", dt, above=0)
            if t_end + dt == t_end:
                raise InputError(f"dt is {dt:g}, too small to make a difference at t = {t_end:g}.")
            return FixedSteps(self.stepper, dt)
        rtol = self._agreed("rtol", DEFAULT_RTOL if rtol is None else rtol, above=0)
        return AdaptiveSteps(self.stepper, rtol, self.history, t_end)

    def _loop(
        self, t_end: float, control: FixedSteps | AdaptiveSteps, watchers: Sequence[Observer]
    ) -> Stop | None:
        stop = self._notify(watchers, None)
        while stop is None and self.t < t_end - SAME_TIME * abs(t_end):
            before = self.t
            target = min((w.next_time(before) for w in watchers if w.lands), default=math.inf)
            if target >= t_end - SAME_TIME * abs(t_end):
                target = t_end
            self._take(control.advance, target)
            stop = self._notify(watchers, before)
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
            self.take_up_changes()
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
            self.adopt(history)

    def adopt(self, history: History) -> None:
        """Make the newest state of `history` the current one."""
        self.history = history
        owned = self.graph.owned
        for function, row in zip(self.fields.values(), history.states[0], strict=True):
            function.x.array[:owned] = row[:owned]
            function.x.scatter_forward()

    def take_up_changes(self) -> None:
        """Start afresh from the Functions if the user has written to them."""
        graph, state = self.graph, self.history.states[0]
        self.stepper.system.refresh()
        values = [function.x.array[: graph.owned] for function in self.fields.values()]
        if not on_any(graph.comm, not all(map(np.array_equal, values, state[:, : graph.owned]))):
            return
        signed = largest(graph.comm, -state.min(axis=1, initial=0.0)) > 0
        state = np.array([graph.extend(row) for row in values])
        for name, row, may_be_negative in zip(self.fields, state, signed, strict=True):
            check_density(graph, name, row, signed=may_be_negative)
        mass = graph.integral(state[0])
        self.adopt(History(self.t, (state,), (), mass, proposal=self.history.proposal))
