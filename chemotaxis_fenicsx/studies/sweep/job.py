"""Runs a sweep, from its case file to its folder of results."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpi4py import MPI

from ...cases.case import Case
from ...errors import InputError, warn, whole_number
from ...parallel import on_root
from ...results.folder import outdated
from ...results.sweep_table import read_sweep
from ..pool.cores import usable_cores
from ..pool.ranks import Ranks
from ..pool.task import UNFINISHED, Outcome, failure, saved_outcome
from ..pool.workers import Workers
from .folder import SweepFolder
from .grid import Point, read_grid
from .tally import Tally
from .trial import try_each_kind
from .wording import GO_ON, closing_words, opening_words, warnings_of_runs

_WORLD = MPI.COMM_WORLD


@dataclass(frozen=True)
class Ending:
    rows: list[dict[str, Any]]
    succeeded: bool  # Whether each run that was asked for has come to a good end.
    signal: int  # The one that stopped the sweep, or 0.


def run_sweep(
    source: str,
    vary: Mapping[str, Sequence[str]],
    overrides: Sequence[str],
    out: Path | None,
    *,
    jobs: int | None,
    resume: bool,
    overwrite: bool,
    say: Callable[[str], None] | None,
) -> Ending:
    """All ranks call this. Values are as typed. Without `say`, no progress is shown either."""
    _check_options(jobs, resume, overwrite)
    grid = on_root(_WORLD, lambda: read_grid(source, vary, overrides))
    points = {point.identity: point for point in grid.points}
    with ExitStack() as cleanup:
        place = SweepFolder(out, grid, resume=resume, overwrite=overwrite)
        cleanup.callback(place.close)
        finished = on_root(_WORLD, place.look)
        missing = [p.case for identity, p in points.items() if p.case and identity not in finished]
        team = cleanup.enter_context(closing(_team(jobs, len(missing))))
        # Nothing on disk changes until the case has proved usable.
        notices = on_root(
            _WORLD, lambda: try_each_kind(missing, team.try_out, one_must_work=not finished)
        )
        _warn([*grid.notices, *notices])
        folder, manifest = on_root(_WORLD, place.prepare)
        asked = {r.folder: points[r.identity] for r in manifest.runs if r.identity in points}
        outcomes = on_root(_WORLD, lambda: _saved(folder, [run.folder for run in manifest.runs]))
        cases, refusals = on_root(_WORLD, lambda: _work_left(folder, asked, outcomes))
        if say:
            say(opening_words(grid.name, folder, len(manifest.runs), len(cases), team.size))
        tally = cleanup.enter_context(closing(Tally(folder, manifest, outcomes)))
        on_root(_WORLD, lambda: tally.start(refusals, shown=bool(say)))
        signal = team.run(folder, cases, tally)
        on_root(_WORLD, tally.close)
        rows = on_root(_WORLD, lambda: read_sweep(folder))
        later = on_root(_WORLD, lambda: warnings_of_runs(tally.warnings, known=notices))
        stale = on_root(_WORLD, lambda: outdated(folder))
    reasons = {row["reason"] for row in rows if row["run"] in asked}
    _warn(later)
    if say and stale:
        say(stale)
    if say:
        say(closing_words(rows, folder) + (f"\n{GO_ON}" if reasons & UNFINISHED else ""))
    return Ending(rows, reasons.isdisjoint({"failed", *UNFINISHED}), signal)


def _check_options(jobs: int | None, resume: bool, overwrite: bool) -> None:
    if resume and overwrite:
        raise InputError("A sweep can be resumed or overwritten, but not both.")
    if jobs is not None:
        whole_number("jobs", jobs, at_least=1)
        if _WORLD.size > 1:
            raise InputError("Under mpirun each rank takes one run at a time. Leave out --jobs.")


def _team(jobs: int | None, runs: int) -> Ranks | Workers:
    if _WORLD.size > 1 or jobs == 1:
        return Ranks(_WORLD)
    return Workers(min(jobs or usable_cores(), runs))


def _warn(messages: Iterable[str]) -> None:
    for message in messages:
        warn(message)


def _saved(folder: Path, names: Iterable[str]) -> dict[str, Outcome]:
    return {name: outcome for name in names if (outcome := saved_outcome(folder / name))}


def _work_left(
    folder: Path, asked: Mapping[str, Point], outcomes: Mapping[str, Outcome]
) -> tuple[dict[str, Case], dict[str, Outcome]]:
    """Of the unfinished runs, the cases in the order to take them, and those that are refused."""
    left = [
        name for name in asked if name not in outcomes or outcomes[name]["reason"] in UNFINISHED
    ]
    # A run that took its process with it may do so again, and under mpirun that ends all ranks.
    left.sort(key=lambda name: name not in outcomes and (folder / name).exists())
    cases: dict[str, Case] = {name: case for name in left if (case := asked[name].case)}
    return cases, {name: failure(asked[name].refusal) for name in left if name not in cases}
