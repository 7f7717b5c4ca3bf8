"""The page of one run."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...results.folder import DIAGNOSTICS, SERIES, WARNINGS, saved_warnings
from ...results.table import read_table
from ..columns import field_names, measured
from ..diagnostics import diagnostics_figure
from ..drawing import drawing
from ..pictures import field_images, space_time_figure
from . import records
from .errors import errors_of
from .images import Picture, drawn, embedded, panels, thinned
from .page import write_page
from .records import Gaps, Problem, shown

# In bytes. The page holds the last frame twice, since it must show one without its script.
FRAME_BUDGET, _SPACE_TIME_BUDGET, _PANEL_BUDGET = 6_000_000, 600_000, 1_200_000
_MOST_FRAMES, _FEWEST_FRAMES, _WIDTH = 101, 20, 1200
_FACTS = {
    "t": "Time reached",
    "blow_up_time": "Blow-up time",
    "blow_up_error": "Its estimated error",
    "blow_up_place": "Place of blow-up",
    "blow_up_mass": "Mass of the core",
    "steps": "Time steps",
    "nodes": "Mesh nodes",
    "mass_drift": "Drift of mass",
    "seconds": "Seconds",
    "ranks": "Processes",
}
_DIGITS = {"t": 10, "blow_up_time": 10, "blow_up_error": 2, "mass_drift": 2, "seconds": 4}


def series_in(folder: Path) -> Path | None:
    """A script may give its series any name."""
    return (
        folder / SERIES if (folder / SERIES).exists() else min(folder.glob("*.pvd"), default=None)
    )


def write_run_page(folder: Path, problem: Problem) -> Path:
    gaps, series = Gaps(), series_in(folder)
    summary: dict[str, Any] = {}
    last_row: dict[str, Any] = {}
    frames, diagnostics, space_time = list[Picture](), list[Picture](), None
    with gaps.noting("summary"):
        summary = records.read_summary(folder)
    errors: dict[str, Any] = {}
    with gaps.noting("check"):
        errors = errors_of(folder)
    if (folder / DIAGNOSTICS).exists():
        with gaps.noting("diagnostics"), drawing("They"):
            last_row, diagnostics = _diagnostics(folder / DIAGNOSTICS)
    if series:
        with gaps.noting("fields"), drawing("They"):
            frames = _frames(series)
            if figure := space_time_figure(series):
                title = "The fields over space and time"
                space_time = embedded(drawn(figure), title, _SPACE_TIME_BUDGET)
    final, reason = last_row | summary, str(summary.get("reason", ""))
    facts = {label: shown(final.get(key), _DIGITS.get(key, 6)) for key, label in _FACTS.items()}
    return write_page(
        folder,
        "run.html",
        problem,
        gaps,
        ending=records.ENDINGS.get(reason, ("doubt", reason)) if summary else None,
        message=records.without_folders(str(summary.get("message", ""))),
        facts={label: value for label, value in facts.items() if value},
        warnings=records.warnings_in(summary or {"warnings": saved_warnings(folder / WARNINGS)}),
        has_all_warnings="warnings" in summary,
        errors=errors,
        accuracy=records.without_folders(str(summary.get("accuracy_message", ""))),
        frames=frames,
        space_time=space_time,
        diagnostics=diagnostics,
        ranges=_ranges(final),
        probes={key: shown(final[key]) for key in measured(final, "at")},
        fluxes={key: shown(final[key]) for key in measured(final, "flux")},
        versions=summary.get("versions", {}),
    )


def _diagnostics(path: Path) -> tuple[dict[str, Any], list[Picture]]:
    table = read_table(path)
    try:
        figure = diagnostics_figure(table)
    except LookupError:
        raise InputError(f"{path} holds no diagnostics, or is damaged.") from None
    return {key: float(column[-1]) for key, column in table.items()}, panels(figure, _PANEL_BUDGET)


def _frames(series: Path) -> list[Picture]:
    times, frames = [], []
    for time, image in field_images(series, most=_MOST_FRAMES, width=_WIDTH):
        times.append(time)
        frames.append(embedded(image, "", FRAME_BUDGET // _FEWEST_FRAMES))
    # Near a blow-up, the times differ only in their last digits.
    digits = next((n for n in range(5, 17) if len({shown(t, n) for t in times}) == len(times)), 17)
    titled = (replace(f, title=f"t = {t:.{digits}g}") for t, f in zip(times, frames, strict=True))
    return thinned([*titled], FRAME_BUDGET)


def _ranges(final: Mapping[str, Any]) -> dict[str, list[str]]:
    names = field_names(final)
    values = {f"{name}_mass": final.get("mass") for name in names[:1]} | {**final}
    return {n: [shown(values.get(f"{n}_{end}")) for end in ("min", "max", "mass")] for n in names}
