"""Estimates the error of a finished run, by its distance from a better one."""

import json
import math
import warnings
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from ...cases.case import Case, read_case
from ...cases.initial_data import noisy_fields
from ...cases.job import Say
from ...cases.saved import with_mesh_found
from ...cases.setup import build_simulation, read_data
from ...errors import InputError, SolverError
from ...parallel import on_root
from ...plots.report.records import read_summary
from ...results import folder as folders
from ...results.checkpoint import load_checkpoint
from ...results.files import write_text
from ...simulation import Simulation, solution_of
from ...simulation.core import of_the_same_problem
from .cases import subject_of
from .frames import Frames
from .ladder import PATIENCE, Ladder, Verdict
from .meshes import Meshes
from .shares import UNRELIABLE, error_in_time, flags_for
from .snapshots import Reference, Snapshot
from .subject import Choice, Subject
from .trials import Run, Trials, work_of
from .wording import OF_THE_SHAPE, findings

CHECK_FORMAT = 1
# The better run is good enough once its estimated error, which errs on the high side, is this share
# of the distance. For a field far better than the worst, the second share of that one's will do.
_SHARE, _SHARE_OF_THE_WORST, _LEAST = 0.7, 0.03, 1e-9


def check_folder(folder: Path, comm: MPI.Comm, say: Say) -> dict[str, Any]:
    case, summary = on_root(comm, lambda: _finished_run(folder, say))
    with ExitStack() as cleanup:
        on_root(comm, lambda: cleanup.enter_context(folders.locked(folder)))
        found = {"format": CHECK_FORMAT} | _Check(case, folder, comm, say).result(summary)
        text = json.dumps(found, indent=2, allow_nan=False) + "\n"
        on_root(comm, lambda: write_text(folder / folders.CHECK, text))
    say(f"{findings(found)}\nThis is saved in {folder / folders.CHECK}.")
    return found


def _finished_run(folder: Path, say: Say) -> tuple[Case, dict[str, Any]]:
    folders.check_no_sweep(folder, "Name the folder of one of its runs.")
    for name in (folders.CASE, folders.CHECKPOINT):
        if not (folder / name).is_file():
            raise InputError(f"{folder} has no {name}, so it holds no finished run of a case.")
    summary = read_summary(folder)
    if summary.get("reason", "interrupted") in ("interrupted", "failed"):
        raise InputError(f"The run in {folder} has not finished. Go on with it by --resume.")
    if not summary.get("steps"):
        raise InputError(f"The run in {folder} took no step, so there is nothing to check.")
    case = read_case(folder / folders.CASE, str(folder / folders.CASE))
    return with_mesh_found(case, say), summary


