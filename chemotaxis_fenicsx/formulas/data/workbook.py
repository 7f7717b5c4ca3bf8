"""The cells of an .xlsx workbook, as the text that a CSV file would have."""

import datetime
import warnings
import zipfile
from io import BytesIO
from itertools import islice
from typing import Any

from ...errors import InputError
from .numbers import plain
from .rows import COMMENT, Row, is_figure

MARK = b"PK\3\4"
_MOST_UNPACKED = 300_000_000


def sheet_rows(content: bytes, most: int) -> list[Row]:
    """Up to `most` rows of the one sheet that has a table of numbers."""
    try:
        with warnings.catch_warnings(action="ignore"):
            sheets = _sheets(content, most)
    except (InputError, MemoryError):
        raise
    except Exception:  # Its parts raise errors of many types.
        raise InputError(
            "It is a damaged workbook, or an archive of another kind. Save the sheet as .xlsx or "
            "as CSV."
        ) from None
    tables = [name for name, rows in sheets.items() if sum(map(_has_numbers, rows)) >= 2]
    if tables[1:]:
        raise InputError(
            f"It has numbers on several sheets: {', '.join(tables)}. Save the one to use by itself."
        )
    return sheets[tables[0]] if tables else next(iter(sheets.values()), [])


def _has_numbers(row: Row) -> bool:
    return sum(map(is_figure, row.cells.values())) >= 2


def _sheets(content: bytes, most: int) -> dict[str, list[Row]]:
    import openpyxl

    if (
        sum(part.file_size for part in zipfile.ZipFile(BytesIO(content)).infolist())
        > _MOST_UNPACKED
    ):
        raise InputError(f"It unpacks to more than the limit of {_MOST_UNPACKED:,} bytes.")
    shown, typed = (
        openpyxl.load_workbook(BytesIO(content), read_only=True, data_only=only)
        for only in (True, False)
    )
    found = {}
    for sheet, formulas in zip(shown.worksheets, typed.worksheets, strict=True):
        for each in (sheet, formulas):
            each.reset_dimensions()  # Some programs state them wrongly.
        pairs = zip(sheet.iter_rows(), formulas.iter_rows(), strict=True)
        rows = (_row(line, *pair) for line, pair in enumerate(pairs, 1))
        found[sheet.title] = list(islice(filter(None, rows), most))
    return found


def _row(line: int, cells: Any, formulas: Any) -> Row | None:
    for cell, formula in zip(cells, formulas, strict=True):
        # A formula that gives an empty text is of the type "str".
        if formula.data_type == "f" and cell.value is None and cell.data_type != "str":
            raise InputError(
                f"The formula in {formula.coordinate} has no saved value. Open the workbook in a "
                "spreadsheet, and save it again."
            )
    return row_of(line, [cell.value for cell in cells])


def row_of(line: int, values: list[Any]) -> Row | None:
    """None if it is empty or a comment."""
    cells = {n: text for n, value in enumerate(values) if (text := _text(value))}
    if not cells or COMMENT.match(next(iter(cells.values()))):
        return None
    return Row(line, cells, 0 not in cells)


def _text(value: Any) -> str:
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return "" if value is None else plain(str(value)).strip()
