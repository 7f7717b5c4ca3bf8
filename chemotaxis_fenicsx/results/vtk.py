"""The files of a .pvd series.

DOLFINx's own writer saves its index only when it is closed, and cannot go on after a restart.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from xml.etree import ElementTree
from xml.sax.saxutils import quoteattr

import numpy as np
from dolfinx import fem

from ..errors import InputError
from ..fem.cells import node_points
from ..parallel import collectively, on_root
from .files import replacing, write_text


def write_frame(stem: Path, fields: Mapping[str, fem.Function]) -> Path:
    """Write a .vtu file for each rank that has cells. Returns the file that stands for all."""
    import meshio

    space = fields["u"].function_space
    comm, topology = space.mesh.comm, space.mesh.topology
    cells = space.dofmap.list[: topology.index_map(topology.dim).size_local]
    piece = stem.with_name(f"{stem.name}{f'_{comm.rank}' if comm.size > 1 else ''}.vtu")
    with collectively(comm):
        if len(cells):
            used = np.zeros(len(fields["u"].x.array), dtype=bool)
            used[cells] = True
            kind = ("line", "triangle", "tetra")[topology.dim - 1]
            renumbered = (np.cumsum(used, dtype=np.int32) - 1)[cells]
            values = {name: field.x.array[used] for name, field in fields.items()}
            grid = meshio.Mesh(node_points(space)[used], [(kind, renumbered)], point_data=values)
            with replacing(piece) as draft:
                meshio.vtu.write(draft, grid, compression=None, header_type="UInt64")
    if comm.size == 1:
        return piece
    pieces, whole = comm.gather(piece.name if len(cells) else None), stem.with_suffix(".pvtu")

    def join() -> None:
        lines = [
            "<PPointData>",
            *(f'<PDataArray type="Float64" Name="{name}"/>' for name in fields),
            "</PPointData>",
            '<PPoints><PDataArray type="Float64" NumberOfComponents="3"/></PPoints>',
            *(f'<Piece Source="{name}"/>' for name in pieces or () if name),
        ]
        _write_xml(whole, "PUnstructuredGrid", lines)

    on_root(comm, join)
    return whole


def write_index(path: Path, frames: Sequence[tuple[float, Path]]) -> None:
    names = ((time, file.relative_to(path.parent).as_posix()) for time, file in frames)
    lines = [
        f'<DataSet timestep="{time}" part="0" file={quoteattr(name)}/>' for time, name in names
    ]
    _write_xml(path, "Collection", lines)


def read_index(path: Path) -> list[tuple[float, Path]]:
    """The time and the file of each frame."""
    try:
        entries = [entry.attrib for entry in ElementTree.parse(path).iter("DataSet")]
        return [(float(entry["timestep"]), path.parent / entry["file"]) for entry in entries]
    except (ElementTree.ParseError, KeyError, ValueError) as error:
        raise InputError(f"{path} is damaged: {error}.") from None


def _write_xml(path: Path, kind: str, lines: Sequence[str]) -> None:
    head = ['<?xml version="1.0"?>', f'<VTKFile type="{kind}" version="0.1">', f"<{kind}>"]
    write_text(path, "\n".join([*head, *lines, f"</{kind}>", "</VTKFile>", ""]))
