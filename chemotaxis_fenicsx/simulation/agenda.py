"""When the events of a simulation are due."""

import math
from collections.abc import Callable

import numpy as np

from ..errors import SolverError
from ..timestepping.history import History
from ..timestepping.schedule import slack
from .events import Row, Rule

type Log = tuple[tuple[float, int], ...]  # The time and the number of each event so far.

# A condition's time is found to this share of its step. It keeps triggering itself if it comes
# again within the second share, this many times in a row.
_PRECISION, _AT_ONCE, _MOST_REPEATS = 1e-7, 1e-5, 3


class Agenda:
    """The events of one simulation. It needs only its `log` to go on after a restart.

    `row` gives the diagnostics of the current state, which are the same on all ranks.
    """

    def __init__(self, rules: list[Rule], origin: float) -> None:
        self.rules, self._origin = rules, origin
        self.log: Log = ()
        self.row: Callable[[], Row] = dict
        self._conditions = [n for n, rule in enumerate(rules) if rule.event.when is not None]
        self._margins: dict[int, float] = {}  # At the last state that was accepted.
        self._looked = self._expected = math.inf  # When that was, and when one may turn.
        self._repeats = [0] * len(rules)

    def next_time(self, after: float) -> float:
        after += slack(after, self._origin)
        return min((rule.next_time(after, self._origin) for rule in self.rules), default=math.inf)

    def _look(self) -> dict[int, float]:
        row = self.row() if self._conditions else {}
        return {n: self.rules[n].margin(row) for n in self._conditions}

    def arm(self) -> None:
        """Take the current state as the one from which a condition may turn true."""
        self._margins = self._look()

    def is_awaited(self, now: float, end: float) -> bool:
        """Whether an event is due by the `end`, or a condition is heading for it."""
        return min(self.next_time(now), self._expected) <= end

    def already_true(self) -> list[str]:
        return [self.rules[n].name for n, margin in self._margins.items() if margin > 0]

    def _rise(self, margins: dict[int, float]) -> float:
        """The greatest margin of the conditions that were false. A probe may have no value."""
        armed = (m for n, m in margins.items() if self._margins[n] <= 0 and not math.isnan(m))
        return max(armed, default=-math.inf)

    def first_crossing(
        self, times: tuple[float, float], go_to: Callable[[float], History]
    ) -> History | None:
        """After a step between these times, the first state in which a condition has turned true.

        `go_to` takes the step again to an earlier time, and makes that the current state.
        """
        if not self._conditions or (last := self._rise(self._look())) <= 0:
            return None
        from scipy.optimize import brentq

        (start, end), found = times, dict[float, History]()
        known = {start: self._rise(self._margins), end: last}
        precision = max(_PRECISION * (end - start), 8 * slack(end, self._origin))

        def rise(time: float) -> float:
            if time not in known:
                history = go_to(max(time, start + precision))
                known[time] = self._rise(self._look())
                if known[time] > 0 and time < min(found, default=end):
                    found.clear()
                    found[time] = history
            return float(np.clip(known[time], -1e300, 1e300)) or -1e-300

        if end - start > 2 * precision:
            brentq(rise, start, end, xtol=precision, maxiter=200, disp=False)
        return next(iter(found.values()), None)

    def take_due(self, now: float, step: float) -> list[int]:
        """The events that must happen now: those of the clock, and conditions that have turned.

        `step` is the length that the last step would have had without them.
        """
        near, margins = slack(now, self._origin), self._look()
        done = [n for time, n in self.log[-2 * len(self.rules) :] if abs(time - now) <= near]
        turned = [n for n, margin in margins.items() if self._margins[n] <= 0 < margin]
        if now > self._looked:
            rises = ((m, m - self._margins[n]) for n, m in margins.items())
            waits = (-m / rise * (now - self._looked) for m, rise in rises if m <= 0 < rise)
            self._expected = now + min(waits, default=math.inf)
        self._margins, self._looked = margins, now
        for n in turned:
            last = next((time for time, m in reversed(self.log) if m == n), -math.inf)
            is_hasty = now - last <= max(_AT_ONCE * step, 1e3 * near)
            self._repeats[n] = (self._repeats[n] + 1) * is_hasty
            if n in done or self._repeats[n] >= _MOST_REPEATS:
                raise SolverError(
                    f"{self.rules[n].name} keeps triggering itself at t = {now:.6g}: its condition "
                    "turns true again at once. Let it set the fields well away from the condition."
                )
        timed = [
            n
            for n, rule in enumerate(self.rules)
            if n not in done and rule.next_time(now - near, self._origin) <= now + near
        ]
        return sorted(turned + timed)
