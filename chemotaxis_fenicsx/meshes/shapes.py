"""The built-in meshes, and the way from arrays on one rank to a mesh on all."""

import math
from collections.abc import Callable
from itertools import permutations, product
from typing import Any

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import mesh
from numpy.typing import NDArray

from ..errors import InputError
from ..parallel import collectively
from .topology import cells_at_facets

type Arrays = tuple[NDArray[np.float64], NDArray[np.int64]]  # Points, and cells of simplices.

DIMENSIONS = {"interval": 1, "rectangle": 2, "box": 3, "disk": 2, "ball": 3}
ROUND = ("disk", "ball")
MAX_CELLS_A_RANK = 20_000_000


def check_size(cells: int, comm: MPI.Comm) -> None:
    if cells > MAX_CELLS_A_RANK * comm.size:
        raise InputError(
            f"The mesh has {cells:,} cells. The limit is {MAX_CELLS_A_RANK:,} for each rank, and "
            f"there are {comm.size}. Use fewer cells or more ranks."
        )


def distribute(comm: MPI.Comm, make: Callable[[], Arrays]) -> mesh.Mesh:
    """The mesh of the arrays that `make` returns on rank 0."""
    with collectively(comm, patient=True):
        arrays = make() if comm.rank == 0 else None
        sizes = arrays and (arrays[0].shape[1], arrays[1].shape[1], _facet_links(*arrays))
    dimension, corners, links = comm.bcast(sizes)
    points, cells = arrays or (np.empty((0, dimension)), np.empty((0, corners), dtype=np.int64))
    kind = ("interval", "triangle", "tetrahedron")[corners - 2]
    domain = ufl.Mesh(basix.ufl.element("Lagrange", kind, 1, shape=(dimension,)))
    cells, points = np.ascontiguousarray(cells), np.ascontiguousarray(points)
    partitioner = (
        mesh.create_cell_partitioner(mesh.GhostMode.none, links) if comm.size > 1 else None
    )
    return mesh.create_mesh(comm, cells, domain, points, partitioner, links)


def _facet_links(points: NDArray[np.float64], cells: NDArray[np.int64]) -> int:
    """DOLFINx looks on other ranks only for the nodes of facets with fewer cells than this.

    Curves and surfaces can branch or touch at any node, so there every facet must count.
    """
    most = int(cells_at_facets(cells).max())
    return 2 if most <= 2 and cells.shape[1] > points.shape[1] else max(most, 2) + 1


def create_shape(
    comm: MPI.Comm,
    shape: str,
    cells: Any,
    lower: Any = None,
    upper: Any = None,
    radius: float = 1.0,
) -> mesh.Mesh:
    """A shape with `cells` cells along each axis, or across its diameter if it is round."""
    dimension = DIMENSIONS[shape]
    grid = cells**dimension if shape in ROUND else math.prod(cells)
    check_size(grid * math.factorial(dimension), comm)
    if shape in ROUND:
        return distribute(comm, lambda: _ball(dimension, (cells + 1) // 2, radius))
    if shape == "interval":
        return mesh.create_interval(comm, cells[0], [lower[0], upper[0]])
    create = mesh.create_rectangle if shape == "rectangle" else mesh.create_box
    return create(comm, [np.array(lower), np.array(upper)], cells)


def _ball(dimension: int, shells: int, radius: float) -> Arrays:
    """A cube whose nested surfaces are pulled onto spheres.

    Each small cube is cut around its diagonal that points outwards, so no simplex has all its
    corners on one surface.
    """
    side = (2 * shells + 1,) * dimension
    lattice = np.indices(side).reshape(dimension, -1).T - shells
    inner_corners = np.indices((shells,) * dimension).reshape(dimension, -1).T
    blocks = []
    for signs, axes in product(product((-1, 1), repeat=dimension), permutations(range(dimension))):
        path = np.cumsum([np.zeros(dimension, int), *np.eye(dimension, dtype=int)[list(axes)]], 0)
        corners = (inner_corners[:, None] + path) * signs + shells
        blocks.append(np.ravel_multi_index(tuple(np.moveaxis(corners, 2, 0)), side))
    shell = abs(lattice).max(axis=1, keepdims=True)
    direction = np.tan(np.pi / 4 * lattice / np.maximum(shell, 1))  # Equal angles between nodes.
    length = np.maximum(np.linalg.norm(direction, axis=1, keepdims=True), 0.5)
    return radius * shell / shells * direction / length, np.concatenate(blocks)
