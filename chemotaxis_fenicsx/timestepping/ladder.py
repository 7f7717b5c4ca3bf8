"""The few sizes of step for which IMEX steps have matrices. Each is twice the last."""

import math

from .history import History

# By order, a constant step over the size of the implicit step that its formula poses.
_GAMMA = {1: 1.0, 2: 3 / 2, 3: 11 / 6, 4: 25 / 12}
# A matrix serves steps from half this multiple of its own up to it. At order 3, the stiffest modes
# are stable from 1/2 to 8/7.
_LONGEST = 1.08


class Ladder:
    """While the first steps climb to their order, only every other rung is used."""

    def __init__(self, highest_order: int) -> None:
        self._anchor, self._top, self._is_climbing = 0.0, min(highest_order, 3), True

    def rung(self, history: History, step: float, order: int, is_adaptive: bool) -> float:
        """The size of the implicit step whose matrices serve this step."""
        size = step / _GAMMA[order]
        self._anchor = self._anchor or size
        self._is_climbing = (
            is_adaptive and order < self._top and (self._is_climbing or not history.steps)
        )
        stride = 2 if self._is_climbing else 1
        return self._anchor * 2.0 ** (
            stride * math.ceil(math.log2(size / self._anchor / _LONGEST) / stride)
        )

    def snapped(self, history: History, step: float, order: int) -> float:
        """The longest step of this order on a rung, up to `step`."""
        if (self._is_climbing and order < self._top) or not self._anchor:
            return step
        unit = _GAMMA[order] * self._anchor
        return unit * 2.0 ** math.floor(math.log2(step / unit) + 1e-9)

    def next_step(self, history: History, proposal: float, order: int, factor: float) -> float:
        """After an accepted step that was proposed so, and whose error allows `factor` times it."""
        size = history.steps[0]
        if self._is_climbing and order < self._top:
            return min(size * factor, 2 * max(size, proposal))
        is_level = max(history.steps[:order]) < 1.3 * min(history.steps[:order])
        most = (
            2.3 * max(size, proposal)
            if is_level or self._is_climbing
            else 1.3 * max(size, proposal)
        )
        return self.snapped(history, min(size * max(factor, 1.0), most), order)
