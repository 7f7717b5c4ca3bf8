"""The folder of a sweep: which it is, whether it may be used, and how it is emptied."""

import re
from contextlib import ExitStack, suppress
from itertools import count
from pathlib import Path

from ...cases.saved import saved_tables
from ...errors import InputError
from ...results import folder as folders
from ...results.sweep_table import TABLE
from ..pool.task import final_outcome
from .grid import Grid, Identity
from .manifest import (
    Manifest,
    check_same_case,
    origin_of,
    planned,
    read_manifest,
    write_manifest,
)

_RESULTS = Path("results")


class SweepFolder:
    """`out`, or one under results/. It is locked from when it is first seen until `close`."""

    def __init__(self, out: Path | None, grid: Grid, *, resume: bool, overwrite: bool) -> None:
        self._path, self._grid, self._resume, self._overwrite = out, grid, resume, overwrite
        self._earlier: Manifest | None = None
        self._lock: ExitStack | None = None

    def look(self) -> set[Identity]:
        """Refuse a folder that is not to be used. Returns the runs that need not be made again."""
        if self._path is None and (self._resume or self._overwrite):
            self._path = _latest_folder(self._grid)
        if (path := self._path) is None or not path.exists():
            return set()
        self._enter(path)
        runs = self._earlier.runs if self._earlier and self._resume else []
        return {run.identity for run in runs if final_outcome(path / run.folder)}

    def prepare(self) -> tuple[Path, Manifest]:
        """Make the first change on disk: list the runs, in place of any that are overwritten."""
        path = self._path or _new_folder(self._grid)
        if self._lock is None:
            self._enter(path)
        if self._earlier and self._overwrite:
            _remove_sweep(path, self._earlier, self._grid)
        manifest = planned(path, self._grid, self._earlier if self._resume else None)
        write_manifest(path, manifest)
        return path, manifest

    def close(self) -> None:
        if self._lock is not None:
            self._lock.close()

    def _enter(self, path: Path) -> None:
        if path.is_file():
            raise InputError(f"{path} is a file. A sweep needs a folder.")
        self._lock = ExitStack()
        self._lock.enter_context(folders.locked(path))
        self._earlier = read_manifest(path)
        if self._earlier is None:
            _check_unused(path)
        elif self._resume:
            check_same_case(path, self._earlier, self._grid)
        elif not self._overwrite:
            raise InputError(
                f"{path} already holds a sweep. Use --resume to go on with it, --overwrite to "
                "replace it, or another --out."
            )


def _check_unused(folder: Path) -> None:
    if (folder / TABLE).exists():
        raise InputError(
            f"A sweep would replace your own {folder / TABLE}. Rename it, or use another --out."
        )
    if {folders.CHECKPOINT, folders.SUMMARY} & {*folders.held_results(folder)}:
        raise InputError(f"{folder} holds the results of a single run. Use another --out.")


def _numbered(grid: Grid) -> dict[int, Path]:
    pattern = re.compile(rf"{re.escape(grid.name)}-sweep(?:-([1-9][0-9]*))?")
    matches = ((pattern.fullmatch(folder.name), folder) for folder in _RESULTS.glob("*/"))
    return {int(match[1] or 1): folder for match, folder in matches if match}


def _new_folder(grid: Grid) -> Path:
    """Make results/NAME-sweep, or else results/NAME-sweep-2 and so on."""
    _RESULTS.mkdir(exist_ok=True)
    for number in count(max(_numbered(grid), default=0) + 1):
        folder = _RESULTS / f"{grid.name}-sweep{'' if number == 1 else f'-{number}'}"
        with suppress(FileExistsError):
            folder.mkdir()
            break
    return folder


def _latest_folder(grid: Grid) -> Path | None:
    """The newest folder in which this very case file was swept over these keys."""
    for _, folder in sorted(_numbered(grid).items(), reverse=True):
        with suppress(InputError):
            found = read_manifest(folder)
            if found and found.origin == origin_of(grid, folder) and {*found.keys} == {*grid.keys}:
                return folder
    return None


def _remove_sweep(folder: Path, manifest: Manifest, grid: Grid) -> None:
    """Delete what the sweep wrote, and nothing else. The list of it goes last."""
    homes = [home for run in manifest.runs if (home := folder / run.folder).is_dir()]
    copies = {home: _data_copies(home) for home in homes}
    for home in homes:
        folders.check_case_is_ours(home)
        for path in [home / folders.CASE, *copies[home]]:
            if path.resolve() in grid.inputs:
                raise InputError(
                    f"This sweep reads {path}, so it cannot replace it. Copy it first."
                )
    (folder / TABLE).unlink(missing_ok=True)
    for home in homes:
        with folders.locked(home):
            for path in copies[home]:
                path.unlink(missing_ok=True)
            folders.remove_results(home)
        inner = {home / Path(folders.SERIES).stem, *(copy.parent for copy in copies[home])}
        for directory in (*inner, home):
            with suppress(OSError):  # It holds files of the user's.
                directory.rmdir()
    (folder / folders.MANIFEST).unlink()


def _data_copies(home: Path) -> list[Path]:
    """The files within the folder of a run that its saved case names as data."""
    named = (home / path for path in (saved_tables(home) or {}).get("data", {}).values())
    return [path for path in named if path.resolve().is_relative_to(home.resolve())]
