"""sweep.json, which says what each folder of a sweep holds, and what was common to all."""

import json
import os
import re
from dataclasses import asdict, dataclass, fields
from itertools import count
from pathlib import Path

from ...cases.bundled import bundled, find_case
from ...errors import InputError
from ...results.files import write_text
from ...results.folder import MANIFEST
from .grid import Grid, Identity, identity_of

_FORMAT = 1
# Stored sweeps of this bundled case have a default that its file leaves out.
_STATED_DEFAULT = ("bundled:gaussian", "solver.time_order", "1", "not set")


@dataclass(frozen=True)
class Run:
    """A folder keeps its values for as long as the sweep lasts."""

    folder: str
    values: dict[str, str]
    files: dict[str, str]

    @property
    def identity(self) -> Identity:
        return identity_of(self.values)


@dataclass(frozen=True)
class Manifest:
    case: str
    origin: str
    keys: list[str]
    settings: dict[str, str]
    runs: list[Run]


def origin_of(grid: Grid, folder: Path) -> str:
    """The case file as seen from the folder, so that the two may move together."""
    if (path := find_case(grid.source)) == bundled().get(grid.source):
        return f"bundled:{grid.source}"
    return os.path.relpath(path.resolve(), folder.resolve())


def write_manifest(folder: Path, manifest: Manifest) -> None:
    content = {"format": _FORMAT} | asdict(manifest)
    write_text(folder / MANIFEST, json.dumps(content, indent=2) + "\n")


def read_manifest(folder: Path) -> Manifest | None:
    if not (path := folder / MANIFEST).exists():
        return None
    try:
        content = json.loads(path.read_text(encoding="utf-8"))
        if content["format"] != _FORMAT:
            raise ValueError
        content["runs"] = [_run(Run(**entry), content["keys"]) for entry in content["runs"]]
        content["settings"] = dict(content["settings"])
        return Manifest(**{field.name: content[field.name] for field in fields(Manifest)})
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(
            f"{path} is damaged, or is not from a sweep of this version. Use another --out."
        ) from None


def _run(run: Run, keys: list[str]) -> Run:
    """Results are deleted by these names, so they must be such as a sweep gives."""
    if not re.fullmatch(r"run-\d+", run.folder) or run.values.keys() != {*keys}:
        raise ValueError
    return Run(run.folder, {key: str(run.values[key]) for key in keys}, dict(run.files))


def check_same_case(folder: Path, earlier: Manifest, grid: Grid) -> None:
    """Refuse to put runs of another case among those of `earlier`."""
    changes = []
    if {*earlier.keys} != {*grid.keys}:
        changes.append(f"it varies {' and '.join(earlier.keys)}, not {' and '.join(grid.keys)}")
    for key in earlier.settings | grid.settings:
        was, now = (settings.get(key, "not set") for settings in (earlier.settings, grid.settings))
        if was != now and (earlier.origin, key, was, now) != _STATED_DEFAULT:
            changes.append(f"{key} was {was} and is {now}")
    if _in_order(earlier.settings) != _in_order(grid.settings):
        changes.append("its fields, or their boundary conditions, are in another order")
    checksums = {
        (key, point.values.get(key)): checksum
        for point in grid.points
        for key, checksum in point.files.items()
    }
    changes += [
        f"the file of {key} is not the one that {run.folder} read"
        for run in earlier.runs
        for key, checksum in run.files.items()
        if checksums.get((key, run.values.get(key)), checksum) != checksum
        and (folder / run.folder).exists()
    ]
    if changes:
        raise InputError(
            f"{folder} holds another sweep: {changes[0]}. Use --overwrite to replace it, or "
            "another --out."
        )


def _in_order(settings: dict[str, str]) -> list[tuple[str, list[str]]]:
    """Each field with the keys of its conditions. The first field leads, and a later part wins."""
    order: dict[str, list[str]] = {}
    for section, *inner in (key.split(".", 3) for key in settings):
        if section == "fields" and inner:
            parts = order.setdefault(inner[0], [])
            if inner[1:2] == ["boundary"]:
                parts += inner[2:]
    return [*order.items()]


def planned(folder: Path, grid: Grid, earlier: Manifest | None) -> Manifest:
    """A folder for each point. Earlier runs that are not asked for stay if they have results."""
    known = {run.identity: run for run in earlier.runs} if earlier else {}
    taken = {*os.listdir(folder), *(run.folder for run in known.values())}
    free = (name for number in count(1) if (name := f"run-{number:03d}") not in taken)
    runs = {}
    for point in grid.points:
        old = known.get(identity := point.identity)
        files = (old.files if old else {}) | point.files
        runs[identity] = Run(old.folder if old else next(free), point.values, files)
    kept = {key: run for key, run in known.items() if key in runs or (folder / run.folder).exists()}
    in_order = runs if kept.keys() <= runs.keys() else kept | runs
    return Manifest(
        grid.name, origin_of(grid, folder), grid.keys, grid.settings, [*in_order.values()]
    )
