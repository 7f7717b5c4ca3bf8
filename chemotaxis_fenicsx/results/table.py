"""The CSV file of diagnostics. Its first column is the time, and a cell may be empty."""

import csv
import io
import os
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from .files import naming, write_text


def read_table(path: Path) -> dict[str, NDArray[np.float64]]:
    """The columns by name, with NaN for an empty cell."""
    try:
        header, *rows = map(_cells, _whole_lines(path))
        values = np.array([[cell or "nan" for cell in row] for row in rows], dtype=float)
        return dict(zip(header, values.T, strict=True))
    except (ValueError, csv.Error):
        raise InputError(f"{path} holds no diagnostics, or is damaged.") from None


def drop_rows_after(path: Path, time: float) -> float | None:
    """Also drops a line that was cut short. Returns the time of the last row left."""
    path.touch()
    lines = _whole_lines(path)
    try:
        times = [float(line.partition(b",")[0].decode(errors="replace")) for line in lines[1:]]
    except ValueError as error:
        raise InputError(f"{path} is damaged: {error}.") from None
    kept = next((n for n, t in enumerate(times) if t > time), len(times))
    with naming(path):
        os.truncate(path, sum(map(len, lines[: kept + 1])) if kept else 0)
    return times[kept - 1] if kept else None


def append_row(path: Path, row: Mapping[str, float]) -> None:
    """Columns that the file lacks are added to it, and are empty in its earlier rows."""
    with naming(path), path.open("rb", buffering=128) as file:  # Only the header is wanted.
        columns = _cells(file.readline())
    if added := [name for name in row if name not in columns]:
        columns += added
        earlier = [_cells(line) + [""] * len(added) for line in _whole_lines(path)[1:]]
        write_text(path, _text([columns, *earlier]))
    with naming(path), path.open("a", encoding="utf-8") as table:
        table.write(_text([[str(row.get(name, "")) for name in columns]]))


def _whole_lines(path: Path) -> list[bytes]:
    with path.open("rb") as file:
        return [line for line in file if line.endswith(b"\n")]


def _cells(line: bytes) -> list[str]:
    return next(csv.reader([line.decode("utf-8-sig", errors="replace")]))


def _text(rows: Iterable[list[str]]) -> str:
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows(rows)
    return text.getvalue()
