"""The steps and orders of IMEX steps. Few sizes have matrices: the rungs, each twice the last."""

import math

from .formulas import step_factor
from .history import History

# By order, a constant step over the size of the implicit step that its formula poses.
_GAMMA = {1: 1.0, 2: 3 / 2, 3: 11 / 6, 4: 25 / 12}
# A matrix serves steps from half this multiple of its own up to it. The stiffest modes are stable
# from 1/2 to 8/7 of it at order 3, and from 4/5 to 16/15 at order 4.
_LONGEST = 1.06
# Order 4 is the least stable. It must cut the error to this share, and stay close to its rung.
_GAIN_OF_FOUR, _STRETCH_OF_FOUR = 0.3, 1.24


class Ladder:
    """While the first steps climb to order 3, they lie between rungs, and use every other one."""

    def __init__(self, highest_order: int) -> None:
        self._anchor, self._highest, self._is_climbing = 0.0, highest_order, True
        self.stretch = 1.0  # The last rung, over the size that it served.

    def _climbs_at(self, order: int) -> bool:
        return self._is_climbing and order < min(self._highest, 3)

    def rung(self, history: History, step: float, order: int, is_adaptive: bool) -> float:
        """The size of the implicit step whose matrices serve this step."""
        size = step / _GAMMA[order]
        if not is_adaptive:
            return size
        self._anchor = self._anchor or size
        self._is_climbing = self._is_climbing or not history.steps
        self._is_climbing = self._climbs_at(order)
        stride = 2 if self._is_climbing else 1
        level = math.ceil(math.log2(size / self._anchor / _LONGEST) / stride)
        self.stretch = (rung := self._anchor * 2.0 ** (stride * level)) / size
        return rung

    def snapped(self, step: float, order: int) -> float:
        """The longest step of this order on a rung, up to `step`."""
        if self._climbs_at(order) or not self._anchor:
            return step
        unit = _GAMMA[order] * self._anchor
        return unit * 2.0 ** math.floor(math.log2(step / unit) + 1e-9)

    def next_order(self, errors: dict[int, float], order: int) -> int:
        """From the `errors` that an accepted step has, or would have, at each order."""
        factors = {q: step_factor(error, q) for q, error in errors.items()}
        if order == 4:
            return 4 if errors[4] < errors[3] and self.stretch < _STRETCH_OF_FOUR else 3
        if order < self._highest and order + 1 in errors:
            if order < 3 and factors[order + 1] >= min(factors[order], 1.5):
                return order + 1
            is_steady = self.stretch < _STRETCH_OF_FOUR
            if order == 3 and is_steady and errors[4] < _GAIN_OF_FOUR * errors[3]:
                return 4
        return order - 1 if order > 1 and factors[order - 1] > 1 > factors[order] else order

    def next_step(self, history: History, proposal: float, order: int, factor: float) -> float:
        """After an accepted step that was proposed so, and whose error allows `factor` times it.

        Steps climb a rung only once the formula has forgotten the last change.
        """
        size, last = history.steps[0], history.steps[:order]
        if self._climbs_at(order):
            return min(size * factor, 2 * max(size, proposal))
        may_climb = self._is_climbing or max(last) < 1.3 * min(last)
        most = (2.3 if may_climb else 1.3) * max(size, proposal)
        # A higher order takes a slightly longer step on the same rung.
        return self.snapped(min(size * max(factor, 1.14), most), order)
