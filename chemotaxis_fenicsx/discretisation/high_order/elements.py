"""`positive_galerkin`, as the time loop sees it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import SolverError
from ...fem.dofs import CellGraph
from ...fem.points import PointData
from ...meshes.parts import Parts
from ...model.pointwise import Pointwise
from ...model.terms import Equations
from ...nonlinear.checks import check_boundary, check_drain, check_options
from ...nonlinear.newton import Newton
from ...nonlinear.picard import Picard
from ...nonlinear.snes import Snes
from ...notices import Notices
from ...parallel import at_nearest, largest, total
from ...settings import Settings, StepFailure
from ..energy import free_energy, summary
from ..interface import Array, Balance, Past, Step, TooNarrow
from .boundary import Sides
from .bounds import Signs
from .budget import crossings
from .equation import Equation
from .extremes import Extremes
from .integrals import Integrals, Sample
from .kernels import add_difference

# Fields are solved as one from the step on that takes more sweeps than this.
_MOST_SWEEPS = 12
# Taxis is upwinded once a step moves this share of a mass to keep its sign, or fails after one
# that moved its square.
_MOST_MOVED = 0.05


class PositiveGalerkin:
    """A `Scheme` of Lagrange elements, whose densities are non-negative at every point."""

    def __init__(
        self, model: Equations, graph: CellGraph, parts: Parts, settings: Settings, notices: Notices
    ) -> None:
        self.model, self.graph, self.settings, self.notices = model, graph, settings, notices
        self._integrals = integrals = Integrals(graph)
        inside = [part for terms in model.terms for part in (*terms.derivatives, *terms.parts)]
        inside += [part for terms in model.terms for part in (terms.source, *terms.velocity)]
        self._data = PointData(integrals.points, reversed(inside), model.time)
        self._equations = equations = [
            Equation(terms, integrals, self._data, Sides(terms, parts, model.time, graph))
            for terms in model.terms
        ]
        for equation in equations:
            equation.peers = equations
        self.newton = Newton(model, equations, integrals, settings)
        self.solver = Snes(self.newton) if settings.solver == "snes" else Picard(self.newton)
        self.flux_names = [f"{e.terms.name}_flux_{p}" for e in equations for p in e.sides.patches]
        self.fixed = [equation.sides.fixed for equation in equations]
        self._signs = Signs(equations, integrals, self._data, self.evaluate)
        self._extremes = Extremes(graph)
        self._nodal: dict[Any, Any] = {}
        self._unchecked: set[Any] = set()
        self._is_read = self._smears = False
        self.has_inertia = [not terms.time_scale.is_zero for terms in model.terms]
        self.refresh()

    @property
    def conserved(self) -> list[bool]:
        return [equation.is_conservative for equation in self._equations]

    @property
    def scales(self) -> Array:
        return self.newton.scales

    @property
    def noise(self) -> Array:
        """The correction does not shrink with the step as an error in time does."""
        solved = 10 * min(self.newton.tol, self.settings.tol) * self.scales
        return solved + self._signs.disturbance

    @property
    def work(self) -> tuple[int, int]:
        return self.newton.sweeps, self.newton.linear_iterations

    def refresh(self, only_timed: bool = False) -> None:
        self._unchecked |= self._data.read(only_timed)
        for datum in self._unchecked:
            self._nodal.pop(datum, None)
        for equation in self._equations:
            is_new = (bool(self._unchecked) or not self._is_read) and equation.read(self._unchecked)
            # What t changes, it changes little by little, and the iteration notices.
            if (equation.sides.read(only_timed) or is_new) and not only_timed:
                self.newton.forget_matrices(equation.index)
            if is_new or not self._is_read:
                self.newton.floating[equation.index] = equation.floats()
                self.has_inertia[equation.index] = equation.has_inertia
        self._unchecked, self._is_read = set(), True

    def _pose(self, step: Step, fields: list[int], closes_budgets: bool) -> None:
        self.model.time.value = step.time
        self.refresh(only_timed=True)
        self.newton.floored = self.keeps_bounds(step.last)
        for equation, row in zip(self._equations, step.start, strict=True):
            equation.begin(row, step.size, step.time)
        if self._smears != (step.strain > _MOST_MOVED):
            self._smears = not self._smears
            self.newton.forget_matrices()
        sample = Sample(self._integrals, step.last, self.newton.floored) if self._smears else None
        for equation in self._equations:
            equation.smear(sample)
        self.newton.pose(step, fields, closes_budgets)

    def prepare(self, state: Array, time: float) -> tuple[Array, float]:
        kept, none = self.keeps_bounds(state), np.zeros(len(state))
        self._signs.impose(state)
        step = Step(state.copy(), state.copy(), 1.0, time, none, none, self.settings.tol)
        elliptic = [terms.index for terms in self.model.terms if terms.time_scale.is_zero]
        self._pose(replace(step, is_last_resort=True), elliptic, False)
        try:
            moved = self._signs.restore(state, kept, step, initial=True)
        except StepFailure:
            raise TooNarrow from None
        try:
            if elliptic:
                with np.errstate(all="ignore"):
                    Picard(self.newton).solve(state)
                moved += self._signs.restore(state, kept, step)
        except StepFailure as failure:
            names = ", ".join(self.model.names[n] for n in elliptic)
            raise SolverError(f"The initial {names} could not be found: {failure}.") from None
        self._check_signs(state, self._equations)
        sample, found = Sample(self._integrals, state, kept), [np.empty(0)]
        for equation in (e for e in self._equations if e.sides.patches):
            equation.begin(state[equation.index], 1.0, time)
            with np.errstate(all="ignore"):  # The first step reports it.
                found.append(crossings(equation, state[equation.index], sample)[0])
        return total(self.graph.comm, np.concatenate(found)), moved

    def extrapolate(self, past: Past, trends: Sequence[float]) -> tuple[Array, Array] | None:
        states, graph = past.states, self.graph
        change, own = np.zeros_like(states[0]), slice(graph.owned)
        for trend, newer, older in zip(trends, states, states[1:], strict=False):
            add_difference(trend, newer.ravel(), older.ravel(), change.ravel())
        start = states[0] + change
        gains, dips = total(
            graph.comm, [change[:, own] @ graph.mass[own], start.min(axis=1, initial=0.0)]
        )
        if not dips.any():
            return start, gains
        sums = [row[:, own] @ graph.norm_weights for row in (np.maximum(-start, 0), abs(states[0]))]
        below, size = total(graph.comm, sums)
        # A density that falls too fast for the formula would be overshot.
        overshot = (below > 0.01 * size) & self.has_inertia
        return (
            None
            if overshot.any() and (overshot & self.keeps_bounds(states[0])).any()
            else (start, gains)
        )

    def solve(self, step: Step, state: Array) -> Balance:
        """A collapse into a single cell leaves Galerkin's equations with no sensible solution."""
        if step.strain > _MOST_MOVED or not any(terms.drifts for terms in self.model.terms):
            return replace(self._solve(step, state), strain=step.strain)
        guess = state.copy()
        try:
            balance = self._solve(step, state)
            if (moved := balance.moved) <= _MOST_MOVED:
                return replace(balance, strain=moved)
        except StepFailure:
            if (moved := step.strain) <= _MOST_MOVED**2:
                raise
        state[:] = guess
        return replace(self._solve(replace(step, strain=1.0), state), moved=moved, strain=1.0)

    def _solve(self, step: Step, state: Array) -> Balance:
        newton, guess, fields = self.newton, state.copy(), list(range(len(state)))
        while True:
            self._pose(step, fields, True)
            sweeps = newton.sweeps
            try:
                with np.errstate(all="ignore"):  # A sweep reports values that are not finite.
                    balance = self.solver.solve(state)
                break
            except StepFailure:
                newton.forget_matrices()
                if newton.is_joint or len(state) == 1:
                    raise
                newton.is_joint, state[:] = True, guess
        newton.is_joint |= newton.sweeps - sweeps > _MOST_SWEEPS
        own = slice(self.graph.owned)
        before = state[:, own] @ self.graph.mass[own]
        moved = self._signs.restore(state, newton.floored, step)
        if not moved:
            return balance
        changes = total(self.graph.comm, state[:, own] @ self.graph.mass[own] - before)
        gains, entered = balance.gains.copy(), [np.empty(0)]
        for equation, change in zip(self._equations, changes, strict=True):
            # The correction keeps the integral of time_scale * field, but for what comes in.
            if equation.sides.prescribed or not equation.uniform_time_scale:
                gains[equation.index] += change
            entered.append(equation.uniform_time_scale * change * equation.sides.supply_shares())
        fluxes = balance.fluxes + np.concatenate(entered) / step.size
        return replace(balance, gains=gains, fluxes=fluxes, moved=moved)

    def review(self, state: Array) -> None:
        check_options(self.notices, self.newton.options, self.graph.comm)
        self._check_signs(state, self._signs.unkept)
        if self._smears:
            self.notices.add(
                "smearing",
                "The mesh is far too coarse for the taxis, so from here on diffusion is added "
                "where the taxis outruns it. That flattens peaks. Refine the mesh, or set adapt.",
            )

    def _check_signs(self, state: Array, equations: list[Equation]) -> None:
        for equation in equations:
            check_drain(
                self.notices, self.model, equation.terms, state, self.evaluate, self.graph.comm
            )
            check_boundary(self.notices, equation.terms, equation.sides.lowest)

    def keeps_bounds(self, state: Array) -> list[bool]:
        negative = largest(self.graph.comm, -state.min(axis=1, initial=0.0)) > 0
        return [not (t.signed or n) for t, n in zip(self.model.terms, negative, strict=True)]

    def confine(self, state: Array, kept: list[bool]) -> Array:
        self._signs.restore(state, kept, None, initial=True)
        return abs(state)

    def evaluate(self, part: Pointwise, state: Any) -> Any:
        for datum in (datum for datum in part.data if datum not in self._nodal):
            values = self._data.values[datum]
            if np.ndim(values):
                values = self.graph.mean_at_nodes(self._integrals.weights @ values)
            self._nodal[datum] = values
        return part([*state, np.float64(1)], self._nodal)

    def data_near(self, point: Array) -> dict[Any, float]:
        data, points = self._data.values, self._integrals.points.x.reshape(3, -1).T
        return dict(
            zip(data, at_nearest(self.graph.comm, points, [*data.values()], point), strict=True)
        )

    def diagnose(self, state: Array) -> dict[str, float]:
        graph, integrals = self.graph, self._integrals
        kept, extremes = self.keeps_bounds(state), [*map(self._extremes, state)]
        sample = Sample(integrals, state, kept)
        energy = free_energy(
            self.model,
            self._data,
            sample.unknowns(list(range(len(state)))),
            integrals.integral,
            lambda n: integrals.integral(sample.slope(n) ** 2),
        )
        *masses, energy = total(graph.comm, [*map(graph.local_integral, state), energy])
        return summary(self.model.names, largest(graph.comm, extremes).T, energy, masses)
