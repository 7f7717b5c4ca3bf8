"""The case.toml of a results folder, which runs as it is wherever the folder goes.

A comment in it notes what the keys of a case cannot: which case file the results are of,
how to find and recognise the mesh file after a move, the checksums of its data, where its
earlier probes were, and whether its `tol` is only the default.
"""

import hashlib
import os
import tomllib
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import tomli_w

from ..results.folder import CASE, CASE_HEADING
from ..settings import Settings
from .bundled import bundled, find_case
from .case import Case
from .data_copies import copy_paths, notes_on
from .data_section import Files
from .origin import drop_filled_tol, heading, notes_in


def saved_text(case: Case, folder: Path, files: Files, *, resume: bool) -> str:
    """What the case.toml of a run of `case` in `folder` holds."""
    tables, notes = dict(case.tables), dict[str, Any]()
    if is_saved_in(case, folder):
        notes["case"] = _notes(folder / CASE).get("case")
    else:
        notes["case"] = _origin(case, folder)
    if "file" in tables["mesh"]:
        mesh = Path(tables["mesh"]["file"])
        relative = os.path.relpath(mesh, folder.resolve())
        tables["mesh"] = tables["mesh"] | {"file": relative}
        notes |= {"mesh": relative, "mesh_was": str(mesh), "mesh_sha256": _digest(mesh)}
    if files:
        tables["data"], notes["data"] = copy_paths(files), notes_on(files)
    if resume:
        probes = tables["output"].get("probes", {})
        if dropped := {k: at for k, at in saved_probes(folder).items() if k not in probes}:
            notes["dropped_probes"] = dropped
    notes["default_tol"] = "step" in tables["time"] and "tol" not in tables["solver"]
    if notes["default_tol"]:
        tables["solver"] = tables["solver"] | {"tol": float(Settings.tol)}
    return heading(notes) + _toml(tables)


def _toml(tables: dict[str, Any]) -> str:
    """The order of a field's conditions counts, and `tomli_w` would put words before tables."""
    sections = []
    for section, table in tables.items():
        if section == "fields":
            sections += [_dotted(f"[fields.{name}]", field) for name, field in table.items()]
        elif section == "events":
            sections += [_dotted("[[events]]", event) for event in table]
        else:
            sections.append(tomli_w.dumps({section: table}))
    return "\n".join(sections)


def _dotted(heading: str, table: dict[str, Any]) -> str:
    lines = [heading]
    for key, value in table.items():
        if isinstance(value, dict):
            lines += [f"{key}.{_key(k)} = {_inline(v)}" for k, v in value.items()]
        else:
            lines.append(f"{key} = {_inline(value)}")
    return "\n".join(lines) + "\n"


def _key(name: str) -> str:
    return tomli_w.dumps({name: 0}).removesuffix(" = 0\n")


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{_key(k)} = {_inline(v)}' for k, v in value.items())} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    return tomli_w.dumps({"v": value}).removeprefix("v = ").rstrip()


def saved_tables(folder: Path) -> dict[str, Any] | None:
    try:
        tables = tomllib.loads(text := (folder / CASE).read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return None
    drop_filled_tol(tables, text)
    return tables


def saved_data(folder: Path) -> dict[str, Any]:
    """The notes on the data of the run in a folder."""
    return _notes(folder / CASE).get("data", {})


def saved_probes(folder: Path) -> dict[str, Any]:
    """The place of each probe that has a column in the folder's diagnostics."""
    present = (saved_tables(folder) or {}).get("output", {}).get("probes", {})
    return _notes(folder / CASE).get("dropped_probes", {}) | present


def is_saved_in(case: Case, folder: Path) -> bool:
    """Whether the case was read from the file that a run wrote to this folder."""
    path = find_case(case.source)
    same = path.resolve() == (folder / CASE).resolve()
    return same and CASE_HEADING.strip().encode() in path.read_bytes()


def came_from(case: Case, folder: Path) -> bool | None:
    """Whether the results in the folder are of this case. None if the folder does not say."""
    if not isinstance(origin := _notes(folder / CASE).get("case"), str):
        return None
    path = Path(os.path.abspath(folder / origin)).resolve()
    return origin == _origin(case, folder) or path == find_case(case.source).resolve()


def with_mesh_found(case: Case, say: Callable[[str], None]) -> Case:
    """A saved case whose folder has moved without the mesh finds it in its old place, or inside."""
    path = find_case(case.source)
    notes, named = _notes(path), case.tables["mesh"].get("file")
    if "mesh" not in notes or named != str((path.parent / notes["mesh"]).resolve()):
        return case
    places = [Path(named), path.parent.resolve() / Path(named).name, Path(notes["mesh_was"])]
    present = [place for place in places if place.is_file()]
    same = (place for place in present if _digest(place) == notes["mesh_sha256"])
    if (found := next(same, present[0] if present else places[0])) == places[0]:
        return case
    say(f"The mesh of this run is not at {named}. Reading {found}.")
    return replace(case, tables=case.tables | {"mesh": case.tables["mesh"] | {"file": str(found)}})


def _origin(case: Case, folder: Path) -> str:
    """A file under the working directory is likely to move with its results, and another is not."""
    path = Path(os.path.abspath(find_case(case.source)))
    if case.source in bundled() and not Path(case.source).is_file():
        return f"bundled:{case.source}"
    return os.path.relpath(path, folder) if path.is_relative_to(Path.cwd()) else str(path)


def _notes(path: Path) -> dict[str, Any]:
    try:
        return notes_in(path.read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return {}


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
