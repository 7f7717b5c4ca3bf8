"""The formats made of keywords: Medit, Netgen, Abaqus and Nastran, through meshio.

meshio skips what it does not know, and may wait forever at the end of a file that is cut short.
So each text is checked before meshio gets it.
"""

import re
from pathlib import Path
from typing import Any

from ...errors import InputError
from ..contents import Contents, from_meshio
from .text import as_file, plain, require_end, unmarked, words

# Abaqus names an element for its physics and its shape. meshio knows a few of each shape.
_ABAQUS_SHAPES = {
    rb"(CPS|CPE|CPEG|D?CAX|[DA]C2D|[MR]3D|D?S)3": b"CPS3",
    rb"(CPS|CPE|CPEG|D?CAX|[DA]C2D|[MR]3D|D?S)4": b"CPS4",
    rb"(CPS|CPE|CPEG|D?CAX|[DA]C2D|M3D|DS)6": b"CPE6",
    rb"(CPS|CPE|CPEG|D?CAX|[DA]C2D|M3D|DS)8": b"S8R",
    rb"M3D9": b"S9R5",
    rb"[DA]?C3D4": b"C3D4",
    rb"[DA]?C3D10": b"C3D10",
    rb"DC1D2": b"T3D2",
}
_ABAQUS_BUILDERS = {
    b"INCLUDE",
    b"SYSTEM",
    b"NGEN",
    b"NFILL",
    b"NCOPY",
    b"NMAP",
    b"ELGEN",
    b"ELCOPY",
}
_FLATTEN = "Write it as one flat list of nodes and elements, without parts and assemblies."


def _read(name: str, data: bytes) -> Any:
    import meshio

    with as_file(data, ".txt") as path:
        return getattr(meshio, name).read(path)


def read_medit(path: Path) -> Contents:
    data = words(unmarked(path))
    require_end(data, "End")
    data = re.sub(rb"(?m)^([A-Za-z]+) (\d+)$", rb"\1\n\2", data)
    # Version 1 would be rounded to single precision.
    data = re.sub(rb"MeshVersionFormatted\s\d", b"MeshVersionFormatted 2", data)
    return from_meshio(_read("medit", data))


def read_netgen(path: Path) -> Contents:
    data = plain(unmarked(path))
    require_end(data, "endmesh")
    data = re.sub(rb"(?m)^face_transparencies\n[\d\s.e+-]*\n", b"", data)
    return from_meshio(_read("netgen", data.replace(b"\t", b" ")))


def read_abaqus(path: Path) -> Contents:
    """Give meshio all nodes in one section, since it keeps only the last, and then the elements."""
    data = re.sub(rb"(?m)^\*\*.*\n", b"", re.sub(rb"[ \t]", b"", plain(unmarked(path)).upper()))
    nodes, elements, opened = [], [], list[bytes]()
    for line, body in re.findall(rb"(?m)^\*(.*)\n((?:[^*].*\n)*)", data):
        keyword = line.partition(b",")[0]
        if (
            (keyword in _ABAQUS_BUILDERS and (body or keyword != b"SYSTEM"))
            or (keyword in (b"NODE", b"ELEMENT") and re.search(rb"INPUT=|SYSTEM=[CS]", line))
            or (keyword in (b"PART", b"INSTANCE") and (body or keyword in opened))
        ):
            raise InputError(f"It builds its mesh with *{line.decode()}. {_FLATTEN}")
        opened.append(keyword)
        if keyword == b"NODE":
            nodes += [row.rstrip(b",") for row in body.splitlines()]
        elif keyword == b"ELEMENT" and body:
            kind = re.findall(rb"TYPE=(\w+)", line)[0]
            for pattern, known in _ABAQUS_SHAPES.items():
                kind = known if re.fullmatch(pattern + rb"[A-Z]*", kind) else kind
            elements.append(b"*ELEMENT,TYPE=" + kind + b"\n" + body)
    if opened.count(b"PART") > opened.count(b"ENDPART"):
        raise InputError("It is cut short: its *PART has no end.")
    if len({row.partition(b",")[0] for row in nodes}) < len(nodes):
        raise InputError(f"It gives two nodes the same number. {_FLATTEN}")
    return from_meshio(_read("abaqus", b"\n".join([b"*NODE", *nodes, *elements])))


def read_nastran(path: Path) -> Contents:
    import meshio

    data = re.split(rb"(?m)^ *BEGIN +BULK.*\n", plain(unmarked(path)).upper(), maxsplit=1)[-1]
    require_end(data, "ENDDATA")
    cards = rb"(?m)^(INCLUDE|BEGIN|C(?:TRI|QUAD|TETRA|HEXA|PENTA|PYR|PLST)[A-Z]*\d?\*?)"
    for card in sorted({card.decode() for card in re.findall(cards, data)}):
        if card not in meshio.nastran._nastran.nastran_to_meshio_type:
            raise InputError(
                f"Its {card} cards cannot be read. Write one file with short or free fields."
            )
    mesh = _read("nastran", b"BEGIN BULK\n" + data.expandtabs())
    if any(mesh.point_data.get("nastran:ref", ())):
        raise InputError("It has nodes in local coordinates. Write them in the basic system.")
    return from_meshio(mesh)
