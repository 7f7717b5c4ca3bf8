"""What a folder of results says in words and numbers, fit to be passed on."""

import json
import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...results.folder import CHECK, SUMMARY
from ..drawing import RenderingError

ENDINGS = {
    "t_end": ("good", "Finished"),
    "steady_state": ("good", "Steady state"),
    "blow_up": ("good", "Blow-up"),
    "mesh_limit": ("doubt", "Mesh limit"),
    "unresolved": ("doubt", "Unresolved"),
    "interrupted": ("doubt", "Interrupted"),
    "pending": ("doubt", "Not finished"),
    "failed": ("bad", "Failed"),
}

_QUOTED_FOLDERS = re.compile(r"""(?<=[=\s]["'])(?:~|\.\.)?/[^"'\n]*/""")
# A folder's name may have spaces, if the file after it has a suffix.
_WORD = r"""[^\s/"'<>:*()]+"""
_FOLDERS = re.compile(
    rf"""(?<![^\s("'])(?:~|\.\.)?/(?:(?:{_WORD}(?: {_WORD}){{0,3}}/)+(?=[^/:]*\.[A-Za-z])"""
    rf"|(?:{_WORD}/)+)"
)


@dataclass(frozen=True)
class Problem:
    """What was solved. `equations` is HTML, and `settings` has a table for each heading."""

    name: str = ""
    run: str = ""  # The run of a sweep whose equations these are.
    text: str = ""
    is_saved: bool = False  # Whether the command wrote the text, as a run began.
    equations: str = ""
    settings: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    gaps: Mapping[str, str] = field(default_factory=dict)


class Gaps(dict[str, str]):
    """Why a part of the page is missing, by the name of that part."""

    @contextmanager
    def noting(self, part: str) -> Iterator[None]:
        try:
            yield
        except (InputError, RenderingError) as error:
            self[part] = without_folders(str(error))
        except OSError as error:
            cause = f"{Path(error.filename).name}: {error.strerror}." if error.filename else error
            self[part] = without_folders(str(cause))


def without_folders(message: str) -> str:
    """Each path that leads out of the results is cut to its last name."""
    return _FOLDERS.sub("", without_quoted_folders(message))


def without_quoted_folders(text: str) -> str:
    return _QUOTED_FOLDERS.sub("", text)


def read_summary(folder: Path) -> dict[str, Any]:
    """It is empty if the run has not ended."""
    if not (path := folder / SUMMARY).exists():
        return {}
    try:
        summary = json.loads(path.read_bytes())
    except ValueError:
        summary = None
    if not isinstance(summary, dict) or not isinstance(summary.get("warnings", []), list):
        raise InputError(f"{path} is damaged.")
    return summary


def read_check(folder: Path) -> dict[str, Any]:
    """It is empty if the run has not been checked."""
    if not (path := folder / CHECK).exists():
        return {}
    try:
        check = json.loads(path.read_bytes())
        keys = ("error", "reliable", "flags", "fields", "probes", "over_time", "notes")
        return {key: check[key] for key in keys} | {"blow_up_time": check.get("blow_up_time")}
    except (ValueError, LookupError, TypeError):
        raise InputError(f"{path} is damaged.") from None


def warnings_in(summary: Mapping[str, Any]) -> list[str]:
    found = [*map(str, summary.get("warnings", []))]
    if (peak := summary.get("unresolved")) and not any(str(peak) in text for text in found):
        found.append(str(peak))
    return [*map(without_folders, found)]


def is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def shown(value: Any, digits: int = 6) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(shown(entry, digits) for entry in value)}]"
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e9:
        return str(int(value))
    if isinstance(value, float):
        return f"{value:.{digits}g}" if is_number(value) else ""
    return "" if value is None else json.dumps(value) if isinstance(value, bool) else str(value)
