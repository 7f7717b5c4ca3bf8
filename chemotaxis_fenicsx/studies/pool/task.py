"""What one process does with one case. However that ends, the answer is an `Outcome`."""

import gc
import json
import math
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, Protocol

from mpi4py import MPI

from ...cases.case import Case
from ...cases.setup import build_simulation
from ...errors import AccuracyWarning, InputError, SolverError
from ...results.folder import SUMMARY
from ...simulation import Observer, Simulation, Stop
from ..accuracy.job import run_as_asked
from .inputs import SweptCase

type Outcome = dict[str, Any]  # The entries of summary.json, or only `reason` and `message`.

UNFINISHED = frozenset({"pending", "interrupted"})
PULSE = 0.2  # Seconds between two signs of life.
_COLLECT_EVERY = 2.0


class Pulse(Observer):
    """Hands the share of the run that is done to `report` a few times a second."""

    may_steer = False

    def __init__(self, report: Callable[[float], Stop | None]) -> None:
        super().__init__()
        self._report, self._end, self._last = report, math.inf, -math.inf

    def start(self, sim: Simulation, t_end: float) -> None:
        self._end = t_end

    def observe(self, sim: Simulation) -> Stop | None:
        if (now := time.monotonic()) < self._last + PULSE:
            return None
        self._last = now
        return self._report(sim.t / self._end)


type Task = Case | Callable[[Pulse], Outcome]  # A function must be one that can be pickled.


class Tally(Protocol):
    """Hears, on rank 0, how the tasks go."""

    def note(self, name: str, news: float | Outcome) -> None:
        """The share of a task that is done, or its outcome."""

    def refresh(self) -> None:
        """Called a few times a second."""


def failure(message: str) -> Outcome:
    return {"reason": "failed", "message": message}


def saved_outcome(folder: Path) -> Outcome | None:
    try:
        summary = json.loads((folder / SUMMARY).read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return None
    return summary if isinstance(summary, dict) and {"reason", "message"} <= {*summary} else None


def final_outcome(folder: Path) -> Outcome | None:
    """That of a run which has nothing left to do. A solver that failed would fail again."""
    outcome = saved_outcome(folder)
    return None if outcome is None or outcome["reason"] in UNFINISHED else outcome


class Runner:
    """Runs cases one after another, in this process alone."""

    def __init__(self) -> None:
        self._collected = time.monotonic()

    def try_out(self, case: Case) -> Outcome:
        """Build the simulation, which checks the case and compiles what it needs."""
        with warnings.catch_warnings(
            record=True, action="always", category=AccuracyWarning
        ) as caught:
            try:
                build_simulation(case, MPI.COMM_SELF)
            except Exception as error:
                return failure(_cause(error)) | {"refused": isinstance(error, InputError)}
        self._collect()
        return {"reason": "usable", "warnings": [str(warning.message) for warning in caught]}

    def run(self, case: Task, folder: Path, pulse: Pulse) -> Outcome:
        """Start the run in `folder`, or go on with it. Its warnings go to its summary."""
        self._collect()
        with warnings.catch_warnings(record=True, action="always", category=AccuracyWarning):
            try:
                if not isinstance(case, Case):
                    return case(pulse)
                if isinstance(case, SweptCase):
                    case.check_files()
                run_as_asked(
                    case,
                    MPI.COMM_SELF,
                    folder,
                    resume=True,
                    overwrite=False,
                    say=lambda _: None,
                    progress=pulse,
                )
            except Exception as error:
                return final_outcome(folder) or failure(_cause(error))
        return saved_outcome(folder) or failure(f"Its {SUMMARY} cannot be read.")

    def _collect(self) -> None:
        """Old simulations hold memory and MPI communicators, of which Python knows nothing."""
        if time.monotonic() > self._collected + _COLLECT_EVERY:
            gc.collect()
            self._collected = time.monotonic()


def _cause(error: Exception) -> str:
    if isinstance(error, InputError | SolverError):
        return str(error)
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}."
    if isinstance(error, MemoryError):
        return "Out of memory. Use a coarser mesh, or fewer --jobs."
    return f"{type(error).__name__}: {error}"
