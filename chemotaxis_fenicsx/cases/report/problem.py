"""Writes report.html for a folder, with the problem that its case.toml describes."""

import json
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...errors import AccuracyWarning, InputError
from ...formulas.notation import names_in
from ...model.display.mathml import as_mathml
from ...plots.report.fit import write_fit_page
from ...plots.report.records import Gaps, Problem, shown, without_quoted_folders
from ...plots.report.run import series_in, write_run_page
from ...plots.report.sweep import write_sweep_page
from ...results.fit_folder import BEST, holds_fit
from ...results.folder import CASE, CASE_HEADING, DIAGNOSTICS, MANIFEST, SUMMARY
from ...results.sweep_table import read_sweep
from ..case import read_case
from ..origin import notes_in
from ..saved import saved_data, with_mesh_found
from ..tables import Table
from ..toml_text import read_text
from .equations import equations_of

_HEADINGS = {
    "initial": "Initial data",
    "parameters": "Parameters",
    "data": "Data",
    "boundaries": "Parts of the boundary",
    "probes": "Probes",
    "mesh": "Mesh",
    "time": "Time",
}


def report_on(folder: Path) -> Path:
    if not folder.is_dir():
        what = "is a file" if folder.exists() else "does not exist"
        raise InputError(f"{folder} {what}. Name the folder of a run or of a sweep.")
    if (folder / MANIFEST).exists():
        return write_sweep_page(folder, *_sweep(folder))
    if holds_fit(folder):
        return write_fit_page(folder, replace(_problem(folder / BEST), run=BEST))
    has_records = any((folder / name).exists() for name in (SUMMARY, DIAGNOSTICS))
    problem = _problem(folder)
    if not (has_records or series_in(folder) or problem.is_saved):
        raise InputError(f"{folder} holds no results. Name the folder of a run or of a sweep.")
    return write_run_page(folder, problem)


def _sweep(folder: Path) -> tuple[Problem, list[str], list[dict[str, Any]]]:
    rows = read_sweep(folder)
    try:
        manifest = json.loads((folder / MANIFEST).read_text(encoding="utf-8"))
        name, keys = Path(manifest["case"]).stem, list(manifest["keys"])
        if not keys or any(key not in row for row in rows for key in keys):
            raise ValueError
    except (ValueError, LookupError, TypeError):
        raise InputError(f"{folder / MANIFEST} is damaged, or is not of this sweep.") from None
    runs = (str(row["run"]) for row in rows)
    run = next((run for run in runs if (folder / run / CASE).exists()), "")
    return replace(_problem(folder / run), name=name, run=run), keys, rows


def _problem(folder: Path) -> Problem:
    if not (path := folder / CASE).exists():
        return Problem()
    problem, gaps = Problem(), Gaps()
    with (
        gaps.noting("equations"),
        warnings.catch_warnings(action="ignore", category=AccuracyWarning),
    ):
        text = read_text(path)
        name = Path(str(notes_in(text).get("case") or "").removeprefix("bundled:")).stem
        # This comment is for the command, and says where the user keeps files.
        lines = (line for line in text.splitlines(keepends=True) if not notes_in(line))
        public = without_quoted_folders("".join(lines).removeprefix(CASE_HEADING))
        problem = Problem(name=name, text=public, is_saved=text.startswith(CASE_HEADING))
        case = with_mesh_found(read_case(path, str(path)), lambda _: None)
        problem = replace(problem, settings=_settings(case.tables, saved_data(folder)))
        problem = replace(problem, equations=as_mathml(equations_of(case)))
    return replace(problem, gaps=gaps)


def _settings(tables: Table, copies: Table) -> dict[str, dict[str, str]]:
    found = tables | {"probes": tables["output"].get("probes", {})}
    found["data"] = {k: copies.get(k, {}).get("was", v) for k, v in tables.get("data", {}).items()}
    if not any("noise" in names_in(str(value)) for value in tables["initial"].values()):
        found["initial"] = {key: v for key, v in tables["initial"].items() if key != "seed"}

    def written(section: str, key: str, value: Any) -> str:
        is_path = section == "data" or (section, key) == ("mesh", "file")
        return Path(value).name if is_path else shown(value, 12)

    return {
        heading: {key: written(section, key, v) for key, v in found.get(section, {}).items()}
        for section, heading in _HEADINGS.items()
    }
