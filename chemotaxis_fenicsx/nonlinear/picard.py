"""The fixed-point loop of a step, with Anderson acceleration."""

import numpy as np

from ..discretisation.interface import Array
from ..linalg.anderson import Anderson
from ..settings import StepFailure
from .iteration import Iteration
from .mass_balance import Balance

# The loop has stalled when this many iterations have not halved its best change.
_STALL = 40
_UNACCELERATED_FACTOR = 10  # On `max_iterations`.


class Picard:
    """Iterates until the relative change, and the repair, are within the tolerance.

    With a Jacobian for its matrices, the same loop is Newton's method.
    """

    def __init__(self, iteration: Iteration) -> None:
        self._iteration, depth = iteration, iteration.settings.anderson_depth
        self._anderson = Anderson(iteration.graph, len(iteration.scales), depth)

    def solve(self, state: Array) -> Balance:
        """Turn the guess `state` into the solution of the posed step."""
        iteration, anderson, tol = self._iteration, self._anderson, self._iteration.tol
        iteration.project(state)
        if iteration.is_unaccelerated:
            return self._solve_damped(state)
        anderson.restart()
        best, best_at = np.inf, 0
        for count in range(1, iteration.settings.max_iterations + 1):
            change = iteration.apply(state)
            if change <= tol and (balance := iteration.accept(state)):
                return balance
            if change < best / 2:
                best, best_at = change, count
            elif count - best_at >= _STALL:
                break
            if change > 0.1 and count < 10:  # This far from the solution, mixing misleads.
                anderson.restart()
            if anderson.mix(state, iteration.correction, iteration.scales):
                iteration.project(state)
        raise self._failure(count, change)

    def _solve_damped(self, state: Array) -> Balance:
        """Against cycles, each node takes a share of its update, halved when that turns round."""
        iteration, shares, previous = self._iteration, np.ones_like(state), np.zeros_like(state)
        for count in range(most := _UNACCELERATED_FACTOR * iteration.settings.max_iterations):
            before = state.copy()
            change = iteration.apply(state)
            if change <= iteration.tol and (balance := iteration.accept(state)):
                return balance
            if count < most / 4:  # An edge that creeps gets there sooner without.
                continue
            update = state - before
            shares = np.minimum(shares * np.where(update * previous < 0, 0.5, 1.2), 1.0)
            state[:], previous = before + shares * update, update
        raise self._failure(most, change)

    def _failure(self, count: int, change: float) -> StepFailure:
        tol = self._iteration.tol
        what = (
            f"the relative change ({change:.2g})" if change > tol else "the error in mass or sign"
        )
        return StepFailure(f"after {count} iteration(s) {what} was above tol = {tol:g}")
