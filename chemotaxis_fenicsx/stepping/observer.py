"""Things that watch a run on a schedule, and may end it."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ..errors import InputError, number, whole_number

if TYPE_CHECKING:
    from ..simulation import RunResult, Simulation

# Times this close, relative to their size, are the same time.
SAME_TIME = 1e-12


@dataclass(frozen=True)
class Stop:
    """Returned by an observer to end the run: a keyword, and a sentence for people."""

    reason: str
    message: str = ""


class Observer:
    """Is called on every rank, at the start of a run and then on its schedule.

    The schedule is every multiple of `every` in simulated time, or the given `times`, or
    every `every_steps` steps. Without one it is each step. Steps land on scheduled times
    exactly. Subclass it and define `observe`, or pass a function of the simulation.
    """

    lands = True  # If false, steps are left alone, and the call follows the scheduled time.

    def __init__(
        self,
        action: Callable[["Simulation"], object] | None = None,
        *,
        every: float | None = None,
        times: Iterable[float] | None = None,
        every_steps: int | None = None,
    ) -> None:
        if sum(schedule is not None for schedule in (every, times, every_steps)) > 1:
            raise InputError("Give an observer one of every, times and every_steps.")
        self._action = action
        self.every = None if every is None else number("every", every, above=0)
        self.times = None if times is None else sorted(number("times", t) for t in times)
        self.every_steps = whole_number(
            "every_steps", 1 if every_steps is None else every_steps, at_least=1
        )

    def start(self, sim: "Simulation", t_end: float) -> None:
        """Called before the first step of each run."""

    def observe(self, sim: "Simulation") -> object:
        """Look at the simulation. Return a `Stop`, or a reason as a string, to end the run."""
        return None if self._action is None else self._action(sim)

    def finish(self, sim: "Simulation", result: "RunResult") -> None:
        """Called when a run ends, also if a step has failed."""

    def close(self) -> None:
        """Called last, whatever has happened, to release what `start` took. Not collective."""

    def next_time(self, after: float) -> float:
        """The first scheduled time after `after`. Infinity if there is none."""
        after += SAME_TIME * abs(after)
        if self.every is not None:
            # Rounding gives the time as people write it: 0.3, and not 0.30000000000000004.
            return float(f"{(math.floor(after / self.every) + 1) * self.every:.15g}")
        return next((time for time in self.times or () if time > after), math.inf)

    def is_due(self, before: float | None, now: float, steps: int) -> bool:
        """Whether to observe after the step from `before` to `now`, or at the start of a run."""
        if before is None:
            return self.times is None or any(math.isclose(t, now) for t in self.times)
        if self.every is None and self.times is None:
            return steps % self.every_steps == 0
        return self.next_time(before) <= now + SAME_TIME * abs(now)


class _EachStep(Observer):
    """A plain function among the observers: called after each step, but not at the start."""

    def is_due(self, before: float | None, now: float, steps: int) -> bool:
        return before is not None


def as_observer(candidate: object) -> Observer:
    if isinstance(candidate, Observer):
        return candidate
    if not callable(candidate) or isinstance(candidate, type):
        raise InputError(f"{candidate!r} is not an Observer or a function of the simulation.")
    return _EachStep(candidate)