class _Check:
    def __init__(self, case: Case, folder: Path, comm: MPI.Comm, say: Say) -> None:
        self._case, self._folder, self._comm, self._say = case, folder, comm, say
        self._files, self._notes = read_data(case, comm), list[str]()
        with warnings.catch_warnings(action="ignore"):  # The run has given them.
            self._sim = sim = build_simulation(case, comm, self._files)
        self._noise = {
            name: sim.fields[name].copy() for name in noisy_fields(case.tables["initial"])
        }
        if self._noise and (sim.settings.adapt or sim.settings.refine):
            raise InputError(
                f"The run in {folder} starts from noise on a refined mesh, which no other mesh can "
                "have. Use smooth_noise in its place."
            )
        load_checkpoint(folder / folders.CHECKPOINT, sim)

    def _subject(self, end: float, kept: Choice) -> Subject:
        sim = self._sim
        subject = replace(subject_of(self._case, kept, self._files, self._comm), times=(0.0, end))
        if "file" in self._case.tables["mesh"] or (
            self._noise and subject.shape and subject.shape.is_round
        ):
            self._notes += [OF_THE_SHAPE] * (subject.dimension > 1)
        if not self._noise:
            return subject
        self._notes.append(
            "The initial data have noise, which changes with the mesh. So this is the error of the "
            "solution from the run's own initial state. smooth_noise is the same on every mesh."
        )
        kept = kept | ({"degree": sim.settings.degree} if sim.settings.degree > 1 else {})

        def build(settings: Choice) -> Simulation:
            return of_the_same_problem(sim, self._noise, **settings)

        return replace(subject, build=build, kept=kept, shape=None)

    def result(self, summary: dict[str, Any]) -> dict[str, Any]:
        sim = self._sim
        self._say(f"Comparing the run in {self._folder} with better ones.")
        most = {"max_nodes": max(sim.settings.max_nodes, 8 * solution_of(sim).graph.global_size)}
        if summary["reason"] == "blow_up":
            return self._of_blow_up(summary["blow_up_time"], most)
        frames = Frames(self._folder / folders.SERIES, sim.t, self._comm)
        trials, own = Trials(self._subject(sim.t, most), frames.times), Snapshot.of(sim)
        references: dict[int, Reference] = {}

        def measured(run: Run) -> tuple[Reference, Any]:
            truth = run.snapshots[-1]
            if id(truth) not in references:
                references.clear()
                references[id(truth)] = Reference(truth)
            return references[id(truth)], references[id(truth)].distance(own)

        def target(choice: Choice) -> Any:
            if not (run := trials.run(choice)) or len(run.snapshots) < len(frames.times):
                return 0.05
            _, errors = measured(run)
            return np.maximum(_SHARE * errors, max(_SHARE_OF_THE_WORST * errors.max(), _LEAST))

        try:
            verdict = self._ladder(trials).climb(target)
        except SolverError as error:
            return self._unknown(f"Better runs do not reach t = {sim.t:.6g}. {error}")
        best = trials.run(verdict.choice)
        if verdict.blow_up_time is not None:
            return self._unknown(f"The solution blows up at t = {verdict.blow_up_time:.4g}.")
        if best is None or len(best.snapshots) < len(frames.times):
            return self._unknown(verdict.obstacle)
        return self._of_fields(verdict, best, frames, measured(best)[0])

    def _ladder(self, trials: Trials) -> Ladder:
        """For a run of higher degree, it starts one rung below that run."""
        sim, rtol = self._sim, self._case.tables["time"].get("rtol", 1e-3)
        meshes = Meshes(
            trials.subject, sim.settings.mesh_tolerance / 2 if sim.settings.adapt else 2e-3
        )
        is_high = sim.settings.degree > 1
        ladder = Ladder(trials, meshes, min(rtol if is_high else 10 * rtol, 3e-3), self._say)
        while (
            is_high
            and 0 < meshes.nodes(ladder.level + 1) <= 1.05 * solution_of(sim).graph.global_size
            and not sim.settings.adapt
        ):
            ladder.level += 1
        ladder.patience = max(work_of(sim), PATIENCE / 10)
        return ladder

    def _of_fields(
        self, verdict: Verdict, best: Run, frames: Frames, reference: Reference
    ) -> dict[str, Any]:
        sim, names = self._sim, list(self._sim.fields)
        whole = reference.values(Snapshot.of(sim)) - reference.values(best.snapshots[-1])
        in_time = error_in_time(sim, self._case, reference)
        parts = [reference.relative(part).tolist() for part in (whole, whole - in_time, in_time)]
        graph, truth = solution_of(sim).graph, solution_of(best.sim)
        size = truth.problem.growth.dilation(sim.t) if truth.problem.growth else 1.0
        fields: dict[str, Any] = {}
        for n, name in enumerate(names):
            errors = dict(zip(("error", "space", "time"), (part[n] for part in parts), strict=True))
            mass = size * graph.integral(solution_of(sim).history.states[0][n])
            better = size * truth.graph.integral(truth.history.states[0][n])
            flags = flags_for(sim, self._case, errors, may_refine=not self._noise)
            fields[name] = errors | {"mass": mass, "mass_error": abs(mass - better), "flags": flags}
        course = [*frames.errors(best.snapshots, names, sim.settings.degree), parts[0]]
        if verdict.obstacle:
            self._notes.append(
                f"The better runs did not settle, so the error may be greater. {verdict.obstacle}"
            )
        worst = {
            key: max(field[key] for field in fields.values()) for key in ("error", "space", "time")
        }
        return {
            "t": sim.t,
            "error": worst["error"],
            "reliable": worst["error"] <= UNRELIABLE and not verdict.obstacle,
            "flags": flags_for(sim, self._case, worst, may_refine=not self._noise),
            "fields": fields,
            "probes": self._probes(best.sim),
            "over_time": {
                "t": frames.times,
                "errors": dict(zip(names, np.transpose(course).tolist(), strict=True)),
            },
            "notes": self._notes,
        }

    def _probes(self, better: Simulation) -> dict[str, Any]:
        found = {}
        for probe, point in self._case.tables["output"].get("probes", {}).items():
            with suppress(InputError):  # It may lie outside another polygon of a disk.
                own, other = self._sim.values_at(point), better.values_at(point)
                for name, value in own.items():
                    found[f"{name}_at_{probe}"] = {
                        "value": value,
                        "error": abs(value - other[name]),
                    }
        return found

    def _of_blow_up(self, time: float, kept: Choice) -> dict[str, Any]:
        subject = self._subject(2 * time, kept | {"adapt": True})
        trials, tolerance = Trials(subject), self._sim.settings.mesh_tolerance

        def target(choice: Choice) -> float:
            other = (trials.facts(choice).blow_up or [time])[0]
            return max(abs(other / time - 1), tolerance / 2)

        meshes = Meshes(subject, min(tolerance, 2e-3))
        rtol = self._case.tables["time"]["rtol"]
        verdict = Ladder(trials, meshes, rtol, self._say).climb(target)
        if verdict.blow_up_time is None:
            return self._unknown("Better runs do not blow up.")
        error = math.hypot(time / verdict.blow_up_time - 1, min(verdict.error, 1.0) / 2)
        notes = [*self._notes, *filter(None, [verdict.obstacle])]
        is_reliable = error <= UNRELIABLE and not verdict.obstacle
        flags = "--accuracy 0.01" * (error > 0.01)
        found = {"error": error, "reliable": is_reliable, "flags": flags, "blow_up_time": time}
        return self._unknown("") | found | {"fields": {}, "notes": notes}

    def _unknown(self, cause: str) -> dict[str, Any]:
        """A solution that does not exist, or cannot be found, counts as wholly wrong."""
        field = {"error": 1.0, "space": 1.0, "time": 0.0, "flags": ""}
        return {
            "t": self._sim.t,
            "error": 1.0,
            "reliable": False,
            "flags": "",
            "fields": dict.fromkeys(self._sim.fields, field),
            "probes": {},
            "over_time": {"t": [], "errors": {}},
            "notes": [cause, *self._notes],
        }
