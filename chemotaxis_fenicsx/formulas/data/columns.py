"""Leaves out the columns of a table that its header shows to be neither argument nor value."""

import re
from itertools import takewhile

from .rows import Row, is_figure

_NOTES = re.compile(r"(note|comment|remark)s?", re.IGNORECASE)
_WELL = re.compile(r"[A-P](0?[1-9]|1\d|2[0-4])")
_READER_STATE = re.compile(r"(?i)cycle( n[or]\.?)?|T°.*|temp(\.|erature)?\s*([(\[].*)?")


def without_extras(rows: list[Row]) -> list[Row]:
    """Any other column stays, and is refused: it may be a unit, or the value that is meant."""
    start = next((n for n, row in enumerate(rows) if _figures(row) >= 2), 0)
    headers = [*takewhile(lambda row: not _figures(row), reversed(rows[:start]))]
    extras = {n for header in headers for n in _extras(header)}
    kept = [_without(row, extras) for row in rows] if extras else rows
    if headers and _figures(kept[start]) >= 2:
        rows = kept
    if headers and _has_row_numbers(rows[start - 1], rows[start:]):
        rows = rows[:start] + [_without(row, {0}) if _figures(row) else row for row in rows[start:]]
    return [row for row in rows if row.cells]


def _figures(row: Row) -> int:
    return sum(map(is_figure, row.cells.values()))


def _without(row: Row, columns: set[int]) -> Row:
    return row._replace(cells={n: text for n, text in row.cells.items() if n not in columns})


def _extras(header: Row) -> set[int]:
    """Notes, and what a plate reader logs beside the time and a well."""
    names = header.cells
    notes = {n for n in names if len(names) > 2 and _NOTES.fullmatch(names[n])}
    state = {n for n in names if _READER_STATE.fullmatch(names[n])}
    rest = [names[n] for n in names if n not in notes | state]
    is_plate = len(rest) >= 2 and "time" in rest[0].lower() and all(map(_WELL.fullmatch, rest[1:]))
    return notes | state if is_plate else notes


def _has_row_numbers(header: Row, rows: list[Row]) -> bool:
    """ImageJ, R and pandas count the rows in a first column that has no name."""
    # Between tabs, an indent may also just line the header up.
    has_third = 0 not in header.cells or any(_figures(row) == 3 for row in rows)
    if not (header.is_indented and len(header.cells) == 2 and has_third):
        return False
    counts = ["" if row.is_indented else row.cells.get(0) for row in rows if _figures(row)]
    return any(counts == [str(first + n) for n in range(len(counts))] for first in (0, 1))
