"""[data]: the files that a case names."""

from collections.abc import Mapping
from pathlib import Path

from mpi4py import MPI

from dolfinx.mesh import Mesh

from ..errors import InputError, located, suggestion
from ..formulas.data.files import DataFile, read_file
from ..model.measured import Curve, Picture
from .tables import Table

type Files = Mapping[str, DataFile]

_BUNDLED = "bundled:"
_HOME = Path(__file__).with_name("bundled")


def anchored(table: object, folder: Path) -> None:
    """Make the paths in a table start from the folder of their case file."""
    if isinstance(table, dict):
        for name, path in table.items():
            if isinstance(path, str) and path and not path.startswith(_BUNDLED):
                table[name] = str(folder / Path(path).expanduser())


def full_path(name: str, given: object) -> str:
    if not isinstance(given, str) or not given or "\0" in given:
        raise InputError(f'[data] {name} is {given!r}. It must be a path, such as "{name}.csv".')
    if not given.startswith(_BUNDLED):
        return str(Path(given).expanduser().resolve())
    known = [
        f"{_BUNDLED}{path.name}"
        for path in sorted(_HOME.iterdir())
        if path.suffix in (".png", ".csv")
    ]
    if given not in known:
        raise InputError(f'[data] {name}: there is no "{given}". {suggestion(given, known)}')
    return str(_HOME / given.removeprefix(_BUNDLED))


def read_files(table: Table, comm: MPI.Comm) -> Files:
    files = {}
    for name, path in table.items():
        with located(f"[data] {name}"):
            files[name] = read_file(Path(path), comm)
    return files


def functions(files: Files, mesh: Mesh) -> dict[str, Curve | Picture]:
    found = {}
    for name, file in files.items():
        with located(f"[data] {name}"):
            found[name] = file.function(name, mesh)
    return found
