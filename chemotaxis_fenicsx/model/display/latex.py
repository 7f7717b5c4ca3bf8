"""Equations as LaTeX, which a notebook typesets."""

import re
from collections.abc import Iterable

from .notation import Notation
from .statements import Line, Statement

_MARKS = {
    **{sign: f" {sign} " for sign in "+-=<>"},
    **{"<=": r" \le ", ">=": r" \ge ", "==": " = ", "!=": r" \ne "},
    **{word: rf" \text{{ {word} }} " for word in ("and", "or")},
    ",": r",\ ",
    "times": r" \cdot ",
    "beside": r"\,",
    "bracket": r"\left({}\right)",
    "indicator": r"\left[{}\right]",
    "number": "{}",
    "scaled": r"{} \times 10^{{{}}}",
    "decade": "10^{{{}}}",
    "negative": "-{}",
    "fraction": r"\frac{{{}}}{{{}}}",
    "power": "{{{}}}^{{{}}}",
    "not": r"\text{{not }} {}",
    "abs": r"\left|{}\right|",
    "sqrt": r"\sqrt{{{}}}",
    "call": r"{}\mathopen{{}}\left({}\right)",
    "where": r"\begin{{cases}} {1} & \text{{if }} {0} \\ {2} & \text{{otherwise}} \end{{cases}}",
    "entry": "{{{}}}_{{{}}}",
    "derivative": r"\frac{{\partial\,{}}}{{\partial {}}}",
    "grad": r"\nabla {}",
    "div": r"\nabla \cdot \left({}\right)",
    "vector": r"\left({}\right)",
    "matrix": r"\begin{{pmatrix}} {} \end{{pmatrix}}",
    "next entry": " & ",
    "next row": r" \\ ",
}
# MathJax and KaTeX agree on these only outside of \text.
_SPECIAL = {c: "\\" + c for c in "_%&#{}$"} | {"\\": r"\backslash", "^": r"\wedge", "~": r"\sim"}


def _words(text: str) -> str:
    runs = re.findall(r"[_%&#{}$\\^~]|[^_%&#{}$\\^~]+", re.sub(r"\s", " ", text))
    return "".join(
        f"{{{_SPECIAL[run]}}}" if run in _SPECIAL else rf"\text{{{run}}}" for run in runs
    )


class _Latex(Notation):
    marks = _MARKS

    def name(self, word: str) -> str:
        if word == "pi":
            return r"{\pi}"
        if found := re.fullmatch(r"([A-Za-z])(?:_(\d+))?", word):
            return f"{found[1]}_{{{found[2]}}}" if found[2] else word
        return _words(word)


def _line(line: Line) -> str:
    return "".join(_words(part) if isinstance(part, str) else _Latex().show(part) for part in line)


def as_latex(statements: Iterable[Statement]) -> str:
    blocks = (r" \\ &\qquad ".join(map(_line, (s.line, *s.remarks))) for s in statements)
    return "$$\\begin{aligned}\n&" + " \\\\[1ex]\n&".join(blocks) + "\n\\end{aligned}$$"
