"""Which node each degree of freedom stands for, and which rank needs which cell."""

from typing import Any

import numpy as np
from dolfinx import fem, la
from numpy.typing import NDArray

from ..meshes.periodic import pair_nodes
from ..parallel import total
from .elements import node_weights


def node_points(space: fem.FunctionSpace) -> NDArray[np.float64]:
    """Coordinates of the nodes. Those at vertices are copied, so that they carry no round-off."""
    index_map, geometry = space.dofmap.index_map, space.mesh.geometry
    corners = geometry.dofmaps[0]
    vertices = np.zeros(index_map.size_local + index_map.num_ghosts, dtype=np.int32)
    vertices[space.dofmap.list[:, : corners.shape[1]]] = corners
    points = geometry.x[vertices]
    if len(others := node_weights(space)[corners.shape[1] :]):
        # About a corner, so that the nodes on a side along an axis are exactly on it.
        x = geometry.x[corners]
        first = x[:, (others > 0).argmax(axis=1)]
        offsets = np.einsum("na,knag->kng", others, x[:, None] - first[:, :, None])
        points[space.dofmap.list[:, corners.shape[1] :]] = first + offsets
    return points


class Nodes:
    """The unknowns of a field. `numbers` has the global node of each local degree of freedom.

    On a periodic mesh, the degrees of freedom on an upper side are copies of other nodes.
    """

    def __init__(self, space: fem.FunctionSpace, periodic: list[int]) -> None:
        self.space, self.comm = space, space.mesh.comm
        start, end = space.dofmap.index_map.local_range
        self._copies = self._sources = np.empty(0, dtype=np.int64)
        self._own: Any = slice(end - start)
        if periodic:
            points = node_points(space)[self._own]
            self._copies, self._sources = pair_nodes(space.mesh, periodic, points, start)
            self._own = np.flatnonzero(~np.isin(np.arange(start, end), self._copies))
        self.first, last = (int(n - np.searchsorted(self._copies, n)) for n in (start, end))
        self.owned, self.ends = last - self.first, self.comm.allgather(last)
        # For the copies and the sources that this rank owns: their pairs, and their local indices.
        self._here = [
            (pairs, dofs[pairs] - start)
            for dofs in (self._copies, self._sources)
            for pairs in [np.flatnonzero((dofs >= start) & (dofs < end))]
        ]

    @property
    def numbers(self) -> NDArray[np.int64]:
        index_map = self.space.dofmap.index_map
        dofs = np.concatenate([np.arange(*index_map.local_range), index_map.ghosts])
        copied = np.isin(dofs, self._copies)
        dofs[copied] = self._sources[np.searchsorted(self._copies, dofs[copied])]
        return dofs - np.searchsorted(self._copies, dofs)

    def take(self, by_dof: NDArray[Any]) -> NDArray[Any]:
        """The entries of the owned nodes."""
        return by_dof[self._own]

    def _across_seam(self, by_dof: NDArray[np.float64], side: int) -> NDArray[np.float64]:
        """The entries at one end of the pairs, for the pairs whose other end is on this rank."""
        (pairs, dofs), seam = self._here[side], np.zeros(len(self._copies))
        seam[pairs] = by_dof[dofs]
        return total(self.comm, seam)[self._here[1 - side][0]]

    def put(self, values: NDArray[np.float64], function: fem.Function) -> None:
        """Give a Function the values of the owned nodes."""
        array = function.x.array
        array[self._own] = values[: self.owned]
        if len(self._copies):
            array[self._here[0][1]] = self._across_seam(array, 1)
        function.x.scatter_forward()

    def assemble(self, form: fem.Form) -> NDArray[np.float64]:
        """The vector of a linear form, at the owned nodes."""
        return self.summed(fem.assemble_vector(form))

    def summed(self, vector: la.Vector) -> NDArray[np.float64]:
        """For each owned node, the sum of its entries on all ranks and on both sides of a seam."""
        vector.scatter_reverse(la.InsertMode.add)
        if len(self._copies):
            np.add.at(vector.array, self._here[1][1], self._across_seam(vector.array, 0))
        return self.take(vector.array).copy()


class CellRoutes:
    """Sends what is known of the owned cells to each rank that owns one of their nodes.

    Neither ghost mode holds all cells around a node. They arrive ordered by the rank that owns
    them, so two ranks sum over the cells at a shared edge in the same order and reach the same
    number. Corners ascend by global node number, so that all ranks orient alike.
    """

    def __init__(self, nodes: Nodes) -> None:
        self._comm, topology = nodes.comm, nodes.space.mesh.topology
        dofs = nodes.space.dofmap.list[: topology.index_map(topology.dim).size_local]
        numbers = nodes.numbers
        self.corners = np.argsort(numbers[dofs], axis=1).astype(np.int8)
        self.dofs = np.take_along_axis(dofs, self.corners, axis=1)
        self._rows: dict[int, NDArray[np.intp]] = {}
        if self._comm.size > 1:
            owners = np.searchsorted(nodes.ends, numbers, side="right")[self.dofs]
            self._rows = {
                int(r): np.flatnonzero((owners == r).any(axis=1)) for r in np.unique(owners)
            }

    def share(self, by_cell: NDArray[Any]) -> NDArray[Any]:
        """From a row for each owned cell, one for each cell that touches an owned node."""
        comm = self._comm
        if comm.size == 1:
            return by_cell
        parcels: list[Any] = [None] * comm.size
        for rank, rows in self._rows.items():
            parcels[rank] = by_cell[rows]
        own, parcels[comm.rank] = parcels[comm.rank], None
        parcels = comm.alltoall(parcels)
        parcels[comm.rank] = by_cell[:0] if own is None else own
        return np.concatenate([parcel for parcel in parcels if parcel is not None])
