"""The modified Newton method: when a Jacobian is made anew, and what error an old one hides."""

from collections.abc import Iterable

from ..discretisation.interface import Array, Linearisation, Step
from ..settings import StepFailure

# A Jacobian serves steps between these multiples of its own. From twice, it would diverge.
_SHORTEST, _LONGEST = 0.4, 1.7
# When adaptive steps outgrow a Jacobian, the next one is made for this multiple of them.
_AHEAD = 1.6
# It is made anew once it has cost this many more iterations, or shrinks the error by less.
_EXTRA_ITERATIONS, _SLOW = 30, 0.6
# After a relative change of the first size no Jacobian is kept, and above the second no slow one.
_FAR, _ROUGH = 0.2, 1e-2
_MOST_RENEWALS = 8


class JacobianReuse:
    """Watches the rate of convergence. `matrices` are those that the current step uses."""

    def __init__(self) -> None:
        self._rate, self._extra, self._upwinds = 1.0, 0, False

    def begin(self, step: Step, matrices: Iterable[Linearisation]) -> None:
        self._step, self._matrices, self._renewals = step, list(matrices), 0
        if self._extra > _EXTRA_ITERATIONS or self._upwinds != step.upwinds:
            self.renew()
        self._changes: list[float] = []  # Since the Jacobians were made, in this step.
        self._is_fresh, self._upwinds = False, step.upwinds
        self._rate = min(1.2 * self._rate, 1.0)  # So that it is measured again now and then.

    def renew(self) -> None:
        """Have the Jacobians made again, but for those that would come out the same."""
        for matrix in self._matrices:
            matrix.step *= matrix.is_constant and matrix.step == self._step.size
        self._extra, self._changes, self._renewals = 0, [], self._renewals + 1

    def keep_current(self, matrix: Linearisation, state: Array, has_inertia: bool) -> None:
        size = self._step.size
        if not _SHORTEST * matrix.step < size < _LONGEST * matrix.step:
            is_outgrown = self._step.tolerances is not None and 0 < matrix.step < size
            matrix.factorise(state, _AHEAD * size if is_outgrown and has_inertia else size)
            self._rate, self._is_fresh = 1.0, True

    def error(self, change: float, greatest: float, is_unaccelerated: bool) -> float:
        """What is left after a `change` in the step's norm, and of `greatest` at any node."""
        if is_unaccelerated:
            self.renew()
            return change
        if self._renewals > _MOST_RENEWALS and greatest > _ROUGH:
            raise StepFailure(f"Newton's method is not converging, at a change of {greatest:.2g}")
        self._changes.append(change)
        count, tol, rate = len(self._changes), self._step.tol, 0.0
        if count > 1:
            rate = change / max(self._changes[-2], 1e-300)
            self._rate = min(max(0.3 * self._rate, rate), 1.0)
        self._extra += count > 2 and not self._is_fresh
        is_adaptive = self._step.tolerances is not None
        is_slow = rate > _SLOW and change > (tol if is_adaptive else 1e-3 * tol)
        if greatest > _FAR or (is_slow and (greatest > _ROUGH or not self._is_fresh)):
            self.renew()
            return max(change, 2 * tol)
        if is_adaptive:  # There the rate is trusted.
            return change * min(2 * self._rate, 1.0)
        return 30 * change if count == 1 and not self._is_fresh else change
