"""VTK's files, through VTK's own readers."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ...errors import InputError
from ..contents import Block, Contents, from_pieces
from .text import as_file, unmarked

_PIXEL = 8
_KINDS = {
    ("vertex", 0): (1, 2),
    ("line", 1): (3, 21, 35, 68, 75),
    ("polyline", 1): (4,),
    ("triangle", 2): (5, 22, 34, 69, 76),
    ("strip", 2): (6,),
    ("polygon", 2): (7,),
    ("quad", 2): (_PIXEL, 9, 23, 28, 30, 70, 77),
    ("tetra", 3): (10, 24, 71, 78),
    ("hexahedron", 3): (11, 12, 25, 29, 33, 72, 79),
    ("wedge", 3): (13, 26, 31, 32, 73, 80),
    ("pyramid", 3): (14, 27, 37, 74, 81),
    ("polyhedron", 3): (15, 16, 41, 42),
}
_TYPES = {number: kind for kind, numbers in _KINDS.items() for number in numbers}


def _new(module: str, name: str) -> Any:
    return getattr(import_module(f"vtkmodules.vtk{module}"), f"vtk{name}")()


def _array(array: Any) -> Any:
    return import_module("vtkmodules.util.numpy_support").vtk_to_numpy(array).copy()


@contextmanager
def _complaints_raised() -> Iterator[None]:
    """VTK prints what is wrong, and goes on with a part of the file. Raise it instead."""
    core = import_module("vtkmodules.vtkCommonCore")
    window, verbosity = core.vtkOutputWindow.GetInstance(), core.vtkLogger
    level, shown = verbosity.GetCurrentVerbosityCutoff(), core.vtkObject.GetGlobalWarningDisplay()
    core.vtkOutputWindow.SetInstance(log := core.vtkStringOutputWindow())
    core.vtkObject.SetGlobalWarningDisplay(1)
    verbosity.SetStderrVerbosity(verbosity.VERBOSITY_OFF)
    try:
        yield
    finally:
        verbosity.SetStderrVerbosity(level)
        core.vtkObject.SetGlobalWarningDisplay(shown)
        core.vtkOutputWindow.SetInstance(window)
    if text := log.GetOutput():
        text = text if isinstance(text, str) else text.decode(errors="replace")
        first = text.strip().split("\n\n")[0]
        raise ValueError(re.sub(r"^.*, line \d+\s*(\w+ \(\w+\): )?", "", first))


def read_with(module: str, name: str, data: bytes) -> Contents:
    """What VTK's reader of that name finds in `data`."""
    with as_file(data, "") as path, _complaints_raised():
        reader = _new(module, name)
        reader.SetFileName(str(path))
        reader.Update()
    return _contents(reader.GetOutput())


def read_legacy(path: Path) -> Contents:
    data = unmarked(path).lstrip()
    if not re.search(rb"(?im)^\s*binary\s*$", data[:1000]):
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") + b"\n"
        # Values on the mesh are not needed, so an odd one must not stop the reader.
        data = re.split(rb"(?i)\n[ \t]*(?:POINT|CELL)_DATA[ \t]+\d+\s", data, maxsplit=1)[0] + b"\n"
    if re.search(rb"(?m)^CELLS \d", data) and b"CELL_TYPES" not in data:
        raise InputError("It is cut short: it has CELLS, but no CELL_TYPES.")
    return read_with("IOLegacy", "DataSetReader", data)


def read_xml(path: Path) -> Contents:
    """Every piece of a file, or of the files that it lists."""
    data = unmarked(path)
    if not re.search(rb"<P(UnstructuredGrid|PolyData)\b", data[:10_000]):
        grids = _grids(data)
    else:
        grids = []
        for piece in ElementTree.fromstring(data.decode(errors="replace")).iter("Piece"):
            source = piece.attrib["Source"]
            if not (path.parent / source).is_file():
                raise InputError(f"Its piece {source} is missing.")
            try:
                grids += _grids(unmarked(path.parent / source))
            except ValueError as error:
                raise InputError(f"Its piece {source} cannot be read: {error}") from error
    return from_pieces([_contents(grid, keep_ghosts=len(grids) == 1) for grid in grids])


def _grids(data: bytes) -> list[Any]:
    kind = re.search(rb"<(UnstructuredGrid|PolyData)\b", data)
    if b"</VTKFile>" not in data or kind is None:
        raise InputError("It is cut short, or holds no unstructured grid or polygonal data of VTK.")
    head, mark, appended = data.partition(b"<AppendedData")
    # Only names and comments can be outside ASCII, and few files declare their code page.
    head = re.sub(rb"^\s*<\?xml.*?\?>", b"", head).decode(errors="replace").encode()
    reader, grids = _new("IOXML", f"XML{kind[1].decode()}Reader"), []
    with as_file(head + mark + appended, "") as path, _complaints_raised():
        reader.SetFileName(str(path))
        reader.UpdateInformation()
        reader.GetPointDataArraySelection().DisableAllArrays()
        reader.GetCellDataArraySelection().DisableAllArrays()
        reader.GetCellDataArraySelection().EnableArray("vtkGhostType")
        count = reader.GetNumberOfPieces()
        for piece in range(count):
            reader.UpdatePiece(piece, count, 0)
            grids.append(reader.GetOutput().NewInstance())
            grids[-1].DeepCopy(reader.GetOutput())
    return grids


def _contents(grid: Any, keep_ghosts: bool = True) -> Contents:
    if grid is None or not grid.GetNumberOfCells() or not grid.GetNumberOfPoints():
        return from_pieces([])
    ghosts = grid.GetCellData().GetArray("vtkGhostType")
    if not grid.IsA("vtkUnstructuredGrid"):
        with _complaints_raised():
            converter = _new("FiltersCore", "AppendFilter")
            converter.SetOutputPointsPrecision(converter.DOUBLE_PRECISION)
            converter.AddInputData(grid)
            converter.Update()
        grid = converter.GetOutput()
    # VTK 9.6 renamed the array of types.
    version = _new("CommonCore", "Version")
    is_old = (version.GetVTKMajorVersion(), version.GetVTKMinorVersion()) < (9, 6)
    types = _array(grid.GetCellTypesArray() if is_old else grid.GetCellTypes())
    offsets = _array(grid.GetCells().GetOffsetsArray()).astype(np.int64)
    nodes = _array(grid.GetCells().GetConnectivityArray()).astype(np.int64)
    if ghosts is not None and not keep_ghosts:  # Another piece owns these.
        types[_array(ghosts) & 1 == 1] = 0
    sizes, blocks = np.diff(offsets), []
    for number in np.unique(types[types != 0]):
        if number not in _TYPES:
            raise InputError(f"It has cells of VTK type {number}. Mesh it with simplices.")
        for size in np.unique(sizes[types == number]):
            cells = nodes[offsets[:-1][(types == number) & (sizes == size), None] + np.arange(size)]
            kind, dimension = _TYPES[number]
            blocks.append(
                Block(kind, dimension, cells[:, [0, 1, 3, 2]] if number == _PIXEL else cells)
            )
    return Contents(_array(grid.GetPoints().GetData()), blocks)
