"""Takes a history one step further, in halves if it must."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ..discretisation.interface import Balance, Scheme, Step
from ..errors import SolverError
from ..linalg.vectors import magnitude
from ..parallel import largest
from ..settings import StepFailure
from .history import History
from .order_reduction import trend_has_ended
from .sdirk import staged_step

# After a step this many times shorter than the next, differences in time are mostly solver error.
_GREATEST_RATIO = 1e3
_MOST_PIECES = 2000
# A fixed step of order 3 or 4 needs past steps that are no more than this many times shorter.
_HIGH_ORDER_RATIO = 10.0


@dataclass
class Statistics:
    """Counts over the life of a simulation."""

    steps: int = 0
    iterations: int = 0
    linear_iterations: int = 0
    rejected_steps: int = 0
    halvings: int = 0
    largest_repair: float = 0.0
    mesh_changes: int = 0
    largest_transfer: float = 0.0
    moved_mass: float = 0.0


class Stepper:
    """Backward difference formulas on `scheme`, which is replaced when the mesh changes."""

    def __init__(self, scheme: Scheme) -> None:
        self.scheme, self.settings = scheme, scheme.settings
        self.statistics = Statistics()
        self.repair = 0.0  # Of the last attempt that succeeded.
        self.order = 1  # Of the last attempt.
        self._sweeps = 0  # Of the last attempt.
        self._degree = 0

    def _pose(
        self, history: History, step: float, tol: float, order: int
    ) -> tuple[Step, NDArray[np.float64]]:
        """A step of the highest order that can be had, and the masses that its start gains."""
        start, size, gains, self.order = history.states[0], step, np.zeros(len(history.masses)), 1
        for candidate in range(order, 1, -1):
            implicit, trends = history.formula(step, candidate)
            if posed := self.scheme.extrapolate(history, trends):
                (start, gains), size, self.order = posed, implicit, candidate
                break
        # The budget is a constant, so round-off cannot pile up.
        gains[self.scheme.conserved] = 0.0
        masses, time = history.masses + gains, history.time + step
        return Step(
            start, history.states[0], size, time, masses, history.greatest, tol, history.strain
        ), gains

    def attempt(
        self,
        history: History,
        step: float,
        tol: float | None = None,
        allowances: NDArray[np.float64] | None = None,
        latest: float = np.inf,
        is_last_resort: bool = False,
    ) -> History:
        """One step, or a `StepFailure`.

        Without a past that can be trusted it is backward Euler, solved from the last state.
        Adaptive steps, which bring their own `tol`, learn from their error whether it can be.
        The data are those of the step's end, or of the time `latest` if that is earlier.
        """
        scheme, highest = self.scheme, self.settings.highest_order(tol is not None)
        has_past = bool(history.steps) and step <= _GREATEST_RATIO * history.steps[0]
        misleads = (
            has_past
            and tol is None
            and trend_has_ended(history, history.formula(step, 2)[1][0], scheme)
        )
        has_past = has_past and not misleads
        order = highest if has_past else 1
        if highest > 2 and tol is not None:
            order = min(order, history.order, len(history.steps) or 1)
        elif highest > 2 and not misleads:
            shortest = min(history.steps[: highest - 1], default=0.0)
            if len(history.states) < highest or step > _HIGH_ORDER_RATIO * shortest:
                with suppress(StepFailure):  # A stage of a stiff decay can be negative.
                    state, balance = staged_step(history, step, self.settings.tol, self._solve)
                    return self._advanced(history, state, step, balance)
                order = 1
        posed, gains = self._pose(history, step, tol or self.settings.tol, order)
        if allowances is not None:
            posed = replace(posed, allowances=allowances)
        if is_last_resort and not all(scheme.has_inertia):
            posed = replace(posed, is_last_resort=True)
        if latest < posed.time:
            posed = replace(posed, time=latest)
        if not has_past:
            state = history.states[0].copy()
        elif highest > 2:
            state = history.combination(history.weights(step, min(self.order, len(history.steps))))
        else:
            state = self._predict(history, step)
        balance = self._solve(posed, state)
        return self._advanced(history, state, step, replace(balance, gains=gains + balance.gains))

    def _solve(self, step: Step, state: NDArray[np.float64]) -> Balance:
        before = self.scheme.work
        try:
            return self.scheme.solve(step, state)
        finally:
            self._sweeps, linear = (
                n - was for n, was in zip(self.scheme.work, before, strict=True)
            )
            self.statistics.iterations += self._sweeps
            self.statistics.linear_iterations += linear

    def _advanced(
        self, history: History, state: NDArray[np.float64], step: float, balance: Balance
    ) -> History:
        self.repair, highest = balance.repair, self.settings.time_order
        self.statistics.largest_repair = max(self.statistics.largest_repair, balance.repair)
        return history.advanced(state, step, balance, 4 if highest <= 2 else highest + 2)

    def _predict(self, history: History, step: float) -> NDArray[np.float64]:
        """Extrapolate in time, to the degree at which the terms of the series stop shrinking."""
        most = len(history.steps)
        while most and step > _GREATEST_RATIO * min(history.steps[:most]):
            most -= 1
        if self._sweeps != 1 or self._degree > most or self._degree == 0:
            weights = [history.weights(step, degree) for degree in range(most + 1)]
            terms = map(history.combination, np.diff(weights, axis=0, prepend=0))
            sizes = largest(self.scheme.graph.comm, [list(map(magnitude, term)) for term in terms])
            sizes = (sizes / np.maximum(sizes[0], 1e-300)).max(axis=1)
            sizes[0] = 1.0
            self._degree = 0
            while self._degree < most and sizes[self._degree + 1] < sizes[self._degree]:
                self._degree += 1
            if 0 < self._degree < most:
                self._degree -= 1  # The last term that shrank is as large as the error left.
        return history.combination(history.weights(step, self._degree))

    def advance(self, history: History, step: float) -> History:
        """A step of the given size. Where it does not converge, it is made of halves."""
        start, level, done, pieces = history.time, 0, 0, 0  # `done` counts pieces of this level.
        fluxes = np.zeros(len(history.fluxes))
        while done < 2**level:
            is_last = level == self.settings.max_halvings
            try:
                history = self.attempt(history, step / 2**level, is_last_resort=is_last)
            except StepFailure as failure:
                if is_last or pieces > _MOST_PIECES:
                    raise self.give_up(start, step, level, failure) from None
                self.statistics.halvings += 1
                level, done = level + 1, 2 * done
                continue
            fluxes += history.fluxes / 2**level
            done, pieces = done + 1, pieces + 1
            if done % 2 == 0 and (self._sweeps <= 20 or pieces % 16 < 2):
                level, done = level - 1, done // 2
        return replace(history, time=start + step, fluxes=fluxes)

    @staticmethod
    def give_up(time: float, step: float, halvings: int, failure: StepFailure) -> SolverError:
        return SolverError(
            f"The step of size {step:.6g} from t = {time:.6g} did not converge, after {halvings} "
            f"halving(s): {failure}. The state is that at t = {time:.6g}."
        )
