"""Reads the frames of a .pvd series. A mesh that stays the same is decoded once."""

import binascii
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..results.index import read_index, symmetry_in
from .frames import Array, Frame, Grid, joined_fields, joined_grid

# An animation goes through its frames twice, and keeps them if they fit into this many bytes.
_MOST_KEPT = 2**28
_MESH = ("Points/DataArray", "Cells/DataArray[@Name='connectivity']")


class Recording:
    """The frames that the file `path` lists."""

    def __init__(self, path: Path) -> None:
        if not (index := read_index(path)):
            raise InputError(f"{path} has no frames.")
        self.path, self.times = path, np.array([time for time, _ in index])
        self._files, self._symmetry = [file for _, file in index], symmetry_in(path)
        self._kept: dict[int, Frame] = {}
        self._room = _MOST_KEPT
        self._box: Array | None = None
        self._mesh: tuple[list[str | None], Grid] | None = None
        self._kind: tuple[int, list[str]] | None = None

    def nearest(self, time: float) -> int:
        return int(abs(self.times - time).argmin())

    def evenly(self, most: int) -> list[int]:
        """The numbers of up to `most` frames, which end with the last."""
        count = len(self.times)
        return np.linspace(count - 1, 0, min(count, most)).round().astype(int)[::-1].tolist()

    def frames(self, numbers: Iterable[int]) -> Iterator[Frame]:
        return map(self.frame, numbers)

    def share_bounds(self, numbers: list[int]) -> None:
        """From now on, give every frame the bounds of all these, so that one view holds them."""
        bounds = np.array([frame.grid.bounds for frame in self.frames(numbers)])
        box = np.array([bounds[:, 0].min(axis=0), bounds[:, 1].max(axis=0)])
        if abs(bounds - box).max() > 1e-9 * np.ptp(box, axis=0).max():
            self._box, self._mesh, self._kept, self._room = box, None, {}, _MOST_KEPT

    def frame(self, number: int) -> Frame:
        number %= len(self.times)
        if number in self._kept:
            return self._kept[number]
        file = self._files[number]
        try:
            frame = self._read(file, float(self.times[number]))
        except OSError as error:
            raise InputError(
                f"The frame {error.filename} cannot be read: {error.strerror}."
            ) from None
        except (ElementTree.ParseError, LookupError, TypeError, ValueError) as error:
            raise InputError(
                f"The frame {file} is from another program, or damaged: {error}."
            ) from None
        self._room -= sum(
            a.nbytes for a in (frame.grid.points, frame.grid.cells, *frame.fields.values())
        )
        if self._room > 0:
            self._kept[number] = frame
        return frame

    def _read(self, file: Path, time: float) -> Frame:
        parts = _pieces(file)
        texts = [part.findtext(path) for part in parts for path in _MESH]
        if self._mesh is None or self._mesh[0] != texts:
            self._mesh = texts, replace(joined_grid([_grid(part) for part in parts]), box=self._box)
        grid, fields = self._mesh[1], joined_fields([_fields(part) for part in parts])
        self._kind = self._kind or (grid.dimension, list(fields))
        if not fields or self._kind != (grid.dimension, list(fields)):
            raise ValueError("it does not hold the fields of the series")
        return Frame(time, grid, fields, self._symmetry, len(parts))


def _pieces(file: Path) -> list[Element]:
    root = ElementTree.fromstring(file.read_bytes())
    if not (found := root.findall("*/Piece")):
        raise ValueError("it holds no mesh")
    if root.get("type") == "PUnstructuredGrid":
        return [piece for entry in found for piece in _pieces_of_rank(file, entry.attrib["Source"])]
    if root.get("header_type") != "UInt64" or root.get("compressor"):
        raise ValueError("it is not in the form that FieldSeries writes")
    return found


def _pieces_of_rank(whole: Path, name: str) -> list[Element]:
    try:
        return _pieces(whole.parent / name)
    except ElementTree.ParseError as error:
        raise ValueError(f"in its part {name}, {error}") from None


def _array(element: Element | None, rows: str) -> NDArray[Any]:
    """The text is Base64 of the number of bytes, followed by those bytes."""
    if element is None:
        raise ValueError("a part of its mesh is missing")
    name, data = element.get("Name"), binascii.a2b_base64(element.text or "")
    if int.from_bytes(data[:8], "little") != len(data) - 8:
        raise ValueError(f'"{name}" has the wrong length')
    values = np.frombuffer(data, element.attrib["type"].lower(), offset=8)
    if not np.isfinite(values).all():
        raise ValueError(f'"{name}" is not finite')
    return values.reshape(int(rows), -1)


def _grid(piece: Element) -> Grid:
    points = _array(piece.find(_MESH[0]), piece.attrib["NumberOfPoints"])
    cells = _array(piece.find(_MESH[1]), piece.attrib["NumberOfCells"])
    is_simplicial = points.shape[1] == 3 and 2 <= cells.shape[1] <= 4
    if not is_simplicial or cells.min() < 0 or cells.max() >= len(points):
        raise ValueError("its cells do not match its points")
    return Grid(points, cells.astype(np.intp))


def _fields(piece: Element) -> dict[str, Array]:
    count = piece.attrib["NumberOfPoints"]
    return {
        element.attrib["Name"]: _array(element, count).reshape(int(count))
        for element in piece.iterfind("PointData/DataArray")
    }
