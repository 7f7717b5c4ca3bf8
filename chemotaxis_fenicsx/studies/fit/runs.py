"""The simulations of a fit: each done once, kept on disk, and spread over the pool.

The search is deterministic. So a fit that is resumed just starts again, and finds its runs done.
"""

import hashlib
import json
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

from mpi4py import MPI

import numpy as np

from ...parallel import collectively
from ..pool.cores import usable_cores
from ..pool.ranks import Ranks
from ..pool.task import UNFINISHED, Outcome
from ..pool.workers import Workers
from .trial import Experiment, Level, Trial

# A run is given up after this many steps. Once one has succeeded, after the greater of the second
# number and a multiple of its steps.
_MOST_STEPS, _FEWEST_ALLOWED, _CRAWL = 50_000, 2000, 30
# Workers take seconds to start, so a fit goes without them until its runs have taken this long.
_SECONDS_ALONE = 5.0
_SILENCE = 5.0


class Interrupted(Exception):
    """Its argument is the number of the signal."""


@dataclass(frozen=True)
class Prediction:
    """Of all experiments. `values` is None if one has failed, for the `cause`."""

    values: Any
    effort: list[int]
    nodes: int = 0
    cause: str = ""


def serve(comm: MPI.Comm) -> None:
    """What the other ranks do while rank 0 fits."""
    team = Ranks(comm)
    while batch := _next_batch(comm, None):
        team.run(batch[0], batch[1], None)  # type: ignore[arg-type]


def _next_batch(comm: MPI.Comm, batch: Any) -> Any:
    with collectively(comm, patient=True):
        pass
    return comm.bcast(batch)


class Runs:
    """It lives on rank 0. `count` is that of the distinct simulations asked for."""

    def __init__(
        self, folder: Path, comm: MPI.Comm, jobs: int | None, say: Callable[[str], None]
    ) -> None:
        self._folder, self._comm, self._jobs, self._say = folder, comm, jobs, say
        self._team: Ranks | Workers = Ranks(comm)
        self._seen: dict[str, str] = {}  # The cause of each run's failure, or "".
        self._most_steps: dict[Level, int] = {}
        self._seconds, self._began = 0.0, time.monotonic()
        self._spoke, self.stage = self._began, ""
        self.signal: Callable[[], int] = int

    @property
    def count(self) -> int:
        return len(self._seen)

    @property
    def failures(self) -> list[str]:
        return [cause for cause in self._seen.values() if cause]

    def predict(
        self,
        experiments: Sequence[Experiment],
        requests: Sequence[tuple[Mapping[str, float], Level]],
    ) -> list[Prediction]:
        trials = [
            [
                Trial(each, {**values}, level, self._most_steps.get(level, _MOST_STEPS))
                for each in experiments
            ]
            for values, level in requests
        ]
        tasks = {_name(trial): trial for group in trials for trial in group}
        self._outcomes = {name: found for name in tasks if (found := self._stored(name))}
        if missing := {name: trial for name, trial in tasks.items() if name not in self._outcomes}:
            self._run(missing)
        self._seen |= {name: self._outcomes[name].get("message", "") for name in tasks}
        return [self._joined(group) for group in trials]

    def _joined(self, trials: list[Trial]) -> Prediction:
        outcomes = [self._outcomes[_name(trial)] for trial in trials]
        for outcome in (outcome for outcome in outcomes if "values" not in outcome):
            return Prediction(None, [], cause=outcome["message"])
        steps = max(outcome["effort"][0] for outcome in outcomes)
        self._most_steps.setdefault(trials[0].level, max(_CRAWL * steps, _FEWEST_ALLOWED))
        effort = [count for outcome in outcomes for count in outcome["effort"]]
        values = np.concatenate([outcome["values"] for outcome in outcomes])
        return Prediction(values, effort, max(outcome["nodes"] for outcome in outcomes))

    def _run(self, tasks: dict[str, Trial]) -> None:
        size, start = self._jobs or usable_cores(), time.monotonic()
        is_due = self._jobs is not None or self._seconds > _SECONDS_ALONE
        if is_due and size > 1 == self._comm.size and isinstance(self._team, Ranks):
            self._team = Workers(size, stay=True)
        if self._comm.size > 1:
            _next_batch(self._comm, (self._folder, tasks))
        if number := self._team.run(self._folder, tasks, self) or self.signal():
            raise Interrupted(number)
        self._seconds += time.monotonic() - start

    def _stored(self, name: str) -> Outcome | None:
        with (
            suppress(OSError, ValueError, EOFError, LookupError, BadZipFile),
            np.load(self._folder / f"{name}.npz") as file,
        ):
            return {key: file[key] if key == "values" else file[key].tolist() for key in file}
        return None

    def note(self, name: str, news: float | Outcome) -> None:
        if isinstance(news, dict) and news["reason"] not in UNFINISHED:
            self._outcomes[name] = news
            np.savez(self._folder / f"{name}.npz", **news)  # One that is cut short does not load.

    def refresh(self) -> None:
        if (now := time.monotonic()) > self._spoke + _SILENCE:
            self._spoke = now
            self._say(f"  {self.stage}: {self.count} runs so far, in {now - self._began:.0f} s")

    def close(self) -> None:
        self._team.close()


def dismiss(comm: MPI.Comm) -> None:
    """Let the other ranks go on from `serve`."""
    if comm.size > 1:
        _next_batch(comm, None)


def _name(trial: Trial) -> str:
    text = json.dumps([trial.experiment.identity, trial.values, trial.level])
    return hashlib.sha256(text.encode()).hexdigest()[:24]
