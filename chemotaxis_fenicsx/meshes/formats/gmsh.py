"""Gmsh's files with their physical groups, through meshio."""

import re
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import InputError
from ..contents import Contents, meshio_block
from .parametric import plain_nodes
from .text import as_file, words


def read(data: bytes) -> Contents:
    """Give meshio the nodes and elements alone: it fails if only some entities have groups."""
    if b"$MeshFormat" not in data:
        raise InputError("It has no $MeshFormat section, so it is no Gmsh 2 or 4 mesh.")
    version, binary, size = _section(data, "MeshFormat").split()[1:4]
    is_text = binary == b"0"
    if is_text:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    mesh = _mesh(data, version, is_text, int(size))

    notices, entities = [], None
    if b"$PartitionedEntities" in data:
        if any(any(tags.values()) for tags in _entities(data, version, is_text, int(size))):
            notices.append("Its physical groups are not read. Save it without partitions.")
    elif version.startswith(b"4") and b"$Entities" in data:
        entities = _entities(data, version, is_text, int(size))
    owners = mesh.cell_data.get("gmsh:geometrical" if entities else "gmsh:physical")
    names, blocks = _names(data), []
    for index, block in enumerate(map(meshio_block, mesh.cells)):
        owner = owners[index] if owners else np.zeros(len(block.cells), dtype=int)
        # Runs of one owner, so that the cells keep the order of the file.
        starts = np.flatnonzero(np.diff(owner, prepend=owner[:1] - 1))
        for start, end in zip(starts, np.r_[starts, len(owner)][1:], strict=True):
            tags = entities[block.dimension].get(owner[start], []) if entities else [owner[start]]
            groups = [names.get((block.dimension, abs(t)), f"group_{abs(t)}") for t in tags if t]
            blocks.append(replace(block, cells=block.cells[start:end], groups=tuple(groups)))

    # Once there is a group, Gmsh saves only the cells that are in one.
    above = max((block.dimension for block in blocks), default=3) + 1
    may_lack_interior = any(block.groups for block in blocks) and above <= 3
    if entities and may_lack_interior:
        may_lack_interior = not all(entities[above].values())
    return Contents(mesh.points, blocks, may_lack_interior=may_lack_interior, notices=notices)


def _mesh(data: bytes, version: bytes, is_text: bool, size: int) -> Any:
    import meshio

    def parsed(nodes: bytes) -> Any:
        sections = [_section(data, "MeshFormat"), nodes, _section(data, "Elements")]
        if is_text and version.startswith(b"2"):  # meshio takes each line of these as it comes.
            sections = [words(section) for section in sections]
        if version == b"4":  # Gmsh means 4.0, and meshio 4.1.
            sections[0] = sections[0].replace(b"4", b"4.0", 1)
        with as_file(b"".join(sections), ".msh") as path:
            del sections, nodes
            return meshio.gmsh.read(path)

    name = "ParametricNodes" if b"$ParametricNodes" in data else "Nodes"
    if name == "Nodes" and not (is_text and version in (b"4", b"4.0")):
        try:
            return parsed(_section(data, name))
        except meshio.ReadError as error:  # In 4.1, only the blocks of nodes tell.
            if "parametric" not in str(error):
                raise
    return parsed(plain_nodes(_section(data, name), version, is_text, size))


def _section(data: bytes, name: str) -> bytes:
    last = f"$End{name}".encode()
    first = re.search(rb"\$%b[ \t]*[\r\n]" % name.encode(), data)
    if first is None or (end := data.find(last, first.start())) < 0:
        raise InputError(f"It has no whole ${name} section. It is cut short, or holds no mesh.")
    if name.endswith(("Nodes", "Elements")) and data.count(last) > 1:
        raise InputError(f"It has several ${name} sections. Open it in Gmsh and save it again.")
    return data[first.start() : end] + last + b"\n"


def _entities(data: bytes, version: bytes, is_text: bool, size: int) -> Any:
    """For each dimension, the physical tags of each entity. meshio's mesh has only the first."""
    import meshio

    with as_file(_section(data, "Entities"), ".msh") as path, path.open("rb") as file:
        file.readline()
        if version in (b"4", b"4.0"):
            return meshio.gmsh._gmsh40._read_entities(file, is_text)
        return meshio.gmsh._gmsh41._read_entities(file, is_text, size)[0]


def _names(data: bytes) -> dict[tuple[int, int], str]:
    """Names by dimension and tag. meshio keeps only one of two groups that share a name."""
    if b"$PhysicalNames" not in data:
        return {}
    section = _section(data, "PhysicalNames")
    text = section.decode("cp1252", errors="replace")
    with suppress(UnicodeDecodeError):
        text = section.decode()
    rows = re.findall(r'(\d)[ \t]+(\d+)[ \t]+"([^\r\n]+)"', text)
    return {(int(dimension), int(tag)): name for dimension, tag, name in rows}
