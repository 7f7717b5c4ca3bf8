"""A mesh that was cut from a given one, with the place of each of its cells in that."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from dolfinx.mesh import GhostMode, Mesh, create_cell_partitioner, create_mesh
from numpy.typing import NDArray

from ..routes import Routes, fetch
from .simplices import measure

type Array = NDArray[np.float64]


def cell_count(mesh: Mesh) -> int:
    """The number of cells that this rank owns."""
    return mesh.topology.index_map(mesh.topology.dim).size_local


def cell_vertices(mesh: Mesh) -> NDArray[np.int32]:
    """For each owned cell, the rows of its corners in the geometry."""
    return mesh.geometry.dofmaps[0][: cell_count(mesh)]


def cell_points(mesh: Mesh) -> Array:
    """The coordinates of the owned cells, by cell, corner and axis."""
    return mesh.geometry.x.take(cell_vertices(mesh), axis=0)


def cell_volumes(mesh: Mesh) -> Array:
    return measure(cell_points(mesh))[1]


@dataclass(frozen=True, eq=False)
class Refined:
    """Each owned cell of `mesh` lies in one cell of `given`, its root.

    `roots` has the global numbers of those. `corners` has the barycentric coordinates of each
    corner in the root. They are sums of powers of 1/2, so they carry no round-off.
    """

    given: Mesh
    mesh: Mesh
    roots: NDArray[np.int64]
    corners: Array

    @classmethod
    def whole(cls, given: Mesh) -> "Refined":
        """The given mesh itself."""
        dimension = given.topology.dim
        roots = np.arange(*given.topology.index_map(dimension).local_range)
        return cls(given, given, roots, np.tile(np.eye(dimension + 1), (len(roots), 1, 1)))

    @cached_property
    def levels(self) -> NDArray[np.int64]:
        """How often the volume of the root was halved to give each cell."""
        inside = np.zeros((*self.corners.shape[:2], 3))
        inside[:, :, : self.corners.shape[2] - 1] = self.corners[:, :, 1:]
        shares = measure(inside)[1] * math.factorial(self.mesh.topology.dim)
        return np.rint(-np.log2(shares)).astype(np.int64)

    def from_roots(self, by_given_cell: NDArray[Any]) -> NDArray[Any]:
        """From a row for each owned cell of the given mesh, one for each owned cell of this."""
        return fetch(self.given.comm, by_given_cell, self.roots)

    def arrays(self) -> tuple[NDArray[np.int64], Array]:
        """The owned cells as global numbers of vertices, and the owned vertices in that order."""
        geometry = self.mesh.geometry
        index_map = geometry.index_map()
        numbers = np.concatenate([np.arange(*index_map.local_range), index_map.ghosts])
        return numbers[cell_vertices(self.mesh)], geometry.x[: index_map.size_local, : geometry.dim]

    def imbalance(self) -> float:
        """The most cells on a rank, over its share."""
        counts = self.given.comm.allgather(len(self.roots))
        return max(counts) * len(counts) / sum(counts)

    def is_torn(self) -> bool:
        """Whether ranks hold separate copies of what was one vertex when the mesh was made.

        DOLFINx's refinement assumes that at most two cells meet at a facet. At a junction, a rank
        with two of the cells does not look for more on other ranks.
        """
        return self.mesh.topology.index_map(0).size_global > _input_vertices(self.mesh)

    def balanced(self) -> tuple["Refined", NDArray[np.int64]]:
        """The same cells shared out afresh, and the global number that each had here.

        Vertices go by their input numbers, which joins a torn mesh.
        """
        geometry, comm = self.mesh.geometry, self.given.comm
        numbers = np.asarray(geometry.input_global_indices, dtype=np.int64)
        routes = Routes(comm, numbers * comm.size // _input_vertices(self.mesh))
        _, first = np.unique(routes.send(numbers), return_index=True)
        points = routes.send(geometry.x[:, : geometry.dim])[first]
        cells = numbers[cell_vertices(self.mesh)]
        new = distributed(self.given, cells, points, self.roots, self.corners)
        return new, origins(new.mesh)


def _input_vertices(mesh: Mesh) -> int:
    """The number of vertices in the arrays from which the mesh was made."""
    return max(mesh.comm.allgather(int(np.max(mesh.geometry.input_global_indices, initial=-1)))) + 1


def origins(mesh: Mesh) -> NDArray[np.int64]:
    """For each owned cell, its row in the arrays from which the mesh was made."""
    return np.asarray(mesh.topology.original_cell_index[: cell_count(mesh)], dtype=np.int64)


def distributed(
    given: Mesh, cells: NDArray[np.int64], points: Array, roots: NDArray[np.int64], corners: Array
) -> Refined:
    """A balanced mesh from any block of its cells, and any block of its vertices, on each rank."""
    comm, domain = given.comm, ufl.Mesh(given.ufl_domain().ufl_coordinate_element())
    # Curves and surfaces can branch, and then any number of cells meet at a facet.
    links: Any = 2 if given.topology.dim == given.geometry.dim else None
    partitioner = create_cell_partitioner(GhostMode.none, links) if comm.size > 1 else None
    mesh = create_mesh(comm, cells, domain, points, partitioner, links)
    rows = origins(mesh)
    return Refined(given, mesh, fetch(comm, roots, rows), fetch(comm, corners, rows))
