"""The coupled equations of one implicit step, and their fixed-point map."""

from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from .. import interrupts
from ..discretisation.capacity import Crowd
from ..discretisation.capacity_search import cannot_keep, find_crowds
from ..discretisation.interface import NEGLIGIBLE, Balance, Step
from ..discretisation.p1.block_matrix import Loop
from ..discretisation.p1.equation import Equation
from ..discretisation.p1.transport import Limiter
from ..fem.graph import NodeGraph
from ..fem.nodal_data import Coefficients
from ..linalg.options import UserOptions
from ..linalg.vectors import apply_correction, weighted_square
from ..meshes.parts import Parts
from ..model.terms import Equations
from ..notices import Notices
from ..parallel import largest, total
from ..settings import Settings, StepFailure
from .mass_balance import Budget, is_conservative

type Array = NDArray[np.float64]

# A sweep that changes the fields by less than this leaves their coupling as it was.
_SAME_COUPLING = 1e-4
# At a single node, the last sweep of a step may exceed a field's allowance by this factor.
_LOCAL_EXCESS = 30.0
# The repair of a step with allowances stays within this share of its `tol`.
_REPAIR_SHARE = 1 / 30


class System:
    """Works on states: arrays with a row for each field, halo included."""

    def __init__(
        self,
        model: Equations,
        graph: NodeGraph,
        parts: Parts,
        settings: Settings,
        notices: Notices,
    ) -> None:
        self.graph, self.settings, self.notices = graph, settings, notices
        self.model = model
        self.coefficients = coefficients = Coefficients(model, graph)
        self.options = UserOptions(settings)
        limiter = Limiter(graph, settings)
        self.equations = [
            Equation(terms, graph, coefficients, limiter, settings, self.options, parts)
            for terms in coefficients.terms
        ]
        self._order = model.sweep_order
        self._loops = self.loops_among(self._order)
        self.correction = np.zeros((len(self.equations), graph.owned))
        self.scales = np.zeros(len(self.equations))
        self.tol, self.sweeps = settings.tol, 0
        self.is_last_resort = self.is_patient = False
        self.crowds: list[Crowd] = []
        self._bounded: list[Crowd] = []  # The crowds that the posed step keeps to.
        self._budget: Budget | None = None
        self._allowances: Array | None = None
        self._least_scales, self._excess = self.scales.copy(), 0.0
        self._version, self._change = 0, np.inf
        self.refresh()

    def loops_among(self, indices: list[int]) -> list[Loop]:
        cycles = self.model.cycles
        groups = ([self.equations[n] for n in cycle if n in indices] for cycle in cycles)
        return [
            Loop(group, self.graph, self.coefficients, self.options) for group in groups if group
        ]

    @property
    def conserved(self) -> list[bool]:
        return [is_conservative(equation) for equation in self.equations]

    @property
    def flux_names(self) -> list[str]:
        opened = (e for e in self.equations if e.openings is not None)
        return [f"{e.name}_flux_{part}" for e in opened for part in e.openings.patches]  # type: ignore[union-attr]

    def prepare(self, state: Array) -> None:
        """Read the sources and the boundary data at the start, and impose prescribed values."""
        for equation, row in zip(self.equations, state, strict=True):
            equation.read_source(row)
            if equation.openings is not None:
                equation.openings.impose(row)

    def fluxes_at_rest(self, state: Array) -> Array:
        """The inward flux through each part, if the values there did not change in time."""
        found = [np.empty(0)]
        for equation, row in zip(self.equations, state, strict=True):
            if equation.openings is not None:
                equation.start, equation.step = row, 1.0
                with np.errstate(all="ignore"), suppress(StepFailure):  # The first step reports it.
                    equation.find_residual(state)
                found.append(equation.openings.inflow(row, 1.0))
        return total(self.graph.comm, np.concatenate(found))

    @property
    def linear_iterations(self) -> int:
        alone = sum(e.linear.iterations for e in self.equations if e.linear is not None)
        return alone + sum(loop.linear_iterations for loop in self._loops)

    def refresh(self) -> None:
        """Take up changes to the Functions and Constants in the coefficients."""
        before = self.coefficients.version
        self.coefficients.refresh()
        if self._version == 0 or before != self.coefficients.version:
            self._version = self.coefficients.version
            for equation in self.equations:
                equation.read_coefficients()
            if self.settings.keeps_sign:
                self.crowds = find_crowds(self.coefficients, self.graph, self.notices)

    def begin(self, step: Step) -> None:
        start, self.tol, self._allowances = step.start, step.tol, step.allowances
        self.is_last_resort = step.is_last_resort
        self._budget = Budget(self.graph, self.equations, step.masses, step.greatest)
        self.coefficients.set_time(step.time)
        for equation, row in zip(self.equations, start, strict=True):
            equation.begin(row, step.size, step.time)
            equation.bound(None)
            if equation.linear is not None:
                equation.linear.is_rough = step.allowances is not None
        self._bounded = [crowd for crowd in self.crowds if self.can_keep(crowd, start)]
        for crowd in self._bounded:
            for index in crowd.weights:
                self.equations[index].bound(crowd)
        for loop in self._loops:
            loop.is_tight = False
        self._change = np.inf
        self._least_scales = np.array([self._noise_level(e, start) for e in self.equations])

    def can_keep(self, crowd: Crowd, start: Array) -> bool:
        members = [self.equations[index] for index in crowd.weights]
        fed = any(e.load is not None and e.load.max(initial=0) > 0 for e in members)
        fill, fed = largest(self.graph.comm, [crowd.fill(start).max(initial=0), fed])
        obstacle = "a source adds to it" if fed else "it is above the capacity already"
        for openings in (e.openings for e in members if e.openings and e.openings.patches):
            if not crowd.is_plain or openings.feeds or openings.highest > crowd.capacity:
                fed, obstacle = True, "more can enter through the boundary"
        if fed or fill > 1 + (1e-12 if self.settings.repair else 10 * self.tol):
            cannot_keep(self.notices, [equation.terms for equation in members], obstacle)
            return False
        return True

    def _noise_level(self, equation: Equation, start: Array) -> float:
        """A size below which a signed field is the round-off of terms that cancel."""
        if not equation.terms.signed:
            return NEGLIGIBLE
        graph, slope, own = self.graph, equation.reaction.slope, equation.index
        gross = sum(abs(slope(start, n) * start[n]) for n in equation.terms.slopes if n != own)
        damping = equation.time_scale / equation.step + abs(slope(start, own))
        gross, damping = largest(graph.comm, [np.max(v, initial=0) for v in (gross, damping)])
        level = 1e-14 / self.tol * gross / (damping + equation.fluxes.slowest_rate() + NEGLIGIBLE)
        return max(level, NEGLIGIBLE) if np.isfinite(level) else NEGLIGIBLE

    def project(self, state: Array) -> None:
        """Move a guess into the guaranteed bounds, where the fixed-point map is defined."""
        for equation, row in zip(self.equations, state, strict=True):
            if equation.floor == 0.0 or np.isfinite(equation.top):
                np.clip(row, equation.floor, equation.top, out=row)
            if equation.openings is not None:
                equation.openings.impose(row)
        for crowd in self._bounded:
            if not crowd.is_plain:
                crowd.project(state)

    def sweep(self, state: Array) -> float:
        """Apply the fixed-point map in place, and return the largest relative change."""
        return self.sweep_over(state, self._order, self._loops)

    def sweep_over(self, state: Array, order: list[int], loops: list[Loop]) -> float:
        sizes = np.zeros((6, len(state)))
        tols = np.full(len(state), self.tol) if self._allowances is None else self._allowances
        self.sweeps += 1
        for loop in loops if self._change > _SAME_COUPLING else ():
            loop.judge(state)
        tight = {index: loop for loop in loops if loop.is_tight for index in loop.indices}
        solved: set[int] = set()
        for index in order:
            if index in tight and index not in solved:
                tight[index].correct(state, self.correction)
                solved.update(tight[index].indices)
                for member in tight[index].indices:
                    sizes[:3, member] = self._apply(self.equations[member], state, clip=True)
            # Only a correction of one field keeps the sign with no repair.
            if index not in tight or not self.settings.repair:
                equation, correction = self.equations[index], self.correction[index]
                equation.correct(state, correction, tols[index] * self.scales[index])
                change, scale, excess = self._apply(equation, state, clip=self.settings.repair)
                hidden = equation.hidden_error(state[index, : len(correction)], correction, scale)
                sizes[:3, index] = max(change, hidden, sizes[0, index]), scale, excess
                sizes[5, index] = hidden
        for crowd in self._bounded:
            if not crowd.is_plain:
                sizes[3] = np.maximum(sizes[3], crowd.project(state))
        sizes[4] = interrupts.are_waiting()
        changes, scales, excesses, overfull, interrupted, hiding = largest(self.graph.comm, sizes)
        if interrupted[0]:
            interrupts.deliver(self.graph.comm)
        if not np.isfinite(changes).all():
            raise StepFailure("the solution is not finite")
        # A field that dies out within the step is judged against the size that it had.
        self._least_scales = np.maximum(self._least_scales, 1e-6 * scales)
        self.scales = np.maximum(scales, self._least_scales)
        self._excess = float(max((excesses / self.scales).max(), overfull[0]))
        self._change = float((changes / self.scales).max())
        if self._allowances is None or self._change <= self.tol:
            return self._change
        changes /= self.scales
        local = np.maximum(changes / _LOCAL_EXCESS, hiding / self.scales)
        overall = np.maximum(self._changes_in_l2(state), local) * self.tol / tols
        return float(np.fmin(overall, changes).max())

    def _changes_in_l2(self, state: Array) -> Array:
        """Those of the last sweep, relative to each field."""
        mass = self.graph.mass[: self.graph.owned]
        squares = [
            [weighted_square(rows[n], 1 / scale, mass) for n, scale in enumerate(self.scales)]
            for rows in (self.correction, state)
        ]
        change, size = total(self.graph.comm, squares)
        return np.sqrt(change / size)

    def _apply(self, equation: Equation, state: Array, clip: bool) -> tuple[float, float, float]:
        """Add a correction. Returns its size, that of the field, and the excess over its bounds."""
        row, correction = state[equation.index], self.correction[equation.index]
        if equation.openings is not None:
            correction[equation.openings.owned] = 0.0
        change, below, above = apply_correction(row, correction)
        # The exact solve keeps the bounds, so any excess is the linear solver's error.
        excess = max(equation.floor + below, above - equation.top, 0.0)
        if excess > 0 and clip:
            np.clip(row, equation.floor, equation.top, out=row)
        self.graph.halo.update(row)
        return change, max(below, above), excess

    def accept(self, state: Array) -> Balance | None:
        """Close the budgets, or return None if that takes more than the tolerance."""
        assert self._budget is not None
        coupled = [index for loop in self._loops if loop.is_tight for index in loop.indices]
        tol = self.tol
        if self._allowances is not None:
            tol = max(_REPAIR_SHARE * tol, min(tol, self.settings.tol))
        return self._budget.close(state, coupled, tol, self._excess, self.settings.repair)


class Partial:
    """The posed step for some fields, with the others held fixed and no budget to close."""

    def __init__(self, system: System, indices: list[int]) -> None:
        self._system = system
        self.graph, self.settings, self.options = system.graph, system.settings, system.options
        self.tol, self.scales, self.correction = system.tol, system.scales, system.correction
        self.is_last_resort, self.is_patient = True, False
        self._order = [index for index in system.model.sweep_order if index in indices]
        self._loops = system.loops_among(indices)

    def project(self, state: Array) -> None:
        self._system.project(state)

    def sweep(self, state: Array) -> float:
        change = self._system.sweep_over(state, self._order, self._loops)
        self.scales = self._system.scales
        return change

    def accept(self, state: Array) -> bool:
        return True
