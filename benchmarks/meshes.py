"""Meshes that are not the paper's: skewed, graded, and made by Gmsh."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import mesh

import chemotaxis_fenicsx as cf
from chemotaxis_fenicsx.parallel import on_root

_SHAPES: dict[str, tuple[int, Callable[[Any], object]]] = {
    "disk": (2, lambda occ: occ.addDisk(0, 0, 0, 1, 1)),
    "sphere": (2, lambda occ: occ.addSphere(0, 0, 0, 1)),
    "square": (2, lambda occ: occ.addRectangle(0, 0, 0, 8, 8)),
    "ball": (3, lambda occ: occ.addSphere(0, 0, 0, 1)),
    "cube": (3, lambda occ: occ.addBox(0, 0, 0, 1, 1, 1)),
}


def skewed_square(comm: MPI.Comm, cells: int, **options: Any) -> mesh.Mesh:
    """The unit square, with each node moved at random by up to a quarter of a cell each way."""
    square = mesh.create_unit_square(comm, cells, cells, **options)
    x = square.geometry.x
    shifts = [cf.perturbed(0, 0.25 / cells, seed=axis)(x.T) for axis in range(2)]
    x[:, :2] += np.transpose(shifts) * (abs(x[:, :2] - 0.5) < 0.5 - 1e-9)
    return square


def centred_square(comm: MPI.Comm, cells: int, grading: float = 0.0, **options: Any) -> mesh.Mesh:
    """[-1/2, 1/2]^2, with cells cosh(grading) times as wide at the rim as at the centre."""
    square = mesh.create_rectangle(comm, [[-0.5, -0.5], [0.5, 0.5]], [cells, cells], **options)
    if grading:
        square.geometry.x[:] = np.sinh(2 * grading * square.geometry.x) / (2 * np.sinh(grading))
    return square


def write_gmsh(
    path: Path, shape: str, size: float, grouped: bool = False, **options: float
) -> None:
    """Mesh a unit disk, sphere, ball or cube, or a square of side 8.

    `options` are those under Mesh in Gmsh.
    """
    import gmsh

    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        for name, value in ({"MeshSizeMin": size, "MeshSizeMax": size} | options).items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        dimension, add = _SHAPES[shape]
        add(gmsh.model.occ)
        gmsh.model.occ.synchronize()
        for group in (dimension - 1, dimension) if grouped else ():
            gmsh.model.addPhysicalGroup(group, [1], name=f"group {group}")
        gmsh.model.mesh.generate(dimension)
        gmsh.write(str(path))
    finally:
        gmsh.finalize()


def gmsh_mesh(comm: MPI.Comm, shape: str, size: float) -> mesh.Mesh:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / f"{shape}.msh"
        on_root(comm, lambda: write_gmsh(path, shape, size))
        return cf.read_mesh(path, comm)


def nodes_of(sim: Any) -> int:
    return next(iter(sim.fields.values())).function_space.dofmap.index_map.size_global
