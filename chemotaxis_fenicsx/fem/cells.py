"""The P1 cell matrices of a simplex mesh, from UFL forms, on the rank that needs them."""

import ctypes
import math
from dataclasses import dataclass
from typing import Annotated, Any

from mpi4py import MPI

import cffi
import numba
import numpy as np
import ufl
from dolfinx.mesh import CellType, Mesh
from numpy.typing import NDArray

from ..compiled import FloatRows, IndexRows, kernel
from ..errors import InputError
from ..parallel import collectively, on_any
from .jit import compile_form
from .nodes import CellRoutes, Nodes, node_points

# A cell is degenerate below this volume, relative to a cube on its longest edge.
_FLATNESS = 1e-13

_UFCxKernel = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 7)
_Tabulate = Annotated[Any, numba.typeof(_UFCxKernel(0))]


@dataclass(frozen=True)
class Cells:
    """Cells as rows. Corners ascend by global node number, so that all ranks orient alike."""

    nodes: NDArray[np.int64]
    stiffness: NDArray[np.float64]  # S^K_ab, a < b
    mass: NDArray[np.float64]  # M^K_ab, one number for all a != b


def corner_pairs(corners: int) -> list[tuple[int, int]]:
    """The pairs a < b, in the order that the kernels number them."""
    return [(a, b) for b in range(corners) for a in range(b)]


def check_mesh(mesh: Mesh) -> None:
    """Refuse a mesh whose kind of cell the scheme cannot take."""
    if not isinstance(mesh, Mesh):
        raise InputError(f"The mesh is a {type(mesh).__name__}. It must be a dolfinx.mesh.Mesh.")
    kind = mesh.topology.cell_type
    if kind not in (CellType.interval, CellType.triangle, CellType.tetrahedron):
        raise InputError(
            f"The mesh has {kind.name} cells. The scheme needs simplices: "
            "intervals, triangles or tetrahedra."
        )
    if (degree := mesh.ufl_domain().ufl_coordinate_element().degree) != 1:
        raise InputError(
            f"The mesh has curved geometry of degree {degree}. The scheme needs straight-sided "
            "cells, so mesh the domain at order 1."
        )
    if mesh.geometry.x.dtype != np.float64:
        raise InputError(f"The mesh has {mesh.geometry.x.dtype} coordinates. Use float64.")
    if mesh.topology.index_map(mesh.topology.dim).size_global == 0:
        raise InputError("The mesh has no cells.")


def place(point: NDArray[np.float64], dimension: int) -> str:
    """A point as it appears in messages."""
    return "(" + ", ".join(f"{coordinate:.6g}" for coordinate in point[:dimension]) + ")"


def cells_around_owned_nodes(nodes: Nodes) -> Cells:
    """Every cell that touches a node of this rank."""
    space, routes = nodes.space, CellRoutes(nodes)
    mesh, local, points = space.mesh, routes.dofs.view(np.uint32), node_points(space)
    dimension = mesh.topology.dim

    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    mass = np.empty((len(local), 1))
    stiffness = np.empty((len(local), math.comb(dimension + 1, 2)))
    for form, entries in (
        (u * v * ufl.dx, mass),
        (ufl.dot(ufl.grad(u), ufl.grad(v)) * ufl.dx, stiffness),
    ):
        compiled = compile_form(form)
        function = compiled.ufcx_form.form_integrals[0].tabulate_tensor_float64
        address = int(cffi.FFI().cast("uintptr_t", function))
        _tabulate(_UFCxKernel(address), local, points, entries)

    _refuse_degenerate(mesh.comm, points[:, : mesh.geometry.dim], local, mass[:, 0])
    return Cells(*map(routes.share, (nodes.numbers[local], stiffness, mass[:, 0])))


@kernel
def _tabulate(tabulate: _Tabulate, cells: IndexRows, points: FloatRows, entries: FloatRows) -> None:
    """Run a compiled UFL form on each cell, and keep its first entries above the diagonal."""
    corners = cells.shape[1]
    matrix, geometry = np.empty((corners, corners)), np.empty((corners, 3))
    for cell in range(len(cells)):
        for a in range(corners):
            for axis in range(3):
                geometry[a, axis] = points[cells[cell, a], axis]
        matrix[:] = 0.0
        tabulate(matrix.ctypes.data, 0, 0, geometry.ctypes.data, 0, 0, 0)
        p = 0
        for b in range(corners):
            for a in range(b):
                if p < entries.shape[1]:
                    entries[cell, p] = matrix[a, b]
                p += 1


def _refuse_degenerate(
    comm: MPI.Comm, points: NDArray[np.float64], cells: IndexRows, mass: NDArray[np.float64]
) -> None:
    corners = cells.shape[1]
    size = np.zeros(len(cells))
    for axis in points.T:
        for corner in range(1, corners):
            np.maximum(size, abs(axis[cells[:, corner]] - axis[cells[:, 0]]), out=size)
    flat = ~(mass * corners * (corners + 1) > _FLATNESS * size ** (corners - 1))
    if on_any(comm, flat.any()):
        count = comm.allreduce(int(flat.sum()))
        with collectively(comm):
            if flat.any():
                where = place(points[cells[flat.argmax()]].mean(axis=0), points.shape[1])
                raise InputError(
                    f"The mesh has {count} degenerate cell(s), with no volume. One is at "
                    f"{where}. Merge coincident nodes, or mesh the domain again."
                )
