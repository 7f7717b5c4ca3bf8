"""Equations as plain text, in the syntax of a case file's formulas."""

from collections.abc import Iterable

from .notation import Notation
from .statements import Line, Statement

_INFIX = ("+", "-", "=", "<", "<=", ">", ">=", "==", "!=", "and", "or")
_MARKS = {
    **{sign: f" {sign} " for sign in _INFIX},
    **{word: word + "({})" for word in ("abs", "sqrt", "grad", "div")},
    **dict.fromkeys(("times", "beside"), "*"),
    **dict.fromkeys((",", "next entry"), ", "),
    **dict.fromkeys(("bracket", "indicator"), "({})"),
    "number": "{}",
    "scaled": "{}e{}",
    "decade": "1e{}",
    "negative": "-{}",
    "fraction": "{}/{}",
    "power": "{}^{}",
    "not": "not {}",
    "call": "{}({})",
    "where": "where({}, {}, {})",
    "entry": "{}[{}]",
    "derivative": "d{}/d{}",
    "vector": "[{}]",
    "matrix": "[[{}]]",
    "next row": "], [",
}


class _Text(Notation):
    marks, stacks = _MARKS, False

    def name(self, word: str) -> str:
        return word


def _line(line: Line) -> str:
    return "".join(part if isinstance(part, str) else _Text().show(part) for part in line)


def as_text(statements: Iterable[Statement]) -> str:
    blocks = ("\n    ".join(map(_line, (s.line, *s.remarks))) for s in statements)
    return "\n".join(blocks)
