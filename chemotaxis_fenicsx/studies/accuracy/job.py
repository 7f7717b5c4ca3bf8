"""Runs a case that asks for an accuracy: the search, which can be resumed, and then the run."""

import hashlib
import json
import math
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

from ...cases.case import Case
from ...cases.data_copies import write_copies
from ...cases.data_section import Files
from ...cases.default_folder import new_folder
from ...cases.initial_data import noisy_fields
from ...cases.job import Say, run_case, usable_folder
from ...cases.saved import saved_data, saved_text, with_mesh_found
from ...cases.setup import read_data
from ...errors import InputError, located, warn
from ...meshes.formats.companions import companions
from ...parallel import largest, on_root
from ...results import folder as folders
from ...results.files import write_text
from ...simulation import Observer, RunResult, Simulation
from ..pool.interruption import Interruption
from .wording import OF_NOISE

SEARCH_FORMAT = 1
_LONGEST_SILENCE = 30.0
# A search that is resumed may differ in these.
_FREE = ("output", "stop", "max_nodes", "max_levels")


class _Interrupted(Exception):
    """Its argument is the number of the signal."""


class _Missed(Exception):
    """The search has reached the accuracy, but the run that writes the results has not."""


def run_as_asked(
    case: Case,
    comm: MPI.Comm,
    out: Path | None,
    *,
    resume: bool,
    overwrite: bool,
    say: Say,
    progress: Observer | None = None,
) -> int:
    """As `run_case`, but a case with an accuracy gets the settings that reach it."""
    modes: dict[str, Any] = {"say": say, "progress": progress}
    if "accuracy" not in case.tables["solver"]:
        return run_case(case, comm, out, resume=resume, overwrite=overwrite, **modes)
    from .cases import kept_settings, subject_of, with_choice
    from .outcome import Search
    from .trials import Trials

    for name in noisy_fields(case.tables["initial"]):
        raise InputError(f"{case.source}: [initial] {name} has noise. {OF_NOISE}")
    case = on_root(comm, lambda: with_mesh_found(case, say))
    out = on_root(comm, lambda: usable_folder(case, out, resume=resume, overwrite=overwrite))
    files, kept = read_data(case, comm), kept_settings(case, case.given)
    with located(case.source):
        trials = Trials(subject_of(case, kept, files, comm))
    search = Search(trials, case.tables["solver"]["accuracy"], say)  # It tries the case out.
    folder = out or on_root(comm, lambda: new_folder(case))
    with ExitStack() as cleanup:
        on_root(comm, lambda: cleanup.enter_context(folders.locked(folder)))
        trials.record |= on_root(comm, lambda: _open(case, files, folder, resume))
        trials.save = lambda: on_root(comm, lambda: _save(folder, trials.record))
        trials.pulse = cleanup.enter_context(_pulse(comm, say))
        try:
            verdict = search.climb()
        except _Interrupted as interruption:
            say(f"The search so far is in {folder}. To go on, repeat the command with --resume.")
            return 128 + interruption.args[0]
    trials.pulse = lambda _: None
    accuracy, record = case.tables["solver"]["accuracy"], trials.record
    peak = verdict.blow_up_time is not None and (case.tables["stop"]["blow_up"] or True)

    def judge(sim: Simulation, result: RunResult) -> dict[str, Any]:
        outcome = search.outcome_of(sim, result)
        if not (outcome.accuracy_reached or verdict.obstacle or record.get("tightened")):
            raise _Missed
        if not outcome.accuracy_reached:
            warn(outcome.accuracy_message)
        error = outcome.estimated_error if math.isfinite(outcome.estimated_error) else None
        return asdict(outcome) | {"estimated_error": error, "accuracy": accuracy}

    while True:
        found = with_choice(case, kept, verdict.for_results(is_second="tightened" in record))
        found.tables["stop"] = case.tables["stop"] | {"blow_up": peak}
        found = replace(found, notices=case.notices)
        on_root(comm, partial(_drop_other_run, folder, found, record))
        try:
            return run_case(found, comm, folder, resume=True, overwrite=False, judge=judge, **modes)
        except _Missed:
            say("With steps that land on its frames, that run missed the accuracy. Once more:")
            record["tightened"] = True


def _identity(case: Case) -> str:
    """It stays the same if the folder, the mesh or the data move."""
    tables = {name: table for name, table in case.tables.items() if name not in (*_FREE, "data")}
    tables["solver"] = {k: v for k, v in tables["solver"].items() if k in case.given - {*_FREE}}
    tables["mesh"] = {k: v for k, v in tables["mesh"].items() if k != "file"}
    digest = hashlib.sha256(json.dumps(tables, sort_keys=True).encode())
    for path in filter(
        None, [case.tables["mesh"].get("file"), *case.tables.get("data", {}).values()]
    ):
        for part in (Path(path), *companions(Path(path))):
            digest.update(part.read_bytes())
    return digest.hexdigest()


def _open(case: Case, files: Files, folder: Path, resume: bool) -> dict[str, Any]:
    """The record to go on from. A folder with none is emptied, and gets the case as asked."""
    path, fresh = folder / folders.SEARCH, {"format": SEARCH_FORMAT, "case": _identity(case)}
    if resume and (path.exists() or (folder / folders.CHECKPOINT).exists()):
        try:
            record = json.loads(path.read_text(encoding="utf-8"))
        except (OSError, ValueError):
            record = None
        if not (isinstance(record, dict) and fresh.items() <= record.items()):
            raise InputError(
                f"{folder} holds no search for this accuracy of this case, so it cannot be "
                "resumed. Use --overwrite, or another --out."
            )
        runs = record["runs"].items()  # A limit may have been raised.
        return record | {"runs": {k: run for k, run in runs if run["reason"] != "mesh_limit"}}
    asked = {key: value for key, value in case.tables["solver"].items() if key in case.given}
    text = saved_text(
        replace(case, tables=case.tables | {"solver": asked}), folder, files, resume=False
    )
    old_data = saved_data(folder)
    folders.remove_results(folder)
    write_copies(files, folder, old_data)
    write_text(folder / folders.CASE, text)
    return fresh


def _save(folder: Path, record: dict[str, Any]) -> None:
    write_text(folder / folders.SEARCH, json.dumps(record) + "\n")


def _drop_other_run(folder: Path, found: Case, record: dict[str, Any]) -> None:
    """The folder may hold a run that has missed, or that of a search with lower limits."""
    with folders.locked(folder):
        if record.setdefault("found", settings := _settings(found)) != settings:
            text = (folder / folders.CASE).read_text(encoding="utf-8")
            folders.remove_results(folder)
            write_text(folder / folders.CASE, text)
        record["found"] = settings
        _save(folder, record)


def _settings(case: Case) -> str:
    solver = {key: value for key, value in case.tables["solver"].items() if key not in _FREE}
    return json.dumps([solver, case.tables["time"], case.tables["mesh"].get("cells")])


@contextmanager
def _pulse(comm: MPI.Comm, say: Say) -> Iterator[Any]:
    """A function for a long run to call: it shows signs of life, and obeys Ctrl-C on all ranks."""
    interruption, spoke = Interruption(), [time.monotonic()]

    def pulse(sim: Simulation) -> None:
        if number := int(largest(comm, [interruption.number]).max()):
            raise _Interrupted(number)
        if sim.statistics.steps == 0:
            spoke[0] = time.monotonic()
        elif time.monotonic() > spoke[0] + _LONGEST_SILENCE:
            spoke[0] = time.monotonic()
            say(f"    t = {sim.t:.6g}, step {sim.statistics.steps}")

    with interruption:
        yield pulse
