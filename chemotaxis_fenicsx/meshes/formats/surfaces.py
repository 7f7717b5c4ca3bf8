"""The formats of scanned and drawn surfaces: STL, OBJ, PLY and OFF."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...errors import InputError
from ..contents import Contents, from_meshio
from .text import as_file, unmarked, words
from .vtk import read_with


def read_stl(path: Path) -> Contents:
    """Through meshio, since VTK would round the coordinates to single precision."""
    import meshio

    data = path.read_bytes()
    if len(data) != 84 + 50 * int.from_bytes(data[80:84], "little"):
        data = words(unmarked(path)).lower()
        if not data.rstrip().rpartition(b"\n")[2].startswith(b"endsolid"):
            raise InputError("It is cut short, or is no STL file.")
    with as_file(data, ".stl") as copy:
        contents = from_meshio(meshio.stl.read(copy))
    blocks = []
    for block in contents.blocks:
        collapsed = (np.diff(np.sort(block.cells)) == 0).any(axis=1)
        if collapsed.any():
            contents.notices.append(f"{collapsed.sum()} triangle(s) with no area are left out.")
        blocks.append(replace(block, cells=block.cells[~collapsed]))
    # STL does not number its nodes, so any two in one place are the same.
    return replace(contents, blocks=blocks, pieces=np.arange(len(contents.points)))


def read_obj(path: Path) -> Contents:
    """Give VTK positions and cells alone: it would cut the mesh where normals or textures jump."""
    data = words(unmarked(path)).replace(b"\\\n", b" ")
    if re.search(rb"(?m)^(curv|surf) ", data):
        raise InputError("It has free-form curves or surfaces. Export them as triangles.")
    lines = re.findall(rb"(?m)^(?:v\b(?: \S+){0,3}|[flp]\b.*)", data)
    return read_with("IOGeometry", "OBJReader", re.sub(rb"/\S*", b"", b"\n".join([*lines, b""])))


def read_ply(path: Path) -> Contents:
    """Through meshio, since VTK would round the coordinates to single precision."""
    import meshio

    data = unmarked(path)
    if (end := re.search(rb"[\r\n]end_header[ \t]*(\r\n|\n|\r)", data)) is None:
        raise InputError("It is cut short, or is no PLY file: its header has no end.")
    header, body = words(data[: end.end()]), data[end.end() :]
    header = re.sub(rb"element (?!vertex|face)\w+ 0\n(property.*\n)*", b"", header)
    with as_file(header + (words(body) if b"format ascii" in header else body), ".ply") as copy:
        contents = from_meshio(meshio.ply.read(copy))
    promised = sum(map(int, re.findall(rb"(?m)^element face (\d+)", header)))
    if sum(len(block.cells) for block in contents.blocks) != promised:
        raise InputError(f"It is cut short: its header promises {promised} faces.")
    return contents


def read_off(path: Path) -> Contents:
    """Through meshio if it has triangles alone, else through VTK in single precision."""
    import meshio

    data = re.sub(rb"^OFF ", b"OFF\n", words(unmarked(path)))
    if (counts := re.match(rb"OFF\n(\d+) (\d+) \d+\n", data)) is None:
        raise InputError('It does not begin with "OFF" and three counts.')
    rows = data.splitlines()[2 + int(counts[1]) :]
    if len(rows) < int(counts[2]) or any(row.count(b" ") < int(row.split()[0]) for row in rows):
        raise InputError("It is cut short: it lacks faces, or a part of one.")
    if all(row.startswith(b"3 ") and row.count(b" ") == 3 for row in rows):
        with as_file(data, ".off") as copy:
            return from_meshio(meshio.off.read(copy))
    return read_with("IOGeometry", "OFFReader", data)
