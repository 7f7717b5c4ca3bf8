"""Chooses the reader for a file, and turns its failures into messages."""

import io
import re
import warnings
from collections.abc import Callable
from contextlib import redirect_stderr
from pathlib import Path

from ...errors import InputError
from ..contents import Contents
from . import decks, gmsh, node_lists, surfaces, vtk, xdmf
from .text import unmarked

MAX_BYTES = 8 * 2**30


def _read_msh(path: Path) -> Contents:
    data = unmarked(path)
    if re.match(rb"\s*\d+[ \t]+\d+[ \t]+\d+[ \t]*[\r\n]", data) and b"$MeshFormat" not in data:
        return node_lists.read_freefem(data)
    return gmsh.read(data)


_READERS: dict[str, tuple[str, Callable[[Path], Contents]]] = {
    ".msh": ("Gmsh or FreeFEM", _read_msh),
    **dict.fromkeys((".xdmf", ".xmf"), ("XDMF", xdmf.read)),
    ".vtk": ("VTK", vtk.read_legacy),
    **dict.fromkeys((".vtu", ".pvtu", ".vtp", ".pvtp"), ("VTK", vtk.read_xml)),
    ".stl": ("STL", surfaces.read_stl),
    ".obj": ("OBJ", surfaces.read_obj),
    ".ply": ("PLY", surfaces.read_ply),
    ".off": ("OFF", surfaces.read_off),
    ".mesh": ("Medit", decks.read_medit),
    ".vol": ("Netgen", decks.read_netgen),
    ".inp": ("Abaqus", decks.read_abaqus),
    **dict.fromkeys((".bdf", ".nas", ".fem"), ("Nastran", decks.read_nastran)),
    **dict.fromkeys((".node", ".ele"), ("TetGen or Triangle", node_lists.read_node_and_ele)),
}


def read_contents(path: Path) -> Contents:
    """All that the file holds, or an `InputError`."""
    if not path.is_file():
        raise InputError("There is no such mesh file.")
    if path.suffix.lower() not in _READERS:
        raise InputError(f"A mesh file must end in one of {', '.join(_READERS)}.")
    if path.stat().st_size == 0:
        raise InputError("It is empty.")
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"It is larger than the limit of {MAX_BYTES // 2**30} GiB.")
    name, reader = _READERS[path.suffix.lower()]
    try:
        with redirect_stderr(io.StringIO()) as remarks, warnings.catch_warnings(action="ignore"):
            contents = reader(path)
    except (InputError, ImportError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:200].rstrip(".") or type(error).__name__
        if isinstance(error, OSError):
            raise InputError(f"It cannot be read ({cause}).") from error
        others = " or ".join(end for end in (".msh", ".vtu") if end != path.suffix.lower())
        raise InputError(
            f"It cannot be read as {name} ({cause}). Check that the file is whole. "
            f"If it is, save it in another format, such as {others}."
        ) from error
    remark = " ".join(remarks.getvalue().split())
    if "not closed" in remark or "cannot handle" in remark:
        raise InputError(f"It cannot be read whole ({remark}).")
    return contents
