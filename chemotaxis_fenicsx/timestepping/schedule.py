"""When an observer is due, and when two times are the same."""

import math
from collections.abc import Iterable

from ..errors import InputError, number, whole_number


def slack(time: float, origin: float) -> float:
    """Times this close to `time` are the same time, in a simulation that began at `origin`."""
    return 1e-12 * abs(time - origin) + 4 * math.ulp(time)


class Scheduled:
    """Every multiple of `every` in simulated time, the given `times`, or every few steps."""

    origin = 0.0  # A run sets this to the time at which its simulation began.

    def __init__(
        self, every: float | None, times: Iterable[float] | None, every_steps: int | None
    ) -> None:
        if sum(schedule is not None for schedule in (every, times, every_steps)) > 1:
            raise InputError("Give an observer one of every, times and every_steps.")
        self.every = None if every is None else number("every", every, above=0)
        self.times = None if times is None else sorted(number("times", t) for t in times)
        self.every_steps = whole_number(
            "every_steps", 1 if every_steps is None else every_steps, at_least=1
        )

    def next_time(self, after: float) -> float:
        """The first scheduled time after `after`. Infinity if there is none."""
        after += slack(after, self.origin)
        if self.every is None:
            return next((time for time in self.times or () if time > after), math.inf)
        time = (math.floor(after / self.every) + 1) * self.every
        # Rounding gives the time as people write it: 0.3, and not 0.30000000000000004.
        written = float(f"{time:.15g}")
        return written if abs(written - time) < slack(time, self.origin) / 2 else time

    def is_due(self, before: float | None, now: float, steps: int) -> bool:
        """Whether to observe after the step from `before` to `now`, or at the start of a run."""
        near = slack(now, self.origin)
        if before is None:
            return self.times is None or any(abs(time - now) <= near for time in self.times)
        if self.every is None and self.times is None:
            return steps % self.every_steps == 0
        return self.next_time(before) <= now + near
