"""A table with a header and a column of times, as a lab saves it."""

import re
from collections.abc import Collection
from itertools import takewhile
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from .clock import is_clock, seconds_of
from .numbers import Cell, is_number, values_of
from .rows import Row, is_figure
from .table import MAX_ROWS, read_rows
from .workbook import row_of

_UNIT = re.compile(r"\s*[(\[].*|\s+/\s*\S.*|\s+in\s+\S+|,\s*\S+", re.DOTALL)
_MISSING = {
    "",
    "-",
    "--",
    "na",
    "n/a",
    "nan",
    "#n/a",
    "#nv",
    "nd",
    "n.d.",
    "null",
    "none",
    "<na>",
    "nat",
}
_SYNONYMS = {"time": "t", "observableid": "observable", "measurement": "value"}


def _name(text: str) -> str:
    """Without its unit."""
    return _UNIT.sub("", text.strip("'")).strip()


def _is_header(row: Row) -> bool:
    has_time = any(_name(text).lower() in ("t", "time") for text in row.cells.values())
    return has_time and len(row.cells) >= 2 and not any(map(is_figure, row.cells.values()))


def _meaning(name: str, names: list[str], known: Collection[str], symbols: Collection[str]) -> str:
    """The known name that one of the `names` of a header stands for."""
    if name == "T":  # Beside another time, it is a temperature.
        return name if any(n == "t" or n.lower() == "time" for n in names) else "t"
    if name in known:
        return name
    for other in known:
        if other.lower() == name.lower() and other not in symbols:
            return name if other in names else other
    return _SYNONYMS.get(name.lower(), name)


class NamedColumns:
    """`names` are those of the header, without units, and `lines` those of the rows of data.

    A name stands for the one in `known` that differs from it only in case, or is its synonym.
    In `symbols` the case matters: a count n is not the parameter N.
    """

    def __init__(
        self, separator: str, rows: list[Row], known: Collection[str], symbols: Collection[str]
    ) -> None:
        self._has_points = separator not in ";\t"
        start = next((n for n, row in enumerate(rows) if _is_header(row)), None)
        if start is None:
            raise InputError(
                'It has no header with a column "t". A table of measurements has one row for each, '
                "under names such as t, x, density."
            )
        header, self._columns = rows[start].cells, dict[str, int]()
        if separator == " ":  # A unit is then a cell of its own.
            header = dict(enumerate(text for text in header.values() if text[0] not in "(["))
        names = {column: _name(text) for column, text in header.items()}
        for column, name in names.items():
            name = _meaning(name, [*names.values()], known, symbols)
            if name in self._columns and name in known:
                raise InputError(
                    f'Line {rows[start].line} has two columns "{name}". Put replicates below each '
                    "other, each in a row of its own."
                )
            self._columns[name] = column
        self.names = list(self._columns)
        self._rows = self._body(rows[start], rows[start + 1 :], max(header) + 1, separator == " ")
        self.lines = np.array([row.line for row in self._rows])

    @classmethod
    def of_file(cls, content: bytes, *names: Collection[str]) -> "NamedColumns":
        return cls(*read_rows(content, _is_header), *names)

    @classmethod
    def of_frame(cls, frame: Any, *names: Collection[str]) -> "NamedColumns":
        """From a DataFrame, or a dictionary of columns. Its first row counts as line 2."""
        is_pandas = hasattr(frame, "iloc")
        levels = [n for n in frame.index.names if n and n not in frame] if is_pandas else []
        frame = frame.reset_index(levels) if levels else frame
        header = list(getattr(frame, "columns", frame))
        parts = (frame.iloc[:, n] if is_pandas else frame[name] for n, name in enumerate(header))
        columns = [np.ravel(np.asarray(part, dtype=object)).tolist() for part in parts]
        if len({*map(len, columns)}) != 1:
            raise InputError("Its columns must have one length.")
        if len(columns[0]) > MAX_ROWS:
            raise InputError(f"It has more rows than the limit of {MAX_ROWS:,}.")
        rows = (row_of(n, [*row]) for n, row in enumerate([header, *zip(*columns, strict=True)], 1))
        return cls(",", [*filter(None, rows)], *names)

    def _body(self, header: Row, rows: list[Row], width: int, is_packed: bool) -> list[Row]:
        """Without a row of units, repeats of the header, and closing notes."""
        time = self._columns["t"]
        rows = [row for row in rows if row.cells != header.cells]
        figures = [sum(map(is_figure, row.cells.values())) for row in rows]
        full = [
            n for n, row in enumerate(rows) if is_figure(row.cells.get(time, "")) or figures[n] > 1
        ]
        if not full:
            raise InputError(f"It has no row of numbers below its header in line {header.line}.")
        is_data = [bool(count) for count in figures]
        first, last = is_data.index(True), full[-1]
        last += sum(
            1 for _ in takewhile(lambda row: _looks_like(row, rows[last]), rows[last + 1 :])
        )
        for row in (body := rows[first : last + 1]):
            is_wide = any(column >= width and is_figure(text) for column, text in row.cells.items())
            if is_wide or (is_packed and len(row.cells) != width):
                raise InputError(
                    f"Line {row.line} has {max(row.cells) + 1} cells, but the header has {width}. "
                    "With decimal commas or empty cells, put semicolons between the columns."
                )
        return [row for row in body if any(map(_is_given, row.cells.values()))]

    def texts(self, name: str) -> list[str]:
        return [row.cells.get(self._columns[name], "") for row in self._rows]

    def numbers(self, names: Collection[str]) -> dict[str, NDArray[np.float64]]:
        """Some columns, with NaN where a cell is empty or says so. They share one decimal mark."""
        found = {name: np.full(len(self._rows), np.nan) for name in names}
        cells, places = list[Cell](), list[tuple[str, int]]()
        for name in names:
            texts = self.texts(name)
            given = [n for n, text in enumerate(texts) if _is_given(text)]
            own = [Cell(self._rows[n].line, texts[n]) for n in given]
            if name == "t" and any(is_clock(cell.text) for cell in own):
                found[name][given] = seconds_of(own)
                continue
            for line, text in (cell for cell in own if not is_number(cell.text)):
                raise InputError(
                    f'Line {line} has "{text[:40]}" under "{name}", which is no number. Write one '
                    "like 0.25, with no unit. If that line is a note, put # before it."
                )
            cells, places = cells + own, places + [(name, n) for n in given]
        values = values_of(cells, has_points=self._has_points)
        for (name, n), value in zip(places, values, strict=True):
            found[name][n] = value
        return found


def _is_given(text: str) -> bool:
    return text.lower() not in _MISSING


def _looks_like(row: Row, data: Row) -> bool:
    """Whether a row after the last good one may be a mistyped one, and must not pass for a note."""
    return row.cells.keys() == data.cells.keys() and any(map(is_figure, row.cells.values()))
