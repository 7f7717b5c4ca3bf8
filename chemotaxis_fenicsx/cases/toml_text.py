"""Reads TOML as people's editors save it, and values as people type them."""

import re
import tomllib
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..text import decoded
from .key_hints import Sections, find_key
from .toml_hints import NO_NONE, explain, respelled, toml_value

MAX_BYTES = 1_000_000


def read_text(path: Path) -> str:
    with path.open("rb") as file:
        data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise InputError(f"It is larger than the limit of {MAX_BYTES} bytes for a case file.")
    return decoded(data)


def parse_toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("Its brackets are nested too deeply.") from None
    except ValueError as error:
        raise InputError(explain(text, error)) from None


def apply_override(tables: dict[str, Any], assignment: str, sections: Sections) -> list[str]:
    """Apply "section.key=value", and return the keys. A value that is not TOML is a string."""
    path, equals, text = (part.strip() for part in assignment.partition("="))
    keys = path.split(".")
    if not equals or len(keys) < 2:
        found = find_key(path, sections) if equals else None
        example = f"{'.'.join(found)}={text}" if found else "time.end=0.2"
        raise InputError(f'--set {assignment}: write section.key=value, as in "{example}".')
    if re.search(r"(^|[=\[,])\s*None\s*($|[,\]}])", text):
        raise InputError(f"--set {assignment}: {NO_NONE}")
    if keys[0] == "events":
        events = tables.get("events")
        numbers = range(1, 1 + len(events) if isinstance(events, list) else 0)
        if keys[1] not in map(str, numbers) or not keys[2:]:
            raise InputError(
                f"--set {assignment}: the case has {len(numbers)} event(s). Name one by its "
                'number, as in "events.1.every=12".'
            )
        tables = {"events": dict(zip(map(str, numbers), tables["events"], strict=True))}
    for key in keys[:-1]:
        tables = tables.setdefault(key, {})
        if not isinstance(tables, dict):
            raise InputError(f'--set {assignment}: "{key}" is a value, not a table.')
    tables[keys[-1]] = _typed_value(text, takes_formulas=keys[0] != "solver")
    return keys


def _typed_value(text: str, *, takes_formulas: bool) -> Any:
    if (value := toml_value(text)) is not None:
        return value
    guess = toml_value(respelled(text)) if len(text) <= 400 else None
    if isinstance(guess, list | dict) or text in ("True", "False"):
        return guess
    return text if takes_formulas or guess is None else guess
