"""The iteration of a step: Newton's method with matrices that are kept while they serve."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from .. import interrupts
from ..discretisation.high_order.budget import close_budgets
from ..discretisation.high_order.equation import Equation
from ..discretisation.high_order.integrals import Integrals, Sample
from ..discretisation.interface import NEGLIGIBLE, Balance, Step
from ..fem.dofs import CellGraph
from ..linalg.direct import frozen_solver
from ..linalg.options import UserOptions
from ..linalg.vectors import apply_correction, weighted_square
from ..model.terms import Equations
from ..parallel import largest, total
from ..settings import Settings, StepFailure

type Array = NDArray[np.float64]

# A matrix serves steps between these multiples of its own, and until it has cost so many more
# sweeps. From twice its step, the iteration would diverge.
_STEP_RANGE, _ADAPTIVE_RANGE, _EXTRA_SWEEPS = (1 / 1.6, 1.6), (1 / 2.5, 1.7), 15
# When adaptive steps outgrow a matrix, the next one is made for this multiple of them.
_AHEAD = 1.6
_SLOW, _ADAPTIVE_SLOW = 0.5, 0.7
# At a single node, the error left may exceed a field's allowance by this factor.
_LOCAL_EXCESS = 30.0
# After a change of this size, no matrix is near enough to be kept.
_FAR = 0.2
_MOST_RENEWALS = 8


class Block:
    """Some fields that are corrected together. Their unknowns alternate node by node."""

    def __init__(self, equations: list[Equation], graph: CellGraph, options: UserOptions) -> None:
        self.equations, count = equations, len(equations)
        self._pairs = [
            (m, n) for m, n in np.ndindex(count, count) if equations[n].index in equations[m].reads
        ]
        self.names = " or ".join(equation.terms.name for equation in equations)
        name = "_".join(equation.terms.name for equation in equations)
        fixed = [equation.sides.fixed for equation in equations]
        self.solver = frozen_solver(name, graph, fixed, self._pairs, options)
        self.step = 0.0  # The one that the matrix was made for.

    def freeze(self, sample: Sample, floating: list[bool], step: float) -> None:
        values = {}
        for m, n in self._pairs:
            equation = self.equations[m]
            matrices = equation.derivative(self.equations[n].index, sample, step)
            if m == n and floating[equation.index]:  # This fixes the constants, which are free.
                np.einsum("kii->ki", matrices)[:] *= 1 + 1e-10
            values[m, n] = matrices
        if (count := len(self.equations)) > 1:
            none = np.zeros_like(matrices)
            rows = [[values.get((m, n), none) for n in range(count)] for m in range(count)]
            matrices = np.block(rows)
        self.step = 0.0
        self.solver.freeze(matrices.ravel())
        self.step = step

    @property
    def has_inertia(self) -> bool:
        return all(equation.has_inertia for equation in self.equations)

    def solve(self, residuals: list[Array]) -> Iterable[Array]:
        if len(residuals) == 1:
            return [self.solver.solve(residuals[0])]
        return self.solver.solve(np.column_stack(residuals).ravel()).reshape(-1, len(residuals)).T


class Newton:
    """A `FixedPoint`. It corrects the fields in turn, or all at once when that has proved slow."""

    def __init__(
        self, model: Equations, equations: list[Equation], integrals: Integrals, settings: Settings
    ) -> None:
        self._model, self._equations, self._integrals = model, equations, integrals
        self.graph, self.settings, self.options = integrals.graph, settings, UserOptions(settings)
        self.correction = np.zeros((len(equations), self.graph.owned))
        self.scales, self.tol = np.zeros(len(equations)), settings.tol
        self.floored, self.floating = [False] * len(equations), [False] * len(equations)
        self.sweeps, self.is_joint = 0, False
        self.is_last_resort = self.is_patient = False
        self._step: Step | None = None
        self._allowances: Array | None = None
        self._sample = Sample(integrals, self.correction, self.floored)
        self._made: dict[tuple[int, ...], Block] = {}
        self._blocks: list[Block] = []
        self._renewals = 0  # In this step.
        self._changes: list[float] = []  # Of the sweeps since the matrices were made, in this step.
        self._least_scales, self._rate, self._extra, self._is_fresh = self.scales, 1.0, 0, False

    @property
    def linear_iterations(self) -> int:
        return sum(block.solver.iterations for block in self._made.values())

    def forget_matrices(self, field: int | None = None) -> None:
        for fields, block in self._made.items():
            if field is None or field in fields:
                block.step = 0.0

    def pose(self, step: Step, fields: list[int], closes_budgets: bool) -> None:
        """Begin a step for some fields, with the others held fixed."""
        cycles = [fields] if self.is_joint else self._model.cycles
        groups = (next((c for c in cycles if n in c), [n]) for n in self._model.sweep_order)
        keys = [k for k in dict.fromkeys(tuple(n for n in g if n in fields) for g in groups) if k]
        for key in keys:
            if key not in self._made:
                self._made[key] = Block([self._equations[n] for n in key], self.graph, self.options)
        self._blocks, self._step = (
            [self._made[key] for key in keys],
            step if closes_budgets else None,
        )
        self._allowances, self.is_last_resort = step.allowances, step.is_last_resort
        if self._extra > _EXTRA_SWEEPS * (1 if self._allowances is None else 2):
            self._renew()
        self.tol, self._changes, self._is_fresh, self._renewals = step.tol, [], False, 0
        self._rate = min(1.2 * self._rate, 1.0)  # So that it is measured again now and then.
        self.correction.fill(0.0)
        self._least_scales = np.full(len(self.scales), NEGLIGIBLE)

    def _renew(self) -> None:
        """Have the matrices made again, but for those that would come out the same."""
        for block in self._blocks:
            first, *others = block.equations
            if others or not first.has_constant_matrix or block.step != first.step:
                block.step = 0.0
        self._extra, self._changes, self._renewals = 0, [], self._renewals + 1

    def project(self, state: Array) -> None:
        for equation, row in zip(self._equations, state, strict=True):
            equation.sides.impose(row)

    def sweep(self, state: Array) -> float:
        graph, sample, self.sweeps = self.graph, self._sample, self.sweeps + 1
        sample.move_to(state, self.floored)
        if self.is_patient:
            self._renew()
        sizes, is_adaptive = np.zeros((len(state), 4)), self._allowances is not None
        shortest, longest = _ADAPTIVE_RANGE if is_adaptive else _STEP_RANGE
        for block in self._blocks:
            equations, step = block.equations, block.equations[0].step
            if not shortest * block.step < step < longest * block.step:
                is_outgrown = is_adaptive and 0 < block.step < step and block.has_inertia
                block.freeze(sample, self.floating, _AHEAD * step if is_outgrown else step)
                self._rate, self._is_fresh = 1.0, True
            found = block.solve([self._residual(e, state, sample) for e in equations])
            for equation, change in zip(equations, found, strict=True):
                n = equation.index
                if self.floating[n]:
                    change -= graph.integral(state[n, : graph.owned] + change) / graph.volume
                self.correction[n] = change
                size, below, above = apply_correction(state[n], self.correction[n])
                graph.halo.update(state[n])
                sample.forget(n)
                sizes[n] = size, max(below, above), equation.is_negative, interrupts.are_waiting()
        changes, scales, negative, interrupted = largest(graph.comm, sizes).T
        if interrupted.any():
            interrupts.deliver(graph.comm)
        if negative.any():
            name = self._equations[int(negative.argmax())].terms.name
            raise StepFailure(f"the diffusion or the time scale of {name} became negative")
        if not changes.max() < np.inf:
            spoilt = (
                b for b in self._blocks if any(changes[e.index] == np.inf for e in b.equations)
            )
            raise StepFailure(f"a value in the equation for {next(spoilt).names} is not finite")
        # A field that dies out within the step is judged against the size that it had.
        self._least_scales = np.maximum(self._least_scales, 1e-6 * np.maximum(scales, changes))
        self.scales = np.maximum(scales, self._least_scales)
        changes /= self.scales
        if self._renewals > _MOST_RENEWALS and changes.max() > 1e-2 and not self.is_patient:
            raise StepFailure(
                f"Newton's method is not converging, at a change of {changes.max():.2g}"
            )
        if self._allowances is None:
            return self._error(float(changes.max()))
        overall = np.maximum(self._changes_in_l2(state), changes / _LOCAL_EXCESS)
        overall = np.fmin(overall * self.tol / self._allowances, changes)
        return self._rough_error(float(overall.max()), float(changes.max()))

    def _changes_in_l2(self, state: Array) -> Array:
        """Those of the last sweep, relative to each field."""
        weights, units = self.graph.norm_weights, (1 / self.scales).tolist()
        squares = [
            [weighted_square(row, unit, weights) for row, unit in zip(rows, units, strict=True)]
            for rows in (self.correction, state)
        ]
        change, size = total(self.graph.comm, squares)
        return np.sqrt(change / size)

    def _rate_of(self, change: float) -> float:
        """Note a change, and return its ratio to the one before, or 0 for the first."""
        self._changes.append(change)
        if len(self._changes) == 1:
            return 0.0
        rate = change / max(self._changes[-2], 1e-300)
        self._rate = min(max(0.3 * self._rate, rate), 1.0)
        return rate

    def _error(self, change: float) -> float:
        """The error that is left after a sweep. An old matrix can hide it behind a small change."""
        rate = self._rate_of(change)
        self._extra += len(self._changes) > 2
        if change > _FAR:
            self._renew()
        elif rate > _SLOW and change > 1e-3 * self.tol and (change > 1e-2 or not self._is_fresh):
            self._renew()
            return max(change, 2 * self.tol)
        elif len(self._changes) == 1 and not self._is_fresh:
            return 30 * change
        return change

    def _rough_error(self, change: float, greatest: float) -> float:
        """The same in an adaptive step, where the rate of convergence is trusted."""
        rate = self._rate_of(change)
        self._extra += len(self._changes) > 2 and not self._is_fresh
        is_slow = rate > _ADAPTIVE_SLOW and change > self.tol
        if greatest > _FAR or (is_slow and (greatest > 1e-2 or not self._is_fresh)):
            self._renew()
            return change
        return change * min(2 * self._rate, 1.0)

    def _residual(self, equation: Equation, state: Array, sample: Sample) -> Array:
        graph, found = self.graph, equation.residual(state[equation.index], sample)
        if equation.sides.prescribed:
            found[equation.sides.owned] = 0.0
        if self.floating[equation.index]:
            found -= total(graph.comm, [found.sum()])[0] / graph.volume * graph.mass[: graph.owned]
        return found

    def accept(self, state: Array) -> Balance | None:
        if self._step is None:
            return Balance(none := np.empty(0), none, none, 0.0)
        self._sample.move_to(state, self.floored)
        return close_budgets(
            self._equations, self._integrals, self._step, state, self._sample, self.settings.repair
        )
