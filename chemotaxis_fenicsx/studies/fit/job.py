"""Runs a fit, from its case file to its folder. Rank 0 leads, and all ranks take runs."""

import json
import shlex
import warnings
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpi4py import MPI

from ...errors import AccuracyWarning, InputError, SolverError, warn, whole_number
from ...parallel import collectively
from ...results.folder import locked
from ..pool.interruption import Interruption
from . import folder as folders
from .findings import find
from .problem import read_problem
from .runs import Interrupted, Runs, dismiss, serve
from .trial import forget_simulations
from .wording import doubts, remarks

_WORLD = MPI.COMM_WORLD

type Say = Callable[[str], None]


@dataclass(frozen=True)
class Options:
    starts: int
    profiles: bool
    jobs: int | None
    resume: bool
    overwrite: bool

    def __post_init__(self) -> None:
        whole_number("starts", self.starts, at_least=1)
        if self.resume and self.overwrite:
            raise InputError("A fit can be resumed or overwritten, but not both.")
        if self.jobs is not None:
            whole_number("jobs", self.jobs, at_least=1)
            if _WORLD.size > 1:
                raise InputError(
                    "Under mpirun each rank takes one run at a time. Leave out --jobs."
                )


def run_fit(
    source: str,
    overrides: Sequence[str],
    measurements: Any,
    out: Path | None,
    options: Options,
    say: Say,
) -> dict[str, Any] | int:
    """All ranks call this. It returns the findings, or the signal that has stopped it."""
    found: Any = None
    with Interruption() as interruption:
        try:
            if _WORLD.rank > 0:
                serve(_WORLD)
            with collectively(_WORLD), ExitStack() as cleanup:
                if _WORLD.rank == 0:
                    cleanup.callback(dismiss, _WORLD)
                    lead = _Lead(options, say, interruption)
                    found = lead.fit(source, overrides, measurements, out, cleanup)
        finally:
            forget_simulations()
    return _WORLD.bcast(found)


class _Lead:
    def __init__(self, options: Options, say: Say, interruption: Interruption) -> None:
        self._options, self._say, self._interruption = options, say, interruption

    def fit(
        self,
        source: str,
        overrides: Sequence[str],
        measurements: Any,
        out: Path | None,
        cleanup: ExitStack,
    ) -> dict[str, Any] | int:
        options, say = self._options, self._say
        problem = read_problem(source, overrides, measurements)
        folder = folders.chosen_folder(problem, out, not (options.resume or options.overwrite))
        cleanup.enter_context(locked(folder))
        found = folders.begin(folder, problem.identity, options.overwrite)
        is_enough = found and len(found["starts"]) >= options.starts
        if not (
            found and is_enough and ("profiles" in found["runs_by_stage"] or not options.profiles)
        ):
            conditions = (
                f" of {count} conditions" if (count := len(problem.experiments)) > 1 else ""
            )
            names = ", ".join(parameter.name for parameter in problem.parameters)
            say(f"Fitting {names} to {len(problem.data):,} values{conditions}, in {folder}.")
            runs = Runs(folders.open_for_runs(folder, problem.identity), _WORLD, options.jobs, say)
            runs.signal = lambda: self._interruption.number
            try:
                with closing(runs):
                    found = self._find(problem, runs, folder)
            except Interrupted as interrupted:
                say(f"The runs so far are in {folder}. To go on, repeat the command with --resume.")
                return interrupted.args[0]
        lines = [*(each["message"] for each in found["parameters"].values()), *found["remarks"]]
        say("\n  ".join([f"The fit took {found['runs']} runs.", *lines]))
        for doubt in found["warnings"]:
            warn(doubt)
        say(
            f"The results are in {folder}. To see them, run `chemotaxis report "
            f"{shlex.quote(str(folder))}`."
        )
        return found

    def _find(self, problem: Any, runs: Runs, folder: Path) -> dict[str, Any]:
        options = self._options
        found, objective, best = find(problem, runs, options.starts, options.profiles, self._say)
        folders.write_tables(folder, problem, objective, best, runs)
        with warnings.catch_warnings(
            record=True, action="always", category=AccuracyWarning
        ) as caught:
            try:
                folders.write_best(folder, problem, objective, best)
            except (SolverError, InputError) as error:
                warn(f"It could not be run to its end. {error}")
        found["runs"], failures = runs.count + len(problem.experiments), runs.failures
        found["runs_by_stage"]["results"] = found["runs"] - sum(found["runs_by_stage"].values())
        found |= {"failed_runs": len(failures), "first_failure": failures[0] if failures else None}
        of_best = dict.fromkeys(f"In the fitted model: {each.message}" for each in caught)
        found |= {"remarks": remarks(found), "warnings": [*doubts(found), *of_best]}
        folders.end(folder, found)
        return json.loads(json.dumps(found))
