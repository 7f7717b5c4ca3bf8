"""Finds two columns of numbers in a table as a spreadsheet saves it, or says what is in the way."""

import re
from collections.abc import Callable
from itertools import groupby, islice

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from ...model.grid import Grid
from ...text import decoded
from . import workbook
from .clock import is_clock, seconds_of
from .columns import without_extras
from .numbers import Cell, is_number, values_of
from .rows import IsHeader, Row, is_figure, split

MAX_TABLE_BYTES = 20_000_000
MAX_ROWS = 250_000

_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_STARTS_AS_NUMBER = re.compile(r"[-+(<>~='$]*[.,]?\d")
_DIGITS_AND_SIGNS = re.compile(r"(?=.*\d)[-+\d\s.,;|eE\"]+", re.DOTALL)
_ARGUMENT = re.compile(r"([tx]|(?i:time))\s*([(\[].*)?")
_TIME = re.compile(r"(?i:time)\s*([(\[].*)?")
_TWO_COLUMNS = "A table has two columns: the argument, then the value."


def read_rows(content: bytes, is_header: IsHeader | None = None) -> tuple[str, list[Row]]:
    """The separator and the rows of a text or a workbook. The latter counts as having commas."""
    if len(content) > MAX_TABLE_BYTES:
        raise InputError(f"It is larger than the limit of {MAX_TABLE_BYTES:,} bytes for a table.")
    if content.startswith(_OLD_WORKBOOK):
        raise InputError(
            "It is a workbook of the old .xls kind. Save the sheet as .xlsx or as CSV."
        )
    if content.startswith(workbook.MARK):
        separator, found = ",", iter(workbook.sheet_rows(content, MAX_ROWS + 1))
    elif "\0" in (text := decoded(content)):
        raise InputError("It is neither text, such as CSV, nor a PNG, JPEG or TIFF picture.")
    else:
        separator, found = split(text, is_header)
    if len(rows := list(islice(found, MAX_ROWS + 1))) > MAX_ROWS:
        raise InputError(f"It has more rows than the limit of {MAX_ROWS:,}.")
    return separator, rows


def parse_table(content: bytes) -> Grid:
    separator, rows = read_rows(content)
    rows = rows if separator == " " else without_extras(rows)
    # Below a title with a time in it, the last pair tells what the arguments are.
    pairs = (row for row in reversed(rows) if _is_pair(row, is_figure))
    has_clock = any(_is_pair(row, is_clock) for row in islice(pairs, 1))
    rows = _body(rows, is_clock if has_clock else is_number)
    cells = [Cell(row.line, text) for row in rows for text in row.cells.values()]
    numbers = values_of(cells[1::2] if has_clock else cells, has_points=separator not in ";\t")
    knots, values = (
        (seconds_of(cells[::2]), numbers) if has_clock else (numbers[::2], numbers[1::2])
    )
    return _in_order(rows, np.array(knots), np.array(values))


def _body(rows: list[Row], is_argument: Callable[[str], bool]) -> list[Row]:
    """The rows of numbers, without titles, header and closing notes."""
    full = [n for n, row in enumerate(rows) if _is_pair(row, is_argument)]
    if not full:
        raise _no_pairs(rows)
    for row in reversed(rows[: full[0]]):
        # A plate reader may head the values with their wavelength.
        if (_may_be_data(row) and not _TIME.fullmatch(row.first)) or is_argument(row.first):
            raise _fault(row, " If that line is a title or a header, put # before it.")
        if len(row.cells) >= 2:  # It is the header, above which anything may stand.
            _check_header(row)
            break
    body = rows[full[0] : full[-1] + 1]
    for row in body:
        if not _is_pair(row, is_argument):
            raise _fault(row)
        if row.cells.keys() != body[0].cells.keys():
            raise InputError(
                f"Line {row.line} has its numbers in other columns than line {body[0].line}."
            )
    for row in rows[full[-1] + 1 :]:
        if (
            _may_be_data(row)
            or _STARTS_AS_NUMBER.match(row.first)
            or "\n" in "".join(row.cells.values())
        ):
            raise _fault(row, " If that line is a note, put # before it.")
    return body


