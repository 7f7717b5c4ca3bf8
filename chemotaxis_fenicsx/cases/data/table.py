"""Finds two columns of numbers in a table as a spreadsheet saves it, or says what is in the way."""

import re
from itertools import islice, takewhile

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from ...model.grid import Grid
from ..toml_text import decoded
from .numbers import Cell, is_number, values_of
from .rows import Row, split

MAX_TABLE_BYTES = 20_000_000
MAX_ROWS = 250_000

_STARTS_AS_NUMBER = re.compile(r"[-+(<>~='$]*[.,]?\d")
_DIGITS_AND_SIGNS = re.compile(r"(?=.*\d)[-+\d\s.,;|eE\"]+", re.DOTALL)
_NOTES = re.compile(r"(note|comment|remark)s?", re.IGNORECASE)
_ARGUMENT = re.compile(r"([tx]|(?i:time))\s*([(\[].*)?")
_TWO_COLUMNS = "A table has two columns: the argument, then the value."


def parse_table(content: bytes) -> Grid:
    if len(content) > MAX_TABLE_BYTES:
        raise InputError(f"It is larger than the limit of {MAX_TABLE_BYTES:,} bytes for a table.")
    if "\0" in (text := decoded(content)):
        raise InputError("It is neither text, such as CSV, nor a PNG, JPEG or TIFF picture.")
    separator, found = split(text)
    if len(rows := list(islice(found, MAX_ROWS + 1))) > MAX_ROWS:
        raise InputError(f"It has more rows than the limit of {MAX_ROWS:,}.")
    rows = _body(rows if separator == " " else _without_notes(rows))
    cells = [Cell(row.line, text) for row in rows for text in row.cells.values()]
    numbers = values_of(cells, has_points=separator not in ";\t")
    return _in_order(rows, *np.reshape(numbers, (-1, 2)).T)


def _without_notes(rows: list[Row]) -> list[Row]:
    """Only a column that is headed as notes is dropped, since another text may be a unit."""
    above = takewhile(lambda row: not any(map(is_number, row.cells.values())), rows)
    headers = (row.cells.items() for row in above if len(row.cells) > 2)
    if not (notes := {n for cells in headers for n, text in cells if _NOTES.fullmatch(text)}):
        return rows
    kept = (Row(line, {n: cells[n] for n in cells if n not in notes}) for line, cells in rows)
    return [row for row in kept if row.cells]


def _body(rows: list[Row]) -> list[Row]:
    """The rows of numbers, without titles, header and closing notes."""
    full = [n for n, row in enumerate(rows) if _is_pair(row)]
    if not full:
        if not (rows := [row for row in rows if _may_be_data(row)]):
            raise InputError(f"It has no row of numbers. {_TWO_COLUMNS}")
        raise _fault(next(row for row in rows if len(row.cells) == len(rows[-1].cells)))
    for row in reversed(rows[: full[0]]):
        if _may_be_data(row):
            raise _fault(row, " If that line is a title or a header, put # before it.")
        if len(row.cells) >= 2:  # It is the header, above which anything may stand.
            _check_header(row)
            break
    body = rows[full[0] : full[-1] + 1]
    for row in body:
        if not _is_pair(row):
            raise _fault(row)
        if row.cells.keys() != body[0].cells.keys():
            raise InputError(
                f"Line {row.line} has its numbers in other columns than line {body[0].line}."
            )
    for row in rows[full[-1] + 1 :]:
        first = next(iter(row.cells.values()))
        if (
            _may_be_data(row)
            or _STARTS_AS_NUMBER.match(first)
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


def _is_pair(row: Row) -> bool:
    return len(row.cells) == 2 and all(map(is_number, row.cells.values()))


def _may_be_data(row: Row) -> bool:
    """Whether a row could be a damaged pair of numbers, which must not pass for a text."""
    cells = list(row.cells.values())
    if any(map(_DIGITS_AND_SIGNS.fullmatch, cells)):
        return True
    return len(cells) > 1 and all(map(_STARTS_AS_NUMBER.match, cells))


def _fault(row: Row, advice: str = "") -> InputError:
    cells = list(row.cells.values())
    if len(cells) == 1:
        problem = f"has only one cell, {_quoted(cells[0])}. {_TWO_COLUMNS}"
    elif len(cells) > 2:
        shown = ", ".join(map(_quoted, cells[:4])) + ", ..." * (len(cells) > 4)
        problem = f"has {len(cells)} cells: {shown}. {_TWO_COLUMNS}"
        if all(map(is_number, cells)):
            problem += " Keep only those, and with decimal commas put semicolons between them."
    else:
        text = next(cell for cell in cells if not is_number(cell))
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
