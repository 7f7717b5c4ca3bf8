"""The frames of a .pvd series.

DOLFINx's own writer saves its index only when it is closed, and cannot go on after a restart.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np
from dolfinx import fem

from ..fem.pieces import as_linear_pieces
from ..parallel import collectively, on_root
from .files import replacing, write_text


def write_frame(
    stem: Path, fields: Mapping[str, fem.Function], stretch: Sequence[float] = ()
) -> Path:
    """Write a .vtu file for each rank that has cells. Returns the file that stands for all."""
    import meshio

    space = next(iter(fields.values())).function_space
    comm, topology = space.mesh.comm, space.mesh.topology
    points, cells, arrays = as_linear_pieces(fields, stretch)
    piece = stem.with_name(f"{stem.name}{f'_{comm.rank}' if comm.size > 1 else ''}.vtu")
    with collectively(comm):
        if len(cells):
            used = np.zeros(len(points), dtype=bool)
            used[cells] = True
            kind = ("line", "triangle", "tetra")[topology.dim - 1]
            renumbered = (np.cumsum(used, dtype=np.int32) - 1)[cells]
            values = {name: array[used] for name, array in arrays.items()}
            grid = meshio.Mesh(points[used], [(kind, renumbered)], point_data=values)
            with replacing(piece) as draft:
                meshio.vtu.write(draft, grid, compression=None, header_type="UInt64")
    if comm.size == 1:
        return piece
    pieces, whole = comm.gather(piece.name if len(cells) else None), stem.with_suffix(".pvtu")

    def join() -> None:
        lines = [
            '<?xml version="1.0"?>',
            '<VTKFile type="PUnstructuredGrid" version="0.1">',
            "<PUnstructuredGrid>",
            "<PPointData>",
            *(f'<PDataArray type="Float64" Name={quoteattr(name)}/>' for name in fields),
            "</PPointData>",
            '<PPoints><PDataArray type="Float64" NumberOfComponents="3"/></PPoints>',
            *(f'<Piece Source="{name}"/>' for name in pieces or () if name),
            "</PUnstructuredGrid>",
            "</VTKFile>",
        ]
        write_text(whole, "\n".join(lines) + "\n")

    on_root(comm, join)
    return whole
