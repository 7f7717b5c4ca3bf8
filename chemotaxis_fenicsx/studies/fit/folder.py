"""Which folder a fit uses, and what it writes there when it ends."""

import json
import re
import shutil
from dataclasses import replace
from itertools import count, takewhile
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from ...cases.setup import build_simulation
from ...errors import InputError, warn
from ...results import fit_folder as names
from ...results.files import replacing, write_text
from ...results.folder import PICTURE_FORMATS, REPORT, check_no_sweep, held_results, remove_results
from ...simulation import Observer
from ..accuracy.job import run_as_asked
from .descent import Objective, Point
from .observing import Request, check_places
from .problem import Problem
from .runs import Interrupted, Runs

_IDENTITY = "identity"
_POINTS = 160  # Of a curve.


def chosen_folder(problem: Problem, out: Path | None, is_new: bool) -> Path:
    """results/NAME-fit, and then NAME-fit-2 and so on, unless there is an `out`."""
    if out is None:
        options = (Path("results", f"{problem.name}-fit{f'-{n}' * (n > 1)}") for n in count(1))
        taken = [*takewhile(Path.exists, options)]
        if is_new or not taken:
            return Path("results", f"{problem.name}-fit{f'-{len(taken) + 1}' * bool(taken)}")
        out = taken[-1]
    check_no_sweep(out, "Use another --out.")
    if not names.holds_fit(out) and (
        found := held_results(out) or [p.name for p in _own_files(out) if p.exists()]
    ):
        raise InputError(f"{out} holds {found[0]}, but no fit. Use another --out.")
    if is_new and names.holds_fit(out):
        raise InputError(
            f"{out} already holds a fit. Use --resume to go on with it, --overwrite to replace it, "
            "or another --out."
        )
    return out


def _own_files(folder: Path) -> list[Path]:
    pictures = (f"{name}.{suffix}" for name in names.PICTURES for suffix in PICTURE_FORMATS)
    return [
        folder / name
        for name in (names.FIT, names.RESIDUALS, names.CURVES, REPORT, names.BEST, *pictures)
    ]


def begin(folder: Path, identity: str, overwrite: bool) -> dict[str, Any] | None:
    """Make the folder ready. Returns the findings of the same fit, if that has ended already."""
    mark, ended = folder / names.UNFINISHED / _IDENTITY, None
    if not overwrite:
        ended = names.read_fit(folder) if (folder / names.FIT).exists() else None
        saved = ended["identity"] if ended else mark.read_text() if mark.exists() else identity
        if saved != identity:
            raise InputError(
                f"{folder} holds a fit of another case or of other measurements. Use --overwrite "
                f"to "
                "replace it, or another --out."
            )
    else:
        shutil.rmtree(mark.parent, ignore_errors=True)
    return ended


def open_for_runs(folder: Path, identity: str) -> Path:
    """Remove what an earlier fit has written. Returns the folder for the runs."""
    (runs := folder / names.UNFINISHED).mkdir(exist_ok=True)
    write_text(runs / _IDENTITY, identity)
    for path in (path for path in _own_files(folder) if path.is_file()):
        path.unlink()
    for best in folder.glob(f"{names.BEST}*/"):
        if re.fullmatch(rf"{names.BEST}(-\d+)?", best.name):
            remove_results(best)
    return runs


def write_tables(
    folder: Path, problem: Problem, objective: Objective, best: Point, runs: Runs
) -> None:
    """The data beside the model, and the model between the data."""
    data = problem.data
    model = data.value * np.exp(best.misfit) if problem.is_lognormal else data.value + best.misfit
    columns = _columns(data.observable, problem.condition, data.t, data.place)
    columns |= {
        "value": data.value,
        "model": model,
        "sd": best.sd,
        "residual": -best.misfit / best.sd,
    }
    names.write_columns(folder / names.RESIDUALS, columns)
    parts: list[Any] = [
        _columns(data.observable[:0], problem.condition[:0], data.t[:0], data.place[:0])
        | {"model": []}
    ]
    for n, experiment in enumerate(problem.experiments):
        rows = data[problem.condition == n]
        dense = [
            (name, *found)
            for name in experiment.request.formulas
            if (found := _dense(rows[rows.observable == name], problem.origin))
        ]
        if not dense:
            continue
        observables = np.concatenate([np.full(len(t), name, dtype=object) for name, t, _ in dense])
        t, places = (np.concatenate([part[k] for part in dense]) for k in (1, 2))
        request = Request.of(experiment.request.formulas, observables, t - problem.origin, places)
        finer = replace(experiment, request=request, identity=f"{experiment.identity} curves")
        (run,) = runs.predict([finer], [(objective.values(best.x), objective.level)])
        if run.values is not None:
            parts.append(
                _columns(observables, np.full(len(t), n), t, places) | {"model": run.values}
            )
    names.write_columns(
        folder / names.CURVES, {k: np.concatenate([p[k] for p in parts]) for k in parts[0]}
    )


def _columns(observable: Any, condition: Any, t: Any, places: Any) -> dict[str, Any]:
    return {
        "observable": observable,
        "condition": condition + 1,
        "t": t,
        **dict(zip("xyz", places.T, strict=True)),
    }


def _dense(rows: Any, origin: float) -> tuple[Any, Any] | None:
    """Times and places along the curves on which the rows lie."""
    kind, axes = names.layout_of(rows.t, rows.place)
    if kind == "maps":
        return None
    if kind == "profiles":
        ends = rows.place[[rows.place[:, axes[0]].argmin(), rows.place[:, axes[0]].argmax()]]
        times, places = np.unique(rows.t), np.linspace(ends[0], ends[1], _POINTS)
    else:
        firsts = np.unique(np.nan_to_num(rows.place), axis=0, return_index=True)[1]
        times, places = np.linspace(origin, rows.t.max(), _POINTS), rows.place[firsts]
    return np.repeat(times, len(places)), np.tile(places, (len(times), 1))


def write_best(folder: Path, problem: Problem, objective: Objective, best: Point) -> None:
    """An ordinary run of the fitted model for each condition: best, best-2 and so on."""
    for n, experiment in enumerate(problem.experiments, 1):
        case = experiment.case(objective.values(best.x), objective.level)
        if problem.is_domain_fitted:
            sim = build_simulation(case, MPI.COMM_SELF, experiment.files)
            try:
                check_places(sim, problem.data[problem.condition == n - 1], problem.origin)
            except InputError as error:
                warn(f"{error} The fit has used the value there.")
        # max_nodes has limited the refinement, so it is not in vain.
        case = replace(case, notices=tuple(n for n in case.notices if "max_nodes" not in n))
        case.tables["output"]["picture"] = False  # `chemotaxis plot` draws it.
        for name, file in experiment.files.items():  # Those that came from the data have no path.
            case.tables["data"][name] = str(
                path := (folder / names.UNFINISHED / f"{name}{file.path.suffix}").resolve()
            )
            with replacing(path) as draft:
                draft.write_bytes(file.content)
        out = folder / f"{names.BEST}{f'-{n}' * (n > 1)}"
        quiet: Any = {"say": lambda _: None, "progress": Observer(times=())}
        if status := run_as_asked(case, MPI.COMM_SELF, out, resume=False, overwrite=True, **quiet):
            raise Interrupted(status - 128)


def end(folder: Path, found: dict[str, Any]) -> None:
    write_text(folder / names.FIT, json.dumps(found, indent=2) + "\n")
    shutil.rmtree(folder / names.UNFINISHED)
