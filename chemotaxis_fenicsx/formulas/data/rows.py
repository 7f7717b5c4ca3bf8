"""Splits the text of a table into rows and cells, whichever sign separates them."""

import csv
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from ...errors import InputError
from .clock import is_clock
from .numbers import is_number, plain

# Of two that fit equally well, the earlier wins: "0,5;1,5" has two cells, and not three.
_SEPARATORS = ("\t", ";", "|", " ", ",")
_SAMPLE = 2000
# A spreadsheet writes #N/A, #DIV/0! or #### in a cell that has no value.
COMMENT = re.compile(r"\s*#(?!N/A\b|NV\b|[A-Z/0]+[!?]|#+\s*[,;\t])")


class Row(NamedTuple):
    """`cells` has those that are not empty, by column."""

    line: int
    cells: dict[int, str]
    is_indented: bool  # Whether it begins with an empty cell.

    @property
    def first(self) -> str:
        return next(iter(self.cells.values()))


type IsHeader = Callable[[Row], bool]


def is_figure(text: str) -> bool:
    return is_number(text) or is_clock(text)


def split(text: str, is_header: IsHeader | None = None) -> tuple[str, Iterator[Row]]:
    """The separator, and the rows that are neither empty nor comments.

    A table with a header may have empty cells between tabs, and that header may be a comment.
    """
    given = plain(text).split("\n")
    lines = ["" if COMMENT.match(line) else line for line in given]
    start = list(islice((line for line in lines if line.strip(" \t,;")), _SAMPLE))
    fits = {separator: _fit(start, separator) for separator in _SEPARATORS}
    if is_header is None:
        return (separator := max(fits, key=fits.__getitem__)), _rows(lines, separator)
    comments = [line.lstrip("# ") if COMMENT.match(line) else "" for line in given[:_SAMPLE]]
    for candidates in (lines[:_SAMPLE], comments):
        found = {s: row for s in _SEPARATORS if (row := _header(candidates, s, is_header))}
        if found:
            # A space within names and units is no separator, if there is another.
            separator = max(
                found.keys() - {" "} or found, key=lambda s: (len(found[s].cells), fits[s])
            )
            lines[found[separator].line - 1] = header = candidates[found[separator].line - 1]
            return separator, _rows(lines, separator, "\t\t" in header.strip())
    return ",", _rows(lines, ",")


def _header(lines: list[str], separator: str, is_header: IsHeader) -> Row | None:
    with suppress(InputError):
        return next(filter(is_header, _rows(lines, separator)), None)
    return None


def _fit(lines: list[str], separator: str) -> tuple[int, int, int]:
    """The counts of rows of numbers alone, of rows with two numbers, and of rows that split."""
    whole = partly = splits = 0
    try:
        for row in _rows(lines, separator):
            count = sum(is_figure(cell) and cell[-1] != "," for cell in row.cells.values())
            whole += count == len(row.cells) >= 2
            partly += count >= 2
            splits += len(row.cells) >= 2 and separator != " "
    except InputError:
        pass  # It is raised again, with the right line, if this is the separator.
    return whole, partly, splits


def _rows(lines: list[str], separator: str, is_aligned: bool = True) -> Iterator[Row]:
    if separator == " ":
        lines = [line.replace("\t", " ") for line in lines]
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for found in reader:
            cells = [cell.strip() for cell in found]
            if separator == " " or (separator == "\t" and is_aligned):  # To line up the columns.
                cells = [cell for cell in cells if cell]
            if any(cells):
                filled = {column: cell for column, cell in enumerate(cells) if cell}
                yield Row(line, filled, not found[0].strip())
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(f"Line {line} has an endless cell. Is a quote not closed?") from None
