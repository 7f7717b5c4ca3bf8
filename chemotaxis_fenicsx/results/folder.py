"""The folder of a run: what it holds, and what may happen to that."""

import fcntl
import json
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import product
from pathlib import Path

from ..errors import InputError
from .files import remove_drafts
from .series import frame_files

CASE, CHECKPOINT, SUMMARY = "case.toml", "checkpoint.h5", "summary.json"
MANIFEST, REPORT = "sweep.json", "report.html"
CHECK, SEARCH = "check.json", "accuracy.json"
LOCK = ".chemotaxis.lock"
SERIES, DIAGNOSTICS, WARNINGS = "fields.pvd", "diagnostics.csv", "warnings_so_far.json"
CASE_HEADING = "# Written by `chemotaxis run`, which replaces it when the run is resumed.\n"
SPACE_TIME, PICTURE_FORMATS = "space_time.png", ("png", "pdf", "svg")
_STILLS = product(("fields", "fields_3d", "diagnostics", "space_time"), PICTURE_FORMATS)
_PICTURES = (*(f"{name}.{suffix}" for name, suffix in _STILLS), "fields.gif", REPORT)
_RESULTS = (CHECKPOINT, SUMMARY, SERIES, DIAGNOSTICS, CASE, WARNINGS, *_PICTURES)


def held_results(folder: Path) -> list[str]:
    return [name for name in _RESULTS if (folder / name).exists()]


def saved_warnings(path: Path) -> list[str]:
    """Those in a summary, or in the file that holds them until there is one."""
    try:
        return [*map(str, json.loads(path.read_text(encoding="utf-8"))["warnings"])]
    except (OSError, ValueError, LookupError, TypeError):
        return []


def outdated(folder: Path) -> str | None:
    """A sentence on the pictures and the report that are older than the latest results."""
    ages = {name: (folder / name).stat().st_mtime_ns for name in held_results(folder)}
    summaries = [*folder.glob(SUMMARY), *folder.glob(f"run-*/{SUMMARY}")]
    latest = max((path.stat().st_mtime_ns for path in summaries), default=0)
    if not (old := [name for name in _PICTURES if ages.get(name, latest) < latest]):
        return None
    return f"Made before this command, and now out of date: {', '.join(old)}."


def check_unused(folder: Path) -> None:
    if found := held_results(folder):
        raise InputError(
            f"{folder} already holds {found[0]}. Use --resume to go on with that run, --overwrite "
            "to replace it, or another --out."
        )


def check_no_sweep(folder: Path, advice: str) -> None:
    if (folder / MANIFEST).exists():
        raise InputError(f"{folder} holds a sweep. {advice}")


def check_case_is_ours(folder: Path) -> None:
    path = folder / CASE
    if path.exists() and CASE_HEADING.strip().encode() not in path.read_bytes():
        raise InputError(f"A run would replace your own {path}. Rename it, or use another --out.")


def check_resumable(folder: Path) -> bool:
    """Whether there is a checkpoint. A run that died before its first one may start again."""
    if (folder / CHECKPOINT).exists():
        return True
    table = folder / DIAGNOSTICS
    if table.exists() and table.read_bytes().count(b"\n") > 2:
        raise InputError(f"{folder} has results but no {CHECKPOINT}, so they cannot be resumed.")
    return False


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other runs out of the folder. The file of a run that was killed keeps nobody out.

    NFS shares a lock between its clients only if that is on a file which is open for writing.
    """
    folder.mkdir(parents=True, exist_ok=True)
    path = folder.absolute() / LOCK
    for _ in range(50):  # The ranks of a run that was just killed may take a moment to go.
        with path.open("ab") as file:
            if _take_lock(file.fileno(), path):
                try:
                    yield
                finally:
                    with suppress(OSError):
                        path.unlink()
                return
        time.sleep(0.1)
    raise InputError(f"Another run is writing to {folder}.")


def _take_lock(descriptor: int, path: Path) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:
        return True  # Some cluster file systems have no locks.
    with suppress(OSError):  # The last holder may have removed the file since it was opened.
        return os.path.samestat(os.fstat(descriptor), path.stat())
    return False


def remove_results(folder: Path) -> None:
    """Delete what a run writes, and nothing else."""
    for path in [
        *(folder / name for name in (*_RESULTS, CHECK, SEARCH)),
        *frame_files(folder / Path(SERIES).stem),
    ]:
        path.unlink(missing_ok=True)
    for name in _RESULTS:
        remove_drafts(folder / name)
