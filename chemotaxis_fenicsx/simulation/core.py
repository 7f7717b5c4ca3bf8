"""`Simulation`, which checks the user's calls and hands them to its parts."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import fields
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
from ..parallel import collectively, largest
from ..settings import Settings
from ..timestepping.bdf import Statistics
from ..timestepping.control import AdaptiveSteps, FixedSteps
from ..timestepping.history import History
from ..timestepping.parameter_jumps import Steering
from ..timestepping.schedule import slack
from ..timestepping.time_samples import Survey
from .diagnostics import diagnostics_row
from .observer import Observer, as_observer
from .probes import Probes
from .problem import Problem
from .result import RunResult
from .solution import Solution, State
from .time_loop import TimeLoop, at_limit

DEFAULT_RTOL = 1e-4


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
        self.equations = problem.equations
        self.fields, self.flux_names = self._solution.fields, self._solution.stage.scheme.flux_names
        self._steering = Steering(self._solution.stepper)
        if probes:
            self.diagnostics()  # It refuses a probe whose column is taken.
        problem.notices.give()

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
        return self._solution.t

    @property
    def statistics(self) -> Statistics:
        """Counts of steps and iterations, and the largest repair, since the start."""
        return self._solution.statistics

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

    def _again(self, **changes: Any) -> "Simulation":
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
                raise SolverError(at_limit(self.t, limit).message) from None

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
        with one_blas_thread():
            loop = TimeLoop(self, self._solution, watchers, self._origin)
            return loop.run(t_end, control, self._steering)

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

    def _agreed(self, name: str, value: object, **bound: float) -> float:
        with collectively(self.mesh.comm):
            checked = number(name, value, **bound)
        most, least = largest(self.mesh.comm, [checked, -checked])
        if most != -least:
            raise InputError(f"{name} differs between ranks, from {-least:g} to {most:g}.")
        return checked
