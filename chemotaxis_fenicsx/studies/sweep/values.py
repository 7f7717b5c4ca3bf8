"""The values of a varied key, as they are typed after --vary or given in Python."""

import json
import math
import os
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

from ...cases.toml_hints import toml_value
from ...errors import InputError
from ...results.sweep_table import NUMBER

_CLOSERS = {"(": ")", "[": "]", "{": "}"}


def parse_vary(assignments: Iterable[str]) -> dict[str, list[str]]:
    """The values of each key, from texts like "parameters.chi=1,2,4"."""
    vary: dict[str, list[str]] = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        try:
            if not equals:
                raise InputError("Write section.key=values, as in parameters.chi=1,2,4.")
            if key in vary:
                raise InputError(f"{key} is varied twice. Give all its values at once.")
            vary[key] = split_values(text)
        except InputError as error:
            raise InputError(f"--vary {assignment}: {error}") from None
    return vary


def split_values(text: str) -> list[str]:
    """Split at the commas that are outside brackets and quotes."""
    values, awaited, quote, escaped = [""], list[str](), "", False
    for letter in text:
        if quote:
            quote = "" if letter == quote and not escaped else quote
            escaped = quote == '"' and letter == "\\" and not escaped
        elif letter == "," and not awaited:
            values.append("")
            continue
        elif letter in "\"'" and values[-1].rstrip()[-1:] in ("", *"([{,=:"):  # Not in o'clock.
            quote = letter
        elif letter in _CLOSERS:
            awaited.append(_CLOSERS[letter])
        elif letter in _CLOSERS.values() and not (awaited and awaited.pop() == letter):
            raise InputError(f'Its "{letter}" has no partner.')
        values[-1] += letter
    if quote or awaited:
        raise InputError(f"A closing {quote or awaited[-1]} is missing.")
    if not all(value.strip() for value in values):
        raise InputError("A value is missing. Put commas between the values, and no spaces.")
    return [value.strip() for value in values]


def as_typed(key: str, value: Any) -> str:
    """What one would type for a Python value. A string is taken to be typed already."""
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, os.PathLike) and toml_value(path := os.fspath(value)) is None:
        return path
    return _toml(key, value)


def _toml(key: str, value: Any) -> str:
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, str | bool):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, os.PathLike):
        return _toml(key, os.fspath(value))
    if isinstance(value, Real):
        return str(value if isinstance(value, int) else float(value))
    if isinstance(value, list | tuple):
        return f"[{', '.join(_toml(key, entry) for entry in value)}]"
    if isinstance(value, Mapping):
        entries = (f"{_toml(key, str(name))} = {_toml(key, v)}" for name, v in value.items())
        return f"{{ {', '.join(entries)} }}"
    raise InputError(
        f"{key} cannot be {value!r}. A case takes numbers, strings, paths, True and False, and "
        "lists and dicts of these."
    )


def meaning(typed: str) -> str | float:
    """A number, or else the text without its quotes. Values that mean the same are one value."""
    value = toml_value(typed)
    if value is None and NUMBER.fullmatch(typed):
        value = float(typed)
    if isinstance(value, float):
        return value if math.isfinite(value) else typed
    return value if isinstance(value, str | int) and not isinstance(value, bool) else typed
