"""Which folder under results/ a case uses when none is named.

A name does not tell: results/dish-2 may be the second run of dish.toml, the first of dish-2.toml,
or a run of a dish.toml in another directory.
"""

import re
import warnings
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..results.folder import held_results
from .bundled import find_case
from .case import Case, read_case
from .saved import came_from, is_saved_in, saved_tables

_RESULTS = Path("results")
_PROBLEM = ("mesh", "boundaries", "parameters", "fields", "model", "nonlocal", "initial", "events")


def new_folder(case: Case) -> Path:
    """Make results/NAME, or else results/NAME-2 and so on."""
    _RESULTS.mkdir(exist_ok=True)
    for number in count(max(_candidates(case), default=0) + 1):
        folder = _RESULTS / (case.name if number == 1 else f"{case.name}-{number}")
        with suppress(FileExistsError):
            folder.mkdir()
            break
    return folder


def latest_folder(case: Case, *, resume: bool) -> Path | None:
    """The newest folder of this very case, if it has one."""
    for _, folder in sorted(_candidates(case).items(), reverse=True):
        if came_from(case, folder) or _seems_ours(case, folder):
            return folder
    home = find_case(case.source).parent
    return home if resume and is_saved_in(case, home) else None


def _candidates(case: Case) -> dict[int, Path]:
    """By number, the folders with a fitting name that are not known to be of another case."""
    pattern = re.compile(rf"{re.escape(case.name)}(?:-([2-9]|[1-9][0-9]+))?")
    return {
        int(match[1] or 1): folder
        for folder in _RESULTS.glob("*/")
        if (match := pattern.fullmatch(folder.name)) and came_from(case, folder) is not False
    }


def _seems_ours(case: Case, folder: Path) -> bool:
    """Judge a folder that does not name its case by the problem that it holds."""
    if not held_results(folder):
        return folder.name == case.name or not any(folder.iterdir())
    names = {folder.name, re.sub(r"-([2-9]|[1-9][0-9]+)$", "", folder.name)} - {case.name}
    if not names:
        return True
    if saved := saved_tables(folder):
        cases = [case, *_cases_called(names.pop(), find_case(case.source).parent)]
        for sections in (_PROBLEM, tuple(saved)):
            fits = [_agrees(saved, candidate, sections) for candidate in cases]
            if any(fits) and not (fits[0] and any(fits[1:])):
                return fits[0]
    raise InputError(
        f"{folder} may hold the results of another case than {case.source}. Name the folder to "
        f"use with --out, as in `--out {folder}`."
    )


def _cases_called(name: str, directory: Path) -> list[Case]:
    cases = []
    for source in (str(directory / f"{name}.toml"), f"{name}.toml", name):
        with suppress(InputError), warnings.catch_warnings(action="ignore"):
            cases.append(read_case(find_case(source), source))
    return cases


def _agrees(saved: dict[str, Any], case: Case, sections: tuple[str, ...]) -> bool:
    """Keys that only the case has do not count, since later versions fill in more defaults."""

    def holds(old: Any, new: Any, key: str) -> bool:
        if isinstance(old, dict):
            return isinstance(new, dict) and all(holds(v, new.get(k), k) for k, v in old.items())
        return Path(str(old)).name == Path(str(new)).name if key == "file" else old == new

    return all(holds(saved.get(key, {}), case.tables.get(key, {}), key) for key in sections)
