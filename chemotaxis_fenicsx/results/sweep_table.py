"""sweep.csv, in which a spreadsheet finds numbers to be numbers and text to be text.

A text that a spreadsheet would compute or convert has an apostrophe before it. So a cell is a
number exactly if it looks like one.
"""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from ..errors import InputError
from .files import replacing

TABLE = "sweep.csv"
NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)

_MARK = "'"
_ACTIVE = re.compile(r"$|[\s'=+\-@#\uff1d\uff0b\uff0d\uff20]")  # The last four are wide = + - @.
_MONTH = (
    "jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?"
    "|oct(ober)?|nov(ember)?|dec(ember)?"
)
# Dates, times, fractions, percentages and sums of money.
_CONVERTED = re.compile(rf"(?=.*\d)([\d\s.,:/()%$€£¥+\-TZ]|(?i:{_MONTH}|[ap]m|e))+")


def write_table(folder: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    """The columns are the keys of all rows, in the order in which they first appear."""
    columns = list({name: None for row in rows for name in row})
    lines: list[list[Any]] = [columns, *([row.get(name) for name in columns] for row in rows)]
    csv.writer(stream := io.StringIO()).writerows([*map(_cell, line)] for line in lines)
    text = stream.getvalue()
    # Excel reads UTF-8 only after a byte order mark, which some other readers take for a letter.
    encoding = "ascii" if text.isascii() else "utf-8-sig"
    with replacing(folder / TABLE) as draft:
        draft.write_bytes(text.encode(encoding, errors="backslashreplace"))


def read_sweep(folder: str | PathLike[str]) -> list[dict[str, Any]]:
    """A row for each run of the sweep in `folder`: texts, floats, and None for what is missing."""
    path = Path(folder) / TABLE
    if not path.is_file():
        raise InputError(f"{folder} holds no sweep: it has no {TABLE}.")
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            header, *lines = filter(None, csv.reader(file, strict=True))
        columns = [name.removeprefix(_MARK) for name in header]
        if not {"run", "reason", "message"} <= {*columns}:
            raise ValueError
        return [dict(zip(columns, map(_value, line), strict=True)) for line in lines]
    except (ValueError, csv.Error):
        raise InputError(
            f"{path} is damaged, or was saved in another form. To write it again, repeat the "
            "sweep with --resume."
        ) from None


def _cell(value: Any) -> Any:
    if isinstance(value, str) and (_ACTIVE.match(value) or _CONVERTED.fullmatch(value)):
        return _MARK + value
    return value


def _value(cell: str) -> str | float | None:
    if not cell:
        return None
    return float(cell) if NUMBER.fullmatch(cell) else cell.removeprefix(_MARK)
