"""Reads TOML as people's editors save it, and explains the usual slips."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from ..errors import InputError
from .formulas import DECIMAL_COMMA

MAX_BYTES = 1_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # It begins like the mark of UTF-16, so it comes first.
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_HINTS = (
    (r"=\s*[-+]?\d+,\d", DECIMAL_COMMA),
    (r"[“”‘’„]", "It has typographic quotes. Use straight ones."),  # noqa: RUF001
    ("\xa0", "It has a non-breaking space. Type an ordinary one."),
    (r'"[^"]*\\', "Write a path with forward slashes."),
    (r"=\s*[-+]?(\.\d|\d+\.(\D|$))", "A number needs a digit on each side of its point."),
    (r"""=\s*[^"'\s\[{][^#]*[A-Za-df-z*/^(]""", 'A word or a formula needs quotes: "...".'),
)


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    if b"\0" in data[:2]:
        return data.decode("utf-16-be" if data[0] == 0 else "utf-16-le")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")


def read_toml(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise InputError(f"It is larger than the limit of {MAX_BYTES} bytes for a case file.")
    try:
        text = re.sub(r"\r+\n?", "\n", _decode(data).lstrip("\ufeff"))
        return tomllib.loads(text)
    except UnicodeDecodeError:
        raise InputError("It is not a text file, or it is cut short.") from None
    except RecursionError:
        raise InputError("Its brackets are nested too deeply.") from None
    except ValueError as error:
        found = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1 if found else -1].strip()[:200]
        hint = next((hint for pattern, hint in _HINTS if re.search(pattern, line)), "")
        raise InputError(f"{error}, in {line[:80]!r}. {hint}".strip()) from None


def apply_override(tables: dict[str, Any], assignment: str) -> list[str]:
    """Apply "section.key=value", and return the keys. A value that is not TOML is a string."""
    path, equals, text = assignment.partition("=")
    keys = path.strip().split(".")
    if not equals or len(keys) < 2:
        raise InputError(f'--set {assignment}: write section.key=value, as in "time.end=0.2".')
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        value = text.strip()
    for key in keys[:-1]:
        tables = tables.setdefault(key, {})
        if not isinstance(tables, dict):
            raise InputError(f'--set {assignment}: "{key}" is a value, not a table.')
    tables[keys[-1]] = value
    return keys
