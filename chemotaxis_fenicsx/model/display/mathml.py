"""Equations as HTML with MathML, which a browser typesets without a script."""

import re
from collections.abc import Iterable
from html import escape

from .notation import Notation
from .statements import Line, Statement


def _fenced(left: str, right: str, inner: str = "{}") -> str:
    return f"<mrow><mo>{left}</mo>{inner}<mo>{right}</mo></mrow>"


def _of_two(tag: str, first: str = "{}", second: str = "{}") -> str:
    return f"<{tag}><mrow>{first}</mrow><mrow>{second}</mrow></{tag}>"


_INFIX = {"+": "+", "-": "&minus;", "=": "=", "==": "=", "!=": "&ne;", "times": "&middot;"}
_INFIX |= {"<": "&lt;", "<=": "&le;", ">": "&gt;", ">=": "&ge;"}
_GAP = '<mspace width="0.2em"></mspace>'
_PARTIAL, _NABLA = (f'<mi mathvariant="normal">&{sign};</mi>' for sign in ("part", "nabla"))
_CASE = '<mtr><mtd columnalign="left">{}</mtd><mtd columnalign="left">{}</mtd></mtr>'
_CASES = _CASE.format("{1}", "<mtext>if&nbsp;</mtext>{0}")
_CASES += _CASE.format("{2}", "<mtext>otherwise</mtext>")
_MARKS = {
    **{key: f'<mo form="infix">{sign}</mo>' for key, sign in _INFIX.items()},
    **{word: f"<mtext>&ensp;{word}&ensp;</mtext>" for word in ("and", "or")},
    ",": "<mo>,</mo>",
    "beside": _GAP,
    "bracket": _fenced("(", ")"),
    "indicator": _fenced("[", "]"),
    "number": "<mn>{}</mn>",
    "scaled": "<mn>{}</mn><mo>&times;</mo>" + _of_two("msup", "<mn>10</mn>"),
    "decade": _of_two("msup", "<mn>10</mn>"),
    "negative": '<mo form="prefix">&minus;</mo>{}',
    "fraction": _of_two("mfrac"),
    "power": _of_two("msup"),
    "not": "<mtext>not&nbsp;</mtext>{}",
    "abs": _fenced("|", "|"),
    "sqrt": "<msqrt>{}</msqrt>",
    "call": "{}" + _fenced("(", ")"),
    "where": "<mrow><mo>{{</mo><mtable>" + _CASES + "</mtable></mrow>",
    "entry": _of_two("msub"),
    "derivative": _of_two("mfrac", _PARTIAL + "{}", _PARTIAL + "{}"),
    "grad": _NABLA + "{}",
    "div": _NABLA + "<mo>&middot;</mo>" + _fenced("(", ")"),
    "vector": _fenced("(", ")"),
    "matrix": _fenced("(", ")", "<mtable><mtr><mtd>{}</mtd></mtr></mtable>"),
    "next entry": "</mtd><mtd>",
    "next row": "</mtd></mtr><mtr><mtd>",
}


class _MathML(Notation):
    marks = _MARKS

    def name(self, word: str) -> str:
        if found := re.fullmatch(r"([A-Za-z])_(\d+)", word):
            return f"<msub><mi>{found[1]}</mi><mn>{found[2]}</mn></msub>"
        return "<mi>&pi;</mi>" if word == "pi" else f"<mi>{escape(word)}</mi>"


def _line(line: Line) -> str:
    """Browsers do not break a formula, so each term is one of its own."""
    return "".join(
        escape(part)
        if isinstance(part, str)
        else "<wbr>".join(f'<math displaystyle="true">{p}</math>' for p in _MathML().pieces(part))
        for part in line
    )


def as_mathml(statements: Iterable[Statement]) -> str:
    return "\n".join(
        f'<p class="{"remark" if n else "equation"}">{_line(line)}</p>'
        for statement in statements
        for n, line in enumerate((statement.line, *statement.remarks))
    )
