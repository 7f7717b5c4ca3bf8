"""The protocol of those who watch a run."""

from collections.abc import Callable, Iterable
from typing import Any

from ..errors import InputError
from ..timestepping.schedule import Scheduled
from .result import RunResult

type Watched = Any  # A `Simulation`, which is built on this module.


class Observer(Scheduled):
    """Is called on every rank, at the start of a run and then on its schedule.

    The schedule is every multiple of `every` in simulated time, or the given `times`, or
    every `every_steps` steps. Without one it is each step. Steps land on scheduled times
    exactly. Subclass it and define `observe`, or pass a function of the simulation.
    """

    may_steer = True  # If false, it is known to leave the model alone.
    lands = True  # If false, steps are left alone, and the call follows the scheduled time.

    def __init__(
        self,
        action: Callable[[Watched], object] | None = None,
        *,
        every: float | None = None,
        times: Iterable[float] | None = None,
        every_steps: int | None = None,
    ) -> None:
        super().__init__(every, times, every_steps)
        self._action = action

    def start(self, sim: Watched, t_end: float) -> None:
        """Called before the first step of each run."""

    def observe(self, sim: Watched) -> object:
        """Look at the simulation. Return a `Stop`, or a reason as a string, to end the run."""
        return None if self._action is None else self._action(sim)

    def before_event(self, sim: Watched) -> None:
        """Called with the state just before an event. `observe` sees the state after it."""

    def finish(self, sim: Watched, result: RunResult) -> None:
        """Called when a run ends, also if a step has failed."""

    def close(self) -> None:
        """Called last, whatever has happened, to release what `start` took. Not collective."""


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
