"""Reads a file of data on one rank, and gives all ranks its function."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx.mesh import Mesh

from ...errors import InputError, located, warn
from ...meshes.parts import bounds
from ...model.grid import Grid
from ...model.measured import Curve, Picture
from ...parallel import on_root
from .picture import MARKS, parse_picture
from .pixels import Pixels
from .table import parse_table

MAX_BYTES = 250_000_000

_PICTURE_SUFFIXES = (".png", ".jpg", ".jpeg", ".tif", ".tiff")
_OTHER_PICTURES = (".gif", ".bmp", ".webp", ".heic", ".svg", ".pdf", ".czi", ".nd2", ".lif")


@dataclass(frozen=True, eq=False)
class DataFile:
    """What a file held when it was read. Its content tells whether it is a table or a picture."""

    path: Path
    content: bytes
    parsed: Grid | Pixels

    def checksums(self) -> list[str]:
        """Of the bytes, and of the values, which stay the same if it is saved in another way."""
        digest = hashlib.sha256(str(self.parsed.levels.shape).encode())
        for values in self._values():
            digest.update(np.asarray(values + 0.0, dtype="<f8").tobytes())
        return [hashlib.sha256(self.content).hexdigest(), digest.hexdigest()]

    def _values(self) -> Iterator[Any]:
        if isinstance(self.parsed, Grid):
            yield from (*self.parsed.knots, self.parsed.levels)
        else:
            yield from (row / np.float64(self.parsed.white) for row in self.parsed.levels)

    def function(self, name: str, mesh: Mesh) -> Curve | Picture:
        if isinstance(self.parsed, Grid):
            return Curve(name, self.parsed)
        low, high, _ = bounds(mesh)
        if not (high - low)[:2].min() > 1e-12 * (high - low).max():
            raise InputError(
                f"{self.path} is a picture, which needs a mesh that extends in both x and y. "
                "For a profile along a line, give a table."
            )
        for notice in self.parsed.notices:
            warn(f"{self.path.name}: {notice}")
        return Picture(name, self.parsed.over(low, high))


def read_file(path: Path, comm: MPI.Comm) -> DataFile:
    with located(str(path)):
        return on_root(comm, lambda: parsed(path, content_of(path)))


def content_of(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{error.strerror}.") from None
    if len(content) > MAX_BYTES:
        raise InputError(f"It is larger than the limit of {MAX_BYTES:,} bytes.")
    return content


def parsed(path: Path, content: bytes) -> DataFile:
    if content.startswith(MARKS) or path.suffix.lower() in _PICTURE_SUFFIXES:
        return DataFile(path, content, parse_picture(content))
    if path.suffix.lower() in _OTHER_PICTURES:
        raise InputError("Pictures of this format are not read. Save it as PNG or TIFF.")
    return DataFile(path, content, parse_table(content))


def read_picture(path: str | PathLike[str], mesh: Mesh, *, name: str | None = None) -> Picture:
    """The brightness of a PNG, JPEG or TIFF as a function of x and y, with black 0 and white 1.

    It stands upright over the bounding box of the mesh, and takes numbers, arrays or UFL. All ranks
    of the mesh must call this. `name` is for messages and equations, and is the file's by default.
    """
    file = read_file(Path(path), mesh.comm)
    if not isinstance(picture := file.function(name or file.path.stem, mesh), Picture):
        raise InputError(f"{path} is a table, and no picture. Use read_curve.")
    return picture


def read_curve(
    path: str | PathLike[str], comm: MPI.Comm = MPI.COMM_WORLD, *, name: str | None = None
) -> Curve:
    """The two columns of a table, joined by straight lines, and constant beyond the ends.

    It takes a number, an array or UFL. All ranks of `comm` must call this. `name` is for messages
    and equations, and is the file's by default.
    """
    file = read_file(Path(path), comm)
    if not isinstance(file.parsed, Grid):
        raise InputError(f"{path} is a picture, and no table. Use read_picture.")
    return Curve(name or file.path.stem, file.parsed)
