"""[mesh]: the mesh of a case, and what it stands for."""

from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx.mesh import Mesh

from ..errors import InputError, located
from ..formulas.formula import COORDINATES
from ..formulas.scope import Scope
from ..meshes.files import read_mesh
from ..meshes.shapes import create_shape
from .keys import OF_ANY_MESH
from .tables import Table


def whole_mesh(table: Table, comm: MPI.Comm) -> Mesh:
    """That of the file or the shape, before `inside` cuts it."""
    if "file" in table:
        return read_mesh(table["file"], comm)
    return create_shape(comm, **{k: v for k, v in table.items() if k not in OF_ANY_MESH})


def cut_mesh(table: Table, scope: Scope) -> Mesh:
    """The part of the scope's mesh that is `inside`."""
    if "inside" not in table:
        return scope.mesh
    from ..meshes.cutting import cut_to

    formula = scope.parse_uniform("[mesh] inside", table["inside"], COORDINATES)
    function = formula.on_arrays(COORDINATES)

    def inside(x: Any) -> Any:
        values = np.broadcast_to(function(x), x.shape[1:])
        if not np.isin(values, (0, 1)).all():
            raise InputError('It must be true or false, as "x^2 + y^2 < 1" is.')
        return values != 0

    with located("[mesh] inside"):
        return cut_to(scope.mesh, inside, [*map(COORDINATES.index, table.get("periodic", ()))])


def growth_of(table: Table, scope: Scope) -> Any:
    """The `growth` of a `Simulation`."""
    if isinstance(given := table.get("growth"), list):
        return [scope.of_one("[mesh] growth", entry, "t") for entry in given]
    return None if given is None else scope.of_one("[mesh] growth", given, "t")
