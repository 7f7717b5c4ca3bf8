"""The folder of a fit: its names, and its tables of measurements and of curves."""

import csv
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from .files import replacing

FORMAT = 1
FIT, RESIDUALS, CURVES, BEST = "fit.json", "residuals.csv", "curves.csv", "best"
UNFINISHED = "fit_so_far"
PICTURES = ("fit", "residuals", "profiles")


def holds_fit(folder: Path) -> bool:
    return (folder / FIT).exists() or (folder / UNFINISHED).is_dir()


def read_fit(folder: Path) -> dict[str, Any]:
    if not (path := folder / FIT).exists():
        raise InputError(f"The fit in {folder} has not ended. Go on with it by --resume.")
    try:
        found = json.loads(path.read_bytes())
        is_newer = found["format"] > FORMAT
    except (ValueError, LookupError, TypeError):
        raise InputError(f"{path} is damaged.") from None
    if is_newer:
        raise InputError(f"{path} has format {found['format']}. Upgrade chemotaxis-fenicsx.")
    return found


def write_columns(path: Path, columns: Mapping[str, Any]) -> None:
    """NaN is an empty cell."""
    cells = [["" if v != v else v for v in np.asarray(c).tolist()] for c in columns.values()]
    with replacing(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows(zip(*cells, strict=True))


def read_columns(path: Path) -> dict[str, Any]:
    try:
        with path.open(newline="", encoding="utf-8-sig") as file:
            header, *rows = csv.reader(file)
        cells = dict(
            zip(header, np.array(rows, dtype=object).reshape(-1, len(header)).T, strict=True)
        )
        return {
            k: c if k == "observable" else np.where(c == "", "nan", c).astype(float)
            for k, c in cells.items()
        }
    except (ValueError, csv.Error):
        raise InputError(f"{path} is damaged.") from None


def layout_of(t: Any, places: Any) -> tuple[str, list[int]]:
    """How rows are best shown: "profiles" along an axis, "maps" over two, or "courses" in time.

    It also gives the axes along which their places vary.
    """
    places = np.unique(np.nan_to_num(places), axis=0)
    axes = np.flatnonzero(np.ptp(places, axis=0)).tolist()
    if len(axes) == 1 and len(places) >= max(min(len(np.unique(t)), 12), 3):
        return "profiles", axes
    return ("maps" if len(axes) > 1 and len(places) > 12 else "courses"), axes