def _check_header(row: Row) -> None:
    first, *_, last = row.cells.values()
    if len(row.cells) == 2 and _ARGUMENT.fullmatch(last) and not _ARGUMENT.fullmatch(first):
        raise InputError(
            f"Line {row.line} has {_quoted(last)} over the second column, but the first is the "
            "argument. Swap the columns or, if they are as you mean them, put # before that line."
        )


def _is_pair(row: Row, is_argument: Callable[[str], bool]) -> bool:
    argument, *values = row.cells.values()
    return len(values) == 1 and is_argument(argument) and is_number(values[0])


def _may_be_data(row: Row) -> bool:
    """Whether a row could be a mistyped pair of numbers, which must not pass for a text."""
    cells = list(row.cells.values())
    if any(map(_DIGITS_AND_SIGNS.fullmatch, cells)):
        return True
    return len(cells) > 1 and all(map(_STARTS_AS_NUMBER.match, cells))


def _no_pairs(rows: list[Row]) -> InputError:
    """The table is the longest run of like rows, and not the settings that stand above it."""

    def shape(row: Row) -> tuple[int, bool]:
        return len(row.cells) * _may_be_data(row), bool(_STARTS_AS_NUMBER.match(row.first))

    runs = [(is_led, [*run]) for (width, is_led), run in groupby(rows, shape) if width]
    if not runs:
        return InputError(f"It has no row of numbers. {_TWO_COLUMNS}")
    return _fault(max(reversed(runs), key=lambda run: (run[0], len(run[1])))[1][0])


def _fault(row: Row, advice: str = "") -> InputError:
    cells = list(row.cells.values())
    if len(cells) == 1:
        problem = f"has only one cell, {_quoted(cells[0])}. {_TWO_COLUMNS}"
    elif len(cells) > 2:
        shown = ", ".join(map(_quoted, cells[:4])) + ", ..." * (len(cells) > 4)
        problem = f"has {len(cells)} cells: {shown}. {_TWO_COLUMNS}"
        if all(map(is_figure, cells)):
            problem += " Keep only those, and with decimal commas put semicolons between them."
    elif is_figure(cells[0]) and is_number(cells[1]):
        problem = f"has {_quoted(cells[0])}. Write all times like 0:15:00, or all as plain numbers."
    elif is_number(cells[0]) and is_clock(cells[1]):
        problem = f"has the time {_quoted(cells[1])} in the second column. {_TWO_COLUMNS}"
    else:
        text = cells[1] if is_figure(cells[0]) else cells[0]
        problem = f"has {_quoted(text)}, which is no number. Write one like 0.25, with no unit."
    return InputError(f"Line {row.line} {problem}{advice}")


def _quoted(text: str) -> str:
    text = " ".join(text.split())
    return f'"{text if len(text) <= 40 else text[:37] + "..."}"'


def _in_order(rows: list[Row], knots: NDArray[np.float64], values: NDArray[np.float64]) -> Grid:
    """Rows are not sorted, since one that is out of order may well be mistyped."""
    steps = np.diff(knots)
    direction = 1 if (steps > 0).sum() >= (steps < 0).sum() else -1
    for n in np.flatnonzero((direction * steps < 0) | ((steps == 0) & (np.diff(values) != 0))):
        before, line = rows[n].line, rows[n + 1].line
        if steps[n]:
            raise InputError(
                f"Line {line} has {knots[n + 1]:.15g} after {knots[n]:.15g} in line {before}. "
                "Sort the rows by their first column."
            )
        raise InputError(
            f"Lines {before} and {line} give two values at {knots[n]:.15g}. For a jump, make one "
            "argument slightly larger. For repeated measurements, give their mean."
        )
    knots, first = np.unique(knots, return_index=True)
    if len(knots) < 2:
        raise InputError(f"Line {rows[0].line} has its only pair of numbers. A table needs two.")
    return Grid((knots,), values[first])
