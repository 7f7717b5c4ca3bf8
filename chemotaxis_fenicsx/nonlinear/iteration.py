"""The fixed-point map of a step: each group of fields is corrected once."""

import numpy as np

from .. import interrupts
from ..discretisation.interface import NEGLIGIBLE, Array, Discretisation, Step
from ..linalg.vectors import apply_correction, weighted_square
from ..model.terms import Terms
from ..parallel import largest, total
from ..settings import StepFailure
from .coupling import FieldGroups
from .mass_balance import Balance, close_mass_balance
from .newton import JacobianReuse
from .noise import noise_level

# At a single node, the last change of a step may exceed a field's tolerance by this factor. With
# Picard's method, the repair of such a step stays this far below its `tol`.
_LOCAL_EXCESS = 30.0
# Picard's iteration leaves rate / (1 - rate) of its last change. So where it is fast, that change
# may exceed an adaptive step's tolerances by up to this factor. A rate that is not measured grows.
_MOST_LEEWAY, _FORGETTING = 10.0, 1.03


class Iteration:
    """`correction` is what the last one added at the owned nodes. `scales` has the sizes."""

    def __init__(self, discretisation: Discretisation) -> None:
        self.discretisation, self.graph = discretisation, discretisation.graph
        self.settings, self._equations = discretisation.settings, discretisation.equations
        self.order = FieldGroups(discretisation)
        self._newton = JacobianReuse() if discretisation.has_jacobian else None
        self.correction = np.zeros((len(self._equations), self.graph.owned))
        self.scales, self.tol, self.count = np.zeros(len(self._equations)), self.settings.tol, 0
        self.rate = 1.0  # At which Picard's iteration has lately converged.
        self.is_unaccelerated = False  # The last resort: new matrices, no mixing, no early end.
        self.dipped = np.zeros(len(self._equations), dtype=bool)  # Below zero, with no floor.

    def begin(self, step: Step, fields: list[int]) -> None:
        """Pose a step for some fields, with the others held fixed."""
        discretisation, self._step, self._last_change = self.discretisation, step, 0.0
        self._leeway, self.rate = 1.0, min(_FORGETTING * self.rate, 1.0)
        if step.tolerances is not None and not self._newton:
            self._leeway = min(max(2 * (1 - self.rate) / self.rate, 1.0), _MOST_LEEWAY)
        self.tol = self._leeway * step.tol
        discretisation.coefficients.read(step.time)
        for equation, row in zip(self._equations, step.start, strict=True):
            equation.boundary.read(row)
        discretisation.begin(step)
        self.order.begin(fields)
        if self._newton:
            local = (g for g in self.order.groups if g[0][0] not in discretisation.convolutions)
            self._newton.begin(step, (discretisation.linearisation(*group) for group in local))
        self.correction.fill(0.0)
        self._excess = 0.0
        self._least_scales = np.array(
            [self._noise_level(e.terms, step.start) for e in self._equations]
        )

    def _noise_level(self, terms: Terms, state: Array) -> float:
        """For a density that takes an iterate with negative parts, so only the last resort."""
        if not (terms.signed or self.is_unaccelerated):
            return NEGLIGIBLE
        return noise_level(self.discretisation, terms, self._step, state)

    def project(self, state: Array) -> None:
        """Move a guess to where the map is defined."""
        for equation, row in zip(self._equations, state, strict=True):
            if equation.lower_bound == 0.0 or equation.upper_bound < np.inf:
                np.clip(row, equation.lower_bound, equation.upper_bound, out=row)
            equation.boundary.impose(row)
        self.discretisation.bounds.project(state)

    def apply(self, state: Array) -> float:
        """Apply the map in place, and estimate the relative error that its input had."""
        discretisation, step, graph = self.discretisation, self._step, self.graph
        tols = (
            np.full(len(state), self.tol)
            if step.tolerances is None
            else self._leeway * step.tolerances
        )
        small, sizes, self.count = tols * self.scales, np.zeros((7, len(state))), self.count + 1
        self.order.review(state, step)
        for fields, coupled in self.order.groups:
            unseen = self._find_corrections(fields, coupled, state, small)
            for n in fields:
                change, *sizes[1:4, n] = self._correct(n, state[n], coupled or self.settings.repair)
                sizes[4, n], sizes[0, n] = unseen, max(change, unseen, sizes[0, n])
        sizes[5:, 0] = discretisation.bounds.project(state), interrupts.are_waiting()
        changes, scales, excess, dips, hidden, overfull, interrupted = largest(graph.comm, sizes)
        if interrupted[0]:
            interrupts.deliver(graph.comm)
        for n in (n for g in self.order.groups for n in g[0] if changes[n] == np.inf):
            raise StepFailure(
                f"a value in the equation for {discretisation.model.names[n]} is not finite"
            )
        if self.is_unaccelerated:
            self._least_scales = np.array(
                [self._noise_level(e.terms, state) for e in self._equations]
            )
        # A field that dies out within the step is judged against the size that it had.
        self._least_scales = np.maximum(self._least_scales, 1e-6 * np.maximum(scales, changes))
        self.scales, self.dipped = np.maximum(scales, self._least_scales), dips > 0
        self._excess = max((excess / self.scales).max(), overfull[0])
        changes /= self.scales
        greatest = error = float(changes.max())
        if step.tolerances is not None and (self._newton or error > self.tol):
            local = np.maximum(changes / _LOCAL_EXCESS, hidden / self.scales)
            overall = np.maximum(self._changes_in_l2(state), local) * self.tol / tols
            error = float(np.fmin(overall, changes).max())
        if self._newton:
            return self._newton.error(error, greatest, self.is_unaccelerated)
        if self._last_change:
            self.rate = min(max(greatest / self._last_change, 0.9 * self.rate, 0.01), 1.0)
        self._last_change = greatest
        return error

    def _find_corrections(
        self, fields: tuple[int, ...], coupled: bool, state: Array, small: Array
    ) -> float:
        """Write those of one group. Returns the error that they may hide."""
        discretisation, first = self.discretisation, fields[0]
        if convolution := discretisation.convolutions.get(first):
            self.correction[first] = convolution(state) - state[first, : self.graph.owned]
            return 0.0
        matrix = discretisation.linearisation(fields, coupled)
        if self._newton:
            has_inertia = all(discretisation.coefficients.has_inertia[n] for n in fields)
            self._newton.keep_current(matrix, state, has_inertia)
        residuals = [self._free(n, self._equations[n].residual(state, coupled)) for n in fields]
        matrix.solve(state, residuals, self.correction, small)
        return matrix.hidden_error

    def _free(self, field: int, residual: Array) -> Array:
        """A residual without its Dirichlet rows, and with no part along a free constant."""
        graph, boundary = self.graph, self._equations[field].boundary
        if boundary.dirichlet:
            residual[boundary.owned] = 0.0
        if self.discretisation.coefficients.has_mean_zero[field]:
            residual -= (
                total(graph.comm, [residual.sum()])[0] / graph.volume * graph.mass[: graph.owned]
            )
        return residual

    def _correct(self, field: int, row: Array, clip: bool) -> tuple[float, float, float, float]:
        """Add a correction. Returns its size, the field's, and how far that is out of bounds."""
        graph, equation, correction = self.graph, self._equations[field], self.correction[field]
        if equation.boundary.dirichlet:
            correction[equation.boundary.owned] = 0.0
        if self.discretisation.coefficients.has_mean_zero[field]:
            correction -= graph.integral(row[: graph.owned] + correction) / graph.volume
        change, below, above = apply_correction(row, correction)
        # The exact solve keeps the bounds, so any excess is the linear solver's error.
        excess = max(equation.lower_bound + below, above - equation.upper_bound, 0.0)
        if excess > 0 and clip:
            np.clip(row, equation.lower_bound, equation.upper_bound, out=row)
        graph.halo.update(row)
        return change, max(below, above), excess, below * (equation.lower_bound < 0)

    def _changes_in_l2(self, state: Array) -> Array:
        """Those of the last iteration, relative to each field."""
        weights, units = self.graph.norm_weights, (1 / self.scales).tolist()
        squares = [
            [weighted_square(row, unit, weights) for row, unit in zip(rows, units, strict=True)]
            for rows in (self.correction, state)
        ]
        change, size = total(self.graph.comm, squares)
        return np.sqrt(change / size)

    def accept(self, state: Array) -> Balance | None:
        """Close the mass balance, or return None if that takes more than the tolerance."""
        step, tol = self._step, self.tol
        if step.is_initial:
            return Balance(none := np.empty(0), none, none, 0.0)
        if step.tolerances is not None and not self._newton:  # Its linear solves are inexact.
            tol = max(tol / _LOCAL_EXCESS, min(tol, self.settings.tol))
        coupled = self.order.coupled
        return close_mass_balance(self.discretisation, step, state, coupled, tol, self._excess)
