"""Chooses between IMEX steps and implicit ones, from what the steps themselves show."""

import math

# Implicit steps pay if they are this many times longer.
_COST = 3.0
# IMEX steps end once they have wasted this many of their own, which is about the cost of a change.
_PATIENCE = 30.0
# The waste of a step that was rejected for instability, of one that had to stay far shorter than
# its error allows, and of one that zigzags. Any other step makes up for a little.
_UNSTABLE, _HELD, _ROUGH, _RELIEF = 8.0, 3.0, 0.5, 0.25
# To correct the sign costs more than an IMEX step, so the fewer implicit ones then win.
_CORRECTED = 15.0
# Implicit steps get this many steps to grow. What has failed is tried again after the second count.
_TO_GROW, _WAIT = 6, 40


class Switch:
    """Each change that did not pay doubles the time to the next, which bounds their cost.

    IMEX steps should stay below `ceiling`, since one of about that size has lately been unstable.
    """

    def __init__(self) -> None:
        self.is_imex, self.ceiling = True, math.inf
        self._waste, self._patience, self._wait = 0.0, _PATIENCE, _WAIT
        self._limit = 0.0  # The last IMEX step before the implicit ones.
        self._count = 0  # The steps since the method or the ceiling changed.
        self._is_trial = False

    def note(
        self, size: float, factor: float, is_accepted: bool, is_rough: bool, is_corrected: bool
    ) -> None:
        """Count a step whose error allows `factor` times its size."""
        self._count += 1
        if self.is_imex:
            waste = self._waste_of(size, factor, is_accepted, is_rough)
            self._waste = max(self._waste + (_CORRECTED if is_corrected else waste), 0.0)
            if self._is_trial and self._waste >= _UNSTABLE:
                self.give_up(self._limit)
            elif self._waste >= self._patience:
                self.give_up(size if is_accepted else size / 2)
        elif is_accepted and not is_corrected and self._count >= _TO_GROW:
            if size < _COST * self._limit:
                self._patience *= 2
                self._resume(is_trial=False)
            elif self._count >= self._wait:
                self._wait *= 2
                self._resume(is_trial=True)

    def _waste_of(self, size: float, factor: float, is_accepted: bool, is_rough: bool) -> float:
        if self._count > _WAIT:
            self.ceiling, self._is_trial = math.inf, False
        if is_rough and not is_accepted:
            if self._waste > _ROUGH:  # A lone one may come from a change of size.
                self.ceiling, self._count = 0.8 * size, 0
            return _UNSTABLE
        if factor > _COST and 2 * size > self.ceiling:
            return _HELD
        return _ROUGH if is_rough and factor < 2 else -_RELIEF

    def give_up(self, limit: float = 0.0) -> None:
        """Go to implicit steps. Those are worth their cost if far longer than `limit`."""
        self.is_imex, self._limit, self._count, self.ceiling = False, limit, 0, math.inf

    def _resume(self, is_trial: bool) -> None:
        self.is_imex, self._is_trial, self._waste, self._count = True, is_trial, 0.0, 0
