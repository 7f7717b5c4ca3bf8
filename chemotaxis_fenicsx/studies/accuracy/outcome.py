"""What is claimed of a run that was asked for an accuracy."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ...simulation import RunResult, Simulation
from ...text import percent
from .ladder import Ladder, Verdict
from .meshes import Meshes
from .snapshots import Reference, Snapshot
from .trials import Trials
from .wording import OF_THE_SHAPE

# The search aims at this share of the accuracy. The rest is for the run that writes the results,
# whose steps land on other times.
_AIM = 0.8
_FIRST_RTOL = 0.6  # Over the accuracy.


@dataclass(frozen=True)
class Outcome:
    """The entries that a summary gains. An error that is not known is infinite."""

    estimated_error: float
    accuracy_reached: bool
    accurate_until: float | None
    accuracy_message: str


class Search:
    """Climbs the ladder until it has a `verdict`."""

    def __init__(self, trials: Trials, accuracy: float, say: Callable[[str], None]) -> None:
        self._trials, self._accuracy, self._meshes = (
            trials,
            accuracy,
            Meshes(trials.subject, accuracy),
        )
        self._ladder, self._say = (
            Ladder(trials, self._meshes, _FIRST_RTOL * min(accuracy, 0.02), say),
            say,
        )

    def climb(self) -> Verdict:
        self._say(f"Looking for settings with an error below {percent(self._accuracy)}.")
        return self._ladder.climb(lambda _: _AIM * self._accuracy)

    def outcome(self, further: float = 0.0, obstacle: str = "") -> Outcome:
        """Of a run that is `further` from the best one."""
        verdict, accuracy, subject = self._ladder.verdict, self._accuracy, self._trials.subject
        error, what = (
            verdict.error + further,
            "the worst field" if verdict.blow_up_time is None else "the blow-up time",
        )
        is_reached, until = error <= accuracy and not obstacle, None
        words = [f"The error of {what} is estimated at {percent(error)}."]
        if not math.isfinite(error):
            words = ["The error could not be estimated."]
        if verdict.blow_up_time is None and len(verdict.errors) == len(self._trials.times):
            until = _last_within(self._trials.times, verdict.errors.max(axis=1) <= accuracy)
        if not is_reached:
            cause = obstacle or verdict.obstacle or "The last run differs from those before it."
            words = [f"An accuracy of {percent(accuracy)} was not reached. {cause}", *words]
            if until is not None and until < subject.times[1]:
                words.append(f"It holds up to t = {until:.6g}. Later, the solution may be chaotic.")
            else:
                until = None
        if subject.shape is None and subject.dimension > 1:
            words.append(OF_THE_SHAPE)
        return Outcome(error, is_reached, until, " ".join(words))

    def outcome_of(self, sim: Simulation, result: RunResult) -> Outcome:
        """Of another run with the best settings."""
        verdict = self._ladder.verdict
        if verdict.blow_up_time is not None and result.blow_up_time is not None:
            span = verdict.blow_up_time - self._trials.subject.times[0]
            return self.outcome(abs(result.blow_up_time - verdict.blow_up_time) / span)
        best = self._trials.run(verdict.choice) if math.isfinite(verdict.error) else None
        if verdict.blow_up_time is not None or result.reason not in ("t_end", "steady_state"):
            return self.outcome(math.inf, result.message)
        if best is None:
            return self.outcome()
        return self.outcome(float(Reference(best.snapshots[-1]).distance(Snapshot.of(sim)).max()))


def _last_within(times: Sequence[float], is_within: np.ndarray) -> float | None:
    return times[np.flatnonzero(is_within)[-1]] if is_within.any() else None
