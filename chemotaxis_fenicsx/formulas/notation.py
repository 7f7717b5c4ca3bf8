"""Typeset mathematics that has one plain meaning, in the ASCII of a formula."""

import re

_SIGNS = {
    "-": "\N{MINUS SIGN}\N{EN DASH}\N{HYPHEN}\N{NON-BREAKING HYPHEN}\N{FIGURE DASH}",
    "*": "\N{MULTIPLICATION SIGN}\N{DOT OPERATOR}\N{ASTERISK OPERATOR}\N{BULLET OPERATOR}",
    "/": "\N{DIVISION SIGN}\N{DIVISION SLASH}\N{FRACTION SLASH}",
    "<=": "≤⩽",
    ">=": "≥⩾",
    "!=": "≠",
    "": "\N{ZERO WIDTH SPACE}\N{WORD JOINER}\N{ZERO WIDTH NO-BREAK SPACE}",
}
_TO_ASCII = str.maketrans({sign: plain for plain, signs in _SIGNS.items() for sign in signs})
_LOWERED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻", "0123456789+-")


def plain_text(text: str) -> str:
    text = text.translate(_TO_ASCII)
    text = re.sub("[⁺⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda power: "^" + power[0].translate(_LOWERED), text)
    # Between digits a raised dot may be a decimal point, as in 0·5, unless a power of 10 follows.
    text = re.sub(r"(?<!\d)·|·(?!\d)|·(?=10\^)", "*", text)
    text = re.sub(r"√\s*([A-Za-z]\w*\b(?!\s*\()|[\d.]+|π)", r"√(\1)", text)
    text = re.sub(r"(?<=\w)(?=[π√])|(?<=π)(?=\w)", " ", text)
    text = re.sub(r"√\s*\(", "sqrt(", text).replace("π", "pi")
    return " ".join(text.split())


def names_in(text: str) -> set[str]:
    """The words of a formula."""
    return set(re.findall(r"(?<![\w.])[A-Za-z]\w*", plain_text(text)))
