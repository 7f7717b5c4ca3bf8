"""The files that the runs of a sweep read, and how it is known that they have not changed."""

import hashlib
from dataclasses import dataclass, field
from pathlib import Path

from ...cases.case import Case
from ...errors import InputError
from ...meshes.formats.companions import companions


@dataclass(frozen=True)
class SweptCase(Case):
    """`checksums` are those of its files when the sweep began, by key."""

    checksums: dict[str, str] = field(default_factory=dict)

    def check_files(self) -> None:
        for key, path in files_of(self).items():
            if checksum_of(path) != self.checksums[key]:
                raise InputError(f"{path}, the file of {key}, has changed since the sweep began.")


def files_of(case: Case) -> dict[str, str]:
    files = {f"data.{name}": file for name, file in case.tables.get("data", {}).items()}
    if "file" in case.tables["mesh"]:
        files["mesh.file"] = case.tables["mesh"]["file"]
    return files


def checksum_of(path: str) -> str:
    """Of a file and those that it draws on. It is empty if they cannot be read."""
    digest = hashlib.sha256()
    try:
        if not Path(path).is_file():
            return ""
        for part in (Path(path), *companions(Path(path))):
            with part.open("rb") as file:
                hashlib.file_digest(file, lambda: digest)
    except OSError:
        return ""  # The run that reads it will say what is wrong.
    return digest.hexdigest()
