"""Reads users' mesh files through meshio, and keeps the simplices of the highest dimension."""

import codecs
import io
import warnings
from contextlib import redirect_stderr
from os import PathLike
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from mpi4py import MPI

import numpy as np
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from ..errors import AccuracyWarning, InputError
from .shapes import Arrays, check_size, distribute

MAX_BYTES = 8 * 2**30

_FORMATS = {".msh": "gmsh", ".xdmf": "xdmf", ".xmf": "xdmf", ".vtu": "vtu", ".vtk": "vtk"}
_CORNERS = {"line": 2, "curve": 2, "triangle": 3, "quad": 4, "quadrilateral": 4}
_CORNERS |= {"tetra": 4, "tetrahedron": 4}
_XDMF_CELLS = {1: ("vertex", 1), 2: ("line", 2), 4: ("triangle", 3), 5: ("quad", 4)}
_XDMF_CELLS |= {6: ("tetra", 4), 34: ("line3", 3), 36: ("triangle6", 6), 38: ("tetra10", 10)}


def read_mesh(path: str | PathLike[str], comm: MPI.Comm = MPI.COMM_WORLD) -> Mesh:
    """The mesh in a Gmsh, XDMF, VTU or VTK file. Rank 0 reads it, and all ranks share it.

    Cells of lower dimension, tags and unused nodes are dropped. Curved cells are straightened
    and quadrilaterals are split, each with an `AccuracyWarning`.
    """
    path, notices = Path(path), list[str]()

    def read() -> Arrays:
        try:
            points, cells = _simplices(_read_file(path), notices)
            check_size(len(cells), comm)
        except InputError as error:
            raise InputError(f"{path}: {error}") from error
        return points, cells

    mesh = distribute(comm, read)
    for notice in dict.fromkeys(comm.bcast(notices)):
        warnings.warn(f"{path.name}: {notice}", AccuracyWarning, stacklevel=2)
    return mesh


def _read_file(path: Path) -> Any:
    import meshio

    if not path.is_file():
        raise InputError("There is no such mesh file.")
    if (kind := _FORMATS.get(path.suffix.lower())) is None:
        raise InputError(f"A mesh file must end in one of {', '.join(_FORMATS)}.")
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"It is larger than the limit of {MAX_BYTES // 2**30} GiB.")
    with path.open("rb") as file:
        if kind == "vtk" and file.read(1) in (b"\xef", b"\xfe", b"\xff"):
            raise InputError(
                "It begins with a byte-order mark, which VTK forbids. Save it without."
            )
    # meshio.read would print its errors and exit, so call the reader of the format.
    reader = {"xdmf": _read_xdmf, "gmsh": _read_gmsh}.get(kind) or getattr(meshio, kind).read
    try:
        with redirect_stderr(io.StringIO()) as remarks, warnings.catch_warnings(action="ignore"):
            mesh = reader(path)
    except InputError:
        raise
    except Exception as error:
        cause = " ".join(f"{type(error).__name__}: {error}".split())[:200].rstrip(": ")
        raise InputError(f"It is damaged, or is not a {kind} mesh ({cause}).") from error
    remark = " ".join(remarks.getvalue().split())
    if "not closed" in remark or "cannot handle" in remark:
        raise InputError(f"It cannot be read whole ({remark}).")
    return mesh


def _read_gmsh(path: Path) -> Any:
    """Read the nodes and elements alone: meshio fails if only some entities have tags."""
    import tempfile

    import meshio

    data = path.read_bytes()
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        data = data.decode("utf-16").encode()
    sections = []
    for name in (b"MeshFormat", b"Nodes", b"Elements"):
        start, end = data.find(b"$" + name), data.find(b"$End" + name)
        if not 0 <= start < end:
            raise InputError(f"It has no whole ${name.decode()} section, so it is no Gmsh mesh.")
        sections.append(data[start:end] + b"$End" + name + b"\n")
    with tempfile.TemporaryFile() as file:
        file.writelines(sections)
        del data, sections
        file.seek(0)
        return meshio.gmsh.main.read_buffer(file)


