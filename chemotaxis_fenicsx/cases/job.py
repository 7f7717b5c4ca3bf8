"""Runs a case, from its file to its folder of results."""

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from mpi4py import MPI

from ..errors import InputError, warn
from ..observers.blow_up import BlowUp
from ..observers.progress import Progress
from ..observers.steady_state import SteadyState
from ..parallel import on_root
from ..plots.drawing import RenderingError
from ..plots.pictures import plot_fields
from ..results import folder as folders
from ..results.checkpoint import Checkpoint, load_checkpoint
from ..results.files import write_text
from ..results.fit_folder import holds_fit
from ..results.series import DiagnosticsFile, FieldSeries
from ..simulation import Observer, Simulation, solution_of
from .case import Case
from .data_copies import check_same_data, write_copies
from .data_section import Files
from .default_folder import latest_folder, new_folder
from .notices import data_in_use
from .resuming import allowed_changes, check_same_boundaries, check_same_probes, check_same_start
from .saved import saved_data, saved_probes, saved_tables, saved_text, with_mesh_found
from .setup import build_simulation, read_data
from .summary import Judge, Summary
from .warning_log import WarningLog
from .wording import FOLLOW_THE_PEAK, closing_words, opening_words, past_the_limit

type Say = Callable[[str], None]


def run_case(
    case: Case,
    comm: MPI.Comm,
    out: Path | None,
    *,
    resume: bool,
    overwrite: bool,
    say: Say,
    progress: Observer | None = None,
    judge: Judge | None = None,
) -> int:
    """Returns the exit status: 0, or 128 plus the number of the signal that stopped the run.

    `progress` takes the place of the bar. A `judge` knows the error of the result.
    """
    case = on_root(comm, lambda: with_mesh_found(case, say))
    out = on_root(comm, lambda: usable_folder(case, out, resume=resume, overwrite=overwrite))
    with ExitStack() as cleanup:
        log = cleanup.enter_context(WarningLog().listening())
        # Nothing on disk changes until the case has proved usable.
        files = read_data(case, comm)
        sim = build_simulation(case, comm, files)
        folder = out or on_root(comm, lambda: new_folder(case))
        on_root(comm, lambda: cleanup.enter_context(folders.locked(folder)))
        # The old case.toml may be about to go.
        text = on_root(comm, lambda: saved_text(case, folder, files, resume=resume))
        old_data = on_root(comm, lambda: saved_data(folder))
        if resume:
            if on_root(comm, lambda: folders.check_resumable(folder)):
                _resume(case, files, sim, folder, say)
            elif judge is None:
                say(f"{folder} has no checkpoint yet, so the run starts from the beginning.")
        else:
            on_root(
                comm,
                lambda: (folders.remove_results if overwrite else folders.check_unused)(folder),
            )
        on_root(comm, lambda: (folder / folders.CHECK).unlink(missing_ok=True))
        on_root(comm, lambda: log.open(folder, resume=resume))
        on_root(comm, lambda: write_copies(files, folder, old_data))
        on_root(comm, lambda: write_text(folder / folders.CASE, text))
        summary = Summary(folder / folders.SUMMARY, log, judge)
        return _run(case, sim, folder, say, summary, progress or Progress())


def usable_folder(case: Case, out: Path | None, *, resume: bool, overwrite: bool) -> Path | None:
    """The folder that a run may write to, or None if it is to make a new one."""
    if out is None and (resume or overwrite):
        out = latest_folder(case, resume=resume)
    if out is not None:
        folders.check_no_sweep(out, "Use another --out.")
        if holds_fit(out):
            raise InputError(f"{out} holds a fit. Use another --out.")
        folders.check_case_is_ours(out)
        if not (resume or overwrite):
            folders.check_unused(out)
    return out


def _resume(case: Case, files: Files, sim: Simulation, folder: Path, say: Say) -> None:
    comm = sim.mesh.comm
    earlier = on_root(comm, lambda: saved_tables(folder)) or case.tables
    used = data_in_use(case.tables)
    on_root(comm, lambda: check_same_data(folder, files, saved_data(folder), used))
    check_same_boundaries(str(folder), earlier, case.tables)
    load_checkpoint(folder / folders.CHECKPOINT, sim)
    if case.tables["time"]["end"] < sim.t * (1 - 1e-12):
        raise InputError(f"The checkpoint in {folder} is at t = {sim.t:g}, past the end time.")
    check_same_start(str(folder), earlier, case.tables)
    check_same_probes(str(folder), on_root(comm, lambda: saved_probes(folder)), case.tables)
    for change in allowed_changes(earlier, case.tables):
        say(f"Changed since the checkpoint: {change}.")
    say(f"Going on from t = {sim.t:.6g}.")


def _run(
    case: Case, sim: Simulation, folder: Path, say: Say, summary: Summary, progress: Observer
) -> int:
    comm = sim.mesh.comm
    time, stop, output = (case.tables[section] for section in ("time", "stop", "output"))
    checkpoint = Checkpoint(folder / folders.CHECKPOINT, every=output.get("checkpoint_every"))
    observers: list[Observer] = []
    if peak := stop["blow_up"]:
        observers.append(BlowUp() if peak is True else BlowUp(peak=peak))
    if rate := stop["steady_state"]:
        observers.append(SteadyState() if rate is True else SteadyState(rate))
    observers += [
        FieldSeries(folder / folders.SERIES, every=output["every"], resume=True),
        DiagnosticsFile(folder / folders.DIAGNOSTICS, resume=True),
        checkpoint,
        summary,
        progress,
    ]
    say(
        opening_words(
            case.name, solution_of(sim).graph.global_size, comm.size, sim.settings, time["end"]
        )
    )
    limits = {key: value for key, value in time.items() if key not in ("end", "step")}
    result = sim.run(time["end"], time.get("step"), **limits, observers=observers)
    say(closing_words(summary.values, list(sim.fields), bool(sim.settings.adapt), folder))
    if result.reason == "unresolved":
        say(FOLLOW_THE_PEAK)
    elif unresolved := summary.values["unresolved"]:
        warn(f"{unresolved} {FOLLOW_THE_PEAK}")
    if result.reason == "mesh_limit":
        say(f"The checkpoint is in {folder}. {past_the_limit(result.message, sim.settings)}")
    if result.reason == "interrupted":
        say(f"The checkpoint is in {folder}. To go on, repeat the command with --resume.")
        return 128 + checkpoint.signal_number
    if output["picture"]:
        try:
            on_root(comm, lambda: plot_fields(folder))
        except (RenderingError, InputError) as error:  # The latter, if a frame is unreadable.
            say(str(error))
    if outdated := on_root(comm, lambda: folders.outdated(folder)):
        say(outdated)
    say(f"The results are in {folder}.")
    return 0
