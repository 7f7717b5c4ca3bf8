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
        anderson.restart()
        best, best_at = np.inf, 0
        most = iteration.settings.max_iterations * (
            _UNACCELERATED_FACTOR if iteration.is_unaccelerated else 1
        )
        for count in range(1, most + 1):
            change = iteration.apply(state)
            if change <= tol and (balance := iteration.accept(state)):
                return balance
            if iteration.is_unaccelerated:
                continue
            if change < best / 2:
                best, best_at = change, count
            elif count - best_at >= _STALL:
                break
            if change > 0.1 and count < 10:  # This far from the solution, mixing misleads.
                anderson.restart()
            if anderson.mix(state, iteration.correction, iteration.scales):
                iteration.project(state)
        what = (
            f"the relative change ({change:.2g})" if change > tol else "the error in mass or sign"
        )
        raise StepFailure(f"after {count} iteration(s) {what} was above tol = {tol:g}")
