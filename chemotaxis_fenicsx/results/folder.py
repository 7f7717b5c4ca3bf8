"""The folder of a run: which one it is, and what may happen to results that it holds."""

import fcntl
import os
import time
from contextlib import suppress
from itertools import count
from pathlib import Path

from ..errors import InputError
from .series import frame_files

CASE, CHECKPOINT, SUMMARY = "case.toml", "checkpoint.h5", "summary.json"
SERIES, DIAGNOSTICS = "fields.pvd", "diagnostics.csv"
CASE_HEADING = "# Written by `chemotaxis run`, which replaces it when the run is resumed.\n"
_PICTURES = ("fields.png", "fields.gif", "diagnostics.png")
_RESULTS = (CHECKPOINT, SUMMARY, SERIES, DIAGNOSTICS, CASE, *_PICTURES)


def _numbered(name: str, number: int) -> Path:
    return Path("results") / (name if number == 1 else f"{name}-{number}")


def new_folder(name: str) -> Path:
    """Make results/NAME, or else results/NAME-2 and so on."""
    Path("results").mkdir(exist_ok=True)
    for number in count(_last_number(name) + 1):
        with suppress(FileExistsError):
            _numbered(name, number).mkdir()
            break
    return _numbered(name, number)


def latest_folder(name: str) -> Path:
    return _numbered(name, max(_last_number(name), 1))


def _last_number(name: str) -> int:
    names = [path.name for path in Path("results").glob("*")]
    endings = [other.removeprefix(f"{name}-") for other in names if other.startswith(f"{name}-")]
    return max([int(name in names), *(int(end) for end in endings if end.isdecimal())])


def check_unused(folder: Path) -> None:
    if found := [name for name in _RESULTS if (folder / name).exists()]:
        raise InputError(
            f"{folder} already holds {found[0]}. Use --resume to go on with that run, --overwrite "
            "to replace it, or another --out."
        )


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


def lock(folder: Path) -> int:
    """Keep other runs out of the folder, until the returned descriptor is closed."""
    folder.mkdir(parents=True, exist_ok=True)
    descriptor = os.open(folder, os.O_RDONLY)
    for _ in range(50):  # The ranks of a run that was just killed may take a moment to go.
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            time.sleep(0.1)
            continue
        except OSError:
            pass  # Some cluster file systems have no locks.
        return descriptor
    os.close(descriptor)
    raise InputError(f"Another run is writing to {folder}.")


def remove_results(folder: Path) -> None:
    """Delete what a run writes, and nothing else."""
    for path in [*(folder / name for name in _RESULTS), *frame_files(folder / Path(SERIES).stem)]:
        path.unlink(missing_ok=True)
