"""What to write instead of a line that is not TOML."""

import json
import re
import tomllib
from typing import Any

from ..formulas.hints import DECIMAL_COMMA

NO_NONE = "TOML has no None. Leave the key out to get its default."

_HINTS = (
    (r"=\s*[-+]?\d+,\d", DECIMAL_COMMA),
    (r"[“”‘’„]", "It has typographic quotes. Use straight ones."),  # noqa: RUF001
    ("\xa0", "It has a non-breaking space. Type an ordinary one."),
    (r"[\u2000-\u200d\u202f\u2060\u3000\ufeff]", "It has an unusual space. Type an ordinary one."),
    (r'"[^"]*\\', "Write a path with forward slashes."),
    (r"[=\[,]\s*(None|null|NULL|nil)\s*($|[,\]}])", NO_NONE),
    (r"=\s*$", "Give it a value, or leave the key out to get its default."),
    ("^```", "Remove the lines of backticks that were copied with the case."),
    (r"^(//|%|;|!|/\*)", "A comment begins with #."),
    (r"^[^=\"']*[^\x00-\x7f][^=]*=", "A key has only ASCII letters, digits and _."),
    (r"=\s*[-+]?\d+([ ']\d{3})+$", "Write a number without spaces or marks between its digits."),
)
_QUOTED = r""""(?:[^"\\]|\\.)*"|'[^']*'"""
_BRACKETED = r"\((?:[^()]|\((?:[^()]|\([^()]*\))*\))*\)"
_ITEM = re.compile(rf"{_QUOTED}|[\w.-]+\s*=(?!=)|(?P<bare>(?!\s)(?:{_BRACKETED}|[^][{{}},\"'])+)")
_NUMBER = re.compile(r"([-+]?)(?=\.?\d)0*(\d*)(\.\d*)?(?:[eEdD]([-+]?\d+))?")


def toml_value(text: str) -> Any:
    """The value that `text` spells in TOML, or None."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return None


def _scalar(text: str) -> str:
    if toml_value(text) is not None:
        return text
    if text.lower() in ("true", "false"):
        return text.lower()
    if number := _NUMBER.fullmatch(text.replace("\N{MINUS SIGN}", "-")):
        sign, whole, fraction, power = number.groups("")
        return f"{sign}{whole or 0}{'.0' if fraction == '.' else fraction}{power and 'e'}{power}"
    return json.dumps(text, ensure_ascii=False)


def _item(found: re.Match[str]) -> str:
    if (bare := found["bare"]) is None:
        return found[0]
    return _scalar(bare.rstrip()) + bare[len(bare.rstrip()) :]


def respelled(value: str) -> str:
    """A guess at the TOML for a value that is written as in Python, or without quotes."""
    value = value.strip().removesuffix(";")
    if re.fullmatch(r"\([^()]*,[^()]*\)|[-\d.]+(, [-\d.]+)+", value):
        value = f"[{value.strip('()')}]"
    if value.startswith("{"):
        value = re.sub(r"""(["']?)([\w-]+)\1\s*:\s*""", r"\2 = ", value)
    if re.fullmatch(r"\[[-+\d.eE ]+\]", value):
        value = f"[{', '.join(value[1:-1].split())}]"
    if re.fullmatch(r"\[.*[],]|\{.*\}|.*,", value):
        return _ITEM.sub(_item, value)
    return value if re.search("[\"']", value) else _scalar(value)


def _failing_line(lines: list[str]) -> float:
    """The index of the first line that is not TOML. It is infinite if there is none."""
    try:
        tomllib.loads("\n".join(lines))
    except (ValueError, RecursionError) as error:
        found = re.search(r"at line (\d+)", str(error))
        return int(found[1]) - 1 if found else len(lines) - 1
    return float("inf")


def explain(text: str, error: ValueError) -> str:
    """The parser's complaint about `text`, the line, and the likely cure."""
    lines = text.split("\n")
    index = int(_failing_line(lines))
    line = lines[index].strip(" \t")[:400]
    code = re.sub(rf"({_QUOTED})|\s*#.*", lambda found: found[1] or "", line)
    hint = next((hint for pattern, hint in _HINTS if re.search(pattern, code)), "")
    if re.match("Cannot (overwrite|declare)", str(error)):
        hint = "It is given twice. Keep one."
        if re.search(r"[{,]\s*\d+\.\d+\s*=", code):
            hint = 'A key with a decimal point needs quotes, as in "1.5".'
    elif code.count('"') % 2 and "'" not in code and not hint:
        hint = 'A quote is not closed. For a formula on several lines, use """ at each end.'
    elif not hint and code:
        assignment = re.fullmatch(r"([\w.-]+)\s*[=:](?!=)\s*(.*)", code)
        key, value = (f"{assignment[1]} = ", assignment[2]) if assignment else ("", code)
        guess = key + respelled(value)
        if _failing_line([*lines[:index], guess, *lines[index + 1 :]]) > index:
            quotes = guess.count('"') > code.count('"')
            hint = (
                f"{'A word or a formula needs quotes. Write' if quotes else 'TOML needs'}: {guess}"
            )
    if not hint and str(error).startswith("Unclosed array"):
        hint = "A comma or the closing ] of a list is missing, here or above."
    return f"{error}, in {line[:80]!r}. {hint}".strip()
