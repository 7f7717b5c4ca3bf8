"""Numbers as spreadsheets write them in any country. The whole table tells its decimal mark."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from ...errors import InputError

_LOOK_ALIKES = {
    "-": "\N{MINUS SIGN}\N{EN DASH}\N{FULLWIDTH HYPHEN-MINUS}",
    " ": "\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}",
    "'": "\N{RIGHT SINGLE QUOTATION MARK}",
    ".": "\N{FULLWIDTH FULL STOP}",
    "": "\N{ZERO WIDTH SPACE}\N{ZERO WIDTH NO-BREAK SPACE}\N{LEFT-TO-RIGHT MARK}\x1a",
    **{str(digit): chr(ord("\N{FULLWIDTH DIGIT ZERO}") + digit) for digit in range(10)},
}
_TO_ASCII = str.maketrans({sign: plain for plain, signs in _LOOK_ALIKES.items() for sign in signs})
_OTHER = {".": ",", ",": "."}
_WORDS = {".": "point", ",": "comma"}
_WITH_MARK = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}([ '{other}])\d{{3}}(?:\1\d{{3}})*)(?:[{mark}]\d*)?"
        rf"|[{mark}]\d+)(?:[eE][-+]?\d+)?",
        re.ASCII,
    )
    for mark, other in _OTHER.items()
}
_THOUSAND_OR_ONE = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)


class Cell(NamedTuple):
    line: int
    text: str


def plain(text: str) -> str:
    """The text with the ASCII signs for those that look like them."""
    return text if text.isascii() else text.translate(_TO_ASCII)


def is_number(text: str) -> bool:
    return any(pattern.fullmatch(text) for pattern in _WITH_MARK.values())


def values_of(cells: Sequence[Cell], *, has_points: bool) -> list[float]:
    """The numbers in cells that each hold one. With `has_points`, 1.234 needs no other evidence."""
    shown: dict[str, Cell] = {}  # For each decimal mark, the first cell that proves it.
    doubtful: dict[str, Cell] = {}  # For each sign, the first cell in which it may be either.
    groups = set()  # The signs that are proved to separate thousands.
    for cell in cells:
        signs = [sign for sign in _OTHER if sign in cell.text]
        if _THOUSAND_OR_ONE.fullmatch(cell.text):
            doubtful.setdefault(signs[0], cell)
        elif signs:
            last = max(signs, key=cell.text.rfind)
            mark = last if cell.text.count(last) == 1 else _OTHER[last]
            shown.setdefault(mark, cell)
            groups |= {*signs} - {mark}
    if len(shown) == 2:
        (mark, first), (other, second) = shown.items()
        raise InputError(
            f'Line {first.line} has "{first.text}", with a decimal {_WORDS[mark]}, but line '
            f'{second.line} has "{second.text}", with a decimal {_WORDS[other]}. Use one of them.'
        )
    mark = next(iter(shown), "." if has_points else "")
    for sign, cell in doubtful.items():
        if sign != mark and sign not in groups:
            thousands, fraction = cell.text.replace(sign, ""), cell.text.replace(sign, mark or sign)
            raise InputError(
                f'Line {cell.line} has "{cell.text}", whose {_WORDS[sign]} may mark the decimals '
                f"or the thousands. Write {fraction}0 or {thousands}, and all other numbers alike."
            )
    return [_value(cell, mark or ".") for cell in cells]


def _value(cell: Cell, mark: str) -> float:
    digits = cell.text.replace(_OTHER[mark], "").replace(" ", "").replace("'", "")
    if not math.isfinite(value := float(digits.replace(mark, "."))):
        raise InputError(f'Line {cell.line} has "{cell.text[:40]}", which is too large a number.')
    return value
