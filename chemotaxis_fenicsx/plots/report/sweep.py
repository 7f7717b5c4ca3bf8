"""The page of a sweep."""

import json
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from html import escape
from itertools import accumulate, takewhile
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...results.folder import SERIES
from ..columns import field_names, measured
from ..drawing import drawing
from ..pictures import field_images
from . import records
from .images import Picture, embedded, spread
from .page import write_page
from .records import Gaps, Problem, is_number, shown

type Row = Mapping[str, Any]

# In bytes.
TABLE_BUDGET, _PICTURE_BUDGET, _WARNING_BUDGET = 4_000_000, 3_500_000, 500_000
_MOST_PICTURES, _WIDTH, _MOST_NAMED = 48, 800, 12


@dataclass(frozen=True)
class _Run:
    """A row of the table. `point` is what the chart knows of it."""

    name: str
    settings: list[str]
    grade: str
    ending: str
    message: str
    cells: list[str]
    point: dict[str, Any]

    @property
    def size(self) -> int:
        """At least the bytes that it takes on the page, where a failure appears twice."""
        words = escape("".join([self.name, *self.settings, self.ending, self.message])).encode()
        cells = sum(len(cell) + 10 for cell in self.cells) + 40 * len(self.settings)
        return 300 + 4 * len(words) + cells + len(json.dumps(self.point))


def write_sweep_page(folder: Path, problem: Problem, keys: list[str], rows: Sequence[Row]) -> Path:
    gaps, results = Gaps(), _results(keys, rows)
    runs = [_run(row, keys, results) for row in rows]
    listed = runs[: _room_for((run.size for run in runs), TABLE_BUDGET)]
    endings: dict[tuple[str, str], int] = defaultdict(int)
    for run in runs:
        endings[run.grade, run.ending] += 1
    warned, unrecorded = _warnings(folder, runs)
    room = _room_for((len(escape(a + b).encode()) + 60 for a, b in warned), _WARNING_BUDGET)
    drawable = [run for run in runs if (folder / run.name / SERIES).exists()]
    return write_page(
        folder,
        "sweep.html",
        problem,
        gaps,
        keys=keys,
        results=results,
        runs=listed,
        total=len(runs),
        endings=endings,
        warnings=warned[:room],
        more_warnings=len(warned) - room,
        unrecorded=unrecorded,
        pictures=_pictures(folder, spread(drawable, _MOST_PICTURES), gaps),
        drawable=len(drawable),
    )


def _room_for(sizes: Iterable[int], limit: int) -> int:
    return len([*takewhile(lambda total: total <= limit, accumulate(sizes))])


def _results(keys: list[str], rows: Sequence[Row]) -> list[str]:
    """The columns that hold a number, with those first that say most about the model."""
    found = dict.fromkeys(key for row in rows for key in row if is_number(row[key]))
    ranges = [f"{n}_{end}" for n in field_names(found) for end in ("max", "min", "mass")]
    first = [*measured(found, "at"), "blow_up_time", *ranges]
    ordered = dict.fromkeys([*first, *measured(found, "flux"), "t", *found])
    return [key for key in ordered if key in found and key not in ("run", *keys)]


def _run(row: Row, keys: list[str], results: list[str]) -> _Run:
    reason = str(row["reason"])
    grade, ending = records.ENDINGS.get(reason, ("doubt", reason))
    settings = [records.without_folders(shown(row[key], 12)) for key in keys]
    numbers = [row.get(key) if is_number(row.get(key)) else None for key in results]
    point = {
        "run": row["run"],
        "labels": settings,
        "places": [row[key] if is_number(row[key]) else None for key in keys],
        "grade": grade,
        "ending": ending,
        "results": numbers,
    }
    message = "" if reason == "t_end" else records.without_folders(str(row["message"] or ""))
    return _Run(str(row["run"]), settings, grade, ending, message, [*map(shown, numbers)], point)


def _warnings(folder: Path, runs: list[_Run]) -> tuple[list[tuple[str, str]], int]:
    """Each warning with the runs that gave it, and how many runs left no record of theirs."""
    given, recorded = defaultdict(list), 0
    started = [run for run in runs if (folder / run.name).is_dir()]
    for run in started:
        with suppress(InputError, OSError):
            summary = records.read_summary(folder / run.name)
            recorded += "warnings" in summary
            for warning in records.warnings_in(summary):
                given[warning].append(run.name)

    def listed(names: list[str]) -> str:
        if len(names) == len(runs):
            return "Every run"
        more = f" and {len(names) - _MOST_NAMED} more" if names[_MOST_NAMED:] else ""
        return ", ".join(names[:_MOST_NAMED]) + more

    return [(warning, listed(names)) for warning, names in given.items()], len(started) - recorded


def _pictures(folder: Path, runs: list[_Run], gaps: Gaps) -> list[tuple[_Run, Picture]]:
    found = []
    for run in runs:
        with gaps.noting(f"picture of {run.name}"), drawing("It"):
            for time, image in field_images(folder / run.name, most=1, width=_WIDTH):
                picture = embedded(image, f"t = {time:.6g}", _PICTURE_BUDGET // len(runs))
                found.append((run, picture))
    return found
