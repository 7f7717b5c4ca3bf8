"""The copies of a case's data in its folder of results, and how a resumed run knows them again."""

import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..results.files import replacing
from .data_section import Files

COPIES = "case_data"


def copy_paths(files: Files) -> dict[str, str]:
    """For each name, the path of its copy within the folder."""
    paths: dict[str, str] = {}
    for name, file in files.items():
        suffix = file.path.suffix if re.fullmatch(r"\.[A-Za-z0-9]{1,8}", file.path.suffix) else ""
        # Some file systems take D and d for one name.
        twins = sum(other.lower() == name.lower() for other in paths)
        paths[name] = f"{COPIES}/{name}{f'-{twins + 1}' if twins else ''}{suffix}"
    return paths


def notes_on(files: Files) -> dict[str, Any]:
    paths = copy_paths(files)
    return {
        name: {"copy": paths[name], "was": file.path.name, "sha256": file.checksums()}
        for name, file in files.items()
    }


def write_copies(files: Files, folder: Path, earlier: dict[str, Any]) -> None:
    """Also remove the copies that `earlier` notes name, unless this case reads them."""
    paths = copy_paths(files)
    for name, file in files.items():
        (folder / COPIES).mkdir(exist_ok=True)
        with replacing(folder / paths[name]) as draft:
            draft.write_bytes(file.content)
    stale = {note["copy"] for note in earlier.values()} - {*paths.values()}
    for copy in (folder / COPIES).glob("*"):
        is_read = any(copy.resolve() == file.path for file in files.values())
        if f"{COPIES}/{copy.name}" in stale and not is_read:
            copy.unlink()


def check_same_data(
    folder: Path, files: Files, earlier: dict[str, Any], used: Collection[str]
) -> None:
    """Either checksum will do, since two versions of a decoder may differ over one JPEG."""
    for name, file in files.items():
        if (
            name in used
            and name in earlier
            and not {*file.checksums()} & {*earlier[name]["sha256"]}
        ):
            raise InputError(
                f"{folder} holds a run with other data: [data] {name} = {file.path} has changed "
                "since then. Use the data of that run, or start again with --overwrite."
            )