def _read_xdmf(path: Path) -> Any:
    """Read the first grid alone: DOLFINx adds one for each set of tags and each function."""
    import meshio

    root = ElementTree.parse(path).getroot()
    grid = next(grid for grid in root.iter("Grid") if grid.find("Topology") is not None)
    grid[:] = [part for part in grid if part.tag in ("Topology", "Geometry")]
    root[0][:] = [grid]
    reader = meshio.xdmf.main.XdmfReader(str(path))
    parts = {part.tag: part for part in grid}
    if "Mixed" in parts["Topology"].attrib.values():
        points, stream = (reader._read_data_item(parts[tag][0]) for tag in ("Geometry", "Topology"))
        return meshio.Mesh(points, _unmix(stream.ravel().tolist()))
    return (reader.read_xdmf2 if root.get("Version", "3")[0] == "2" else reader.read_xdmf3)(root)


def _unmix(stream: list[int]) -> dict[str, list[list[int]]]:
    """The cells of a mixed XDMF topology. meshio misreads one that has vertices or curved cells."""
    cells: dict[str, list[list[int]]] = {}
    at = 0
    while at < len(stream):
        if stream[at] not in _XDMF_CELLS:
            raise InputError(f"It has cells of XDMF type {stream[at]}. Mesh it with simplices.")
        kind, count = _XDMF_CELLS[stream[at]]
        at += 2 if kind in ("vertex", "line") else 1  # These two also state their size.
        cells.setdefault(kind, []).append(stream[at : at + count])
        at += count
    return cells


def _simplices(mesh: Any, notices: list[str]) -> Arrays:
    blocks = [block for block in mesh.cells if len(block) and block.dim > 0]
    if not blocks:
        raise InputError("It has no cells. In Gmsh, put the domain itself in a physical group.")
    dimension = max(block.dim for block in blocks)
    points, parts = np.asarray(mesh.points, dtype=np.float64), []
    for block in (block for block in blocks if block.dim == dimension):
        family = block.type.removeprefix("VTK_LAGRANGE_").lower().rstrip("0123456789")
        if family not in _CORNERS:
            raise InputError(f"It has {block.type} cells. Mesh it with triangles or tetrahedra.")
        cells = np.asarray(block.data, dtype=np.int64)
        if cells.min() < 0 or cells.max() >= len(points):
            raise InputError("Its cells refer to nodes that it does not have.")
        if cells.shape[1] > _CORNERS[family]:
            notices.append("The cells are of higher order. Only their corner nodes are used.")
        cells = cells[:, : _CORNERS[family]]
        if family.startswith("quad"):
            notices.append("Each quadrilateral is split into two triangles.")
            cells = _split(points, cells)
        parts.append(cells)
    cells = np.concatenate(parts)
    # Gmsh 2.2 lists a cell once for each physical group that it is in.
    cells = cells[np.sort(np.unique(np.sort(cells), axis=0, return_index=True)[1])]
    if (np.diff(np.sort(cells)) == 0).any():
        raise InputError("It has a degenerate cell, which names the same node twice.")
    used, renumbered = np.unique(cells, return_inverse=True)
    return _without_zero_axes(points[used], dimension), renumbered.reshape(cells.shape)


def _split(points: NDArray[np.float64], quads: NDArray[np.int64]) -> NDArray[np.int64]:
    """Cut along the diagonal that gives the lesser area, which a dent needs, else the shorter."""
    corners = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))[quads]
    sides = np.roll(corners, -1, axis=1) - corners
    areas = np.linalg.norm(np.cross(sides, np.roll(sides, 1, axis=1)), axis=2)
    lengths = ((corners[:, :2] - corners[:, 2:]) ** 2).sum(axis=2)
    costs = areas[:, [1, 0]] + areas[:, [3, 2]] + 1e-9 * lengths
    quads = np.where(costs[:, :1] <= costs[:, 1:], quads, np.roll(quads, -1, axis=1))
    return np.concatenate([quads[:, [0, 1, 2]], quads[:, [0, 2, 3]]])


def _without_zero_axes(points: NDArray[np.float64], dimension: int) -> NDArray[np.float64]:
    if not np.isfinite(points).all():
        raise InputError("It has a coordinate that is not finite.")
    if points.shape[1] < dimension:
        raise InputError(f"Its {dimension}D cells have only {points.shape[1]} coordinate(s).")
    round_off = 1e-14 * np.ptp(points, axis=0).max()
    while points.shape[1] > dimension and abs(points[:, -1]).max() <= round_off:
        points = points[:, :-1]
    return points
