"""Which node each P1 degree of freedom stands for, and which rank needs which cell."""

from typing import Any

import numpy as np
from dolfinx import fem, la
from numpy.typing import NDArray


class Nodes:
    """The unknowns of a field. `numbers` has the global node of each local degree of freedom."""

    def __init__(self, space: fem.FunctionSpace) -> None:
        self.space, self.comm = space, space.mesh.comm
        index_map = space.dofmap.index_map
        self.owned: int = index_map.size_local
        self.first: int = index_map.local_range[0]
        self.ends = self.comm.allgather(self.first + self.owned)

    @property
    def numbers(self) -> NDArray[np.int64]:
        index_map = self.space.dofmap.index_map
        return np.concatenate([np.arange(*index_map.local_range), index_map.ghosts])

    def take(self, by_dof: NDArray[Any]) -> NDArray[Any]:
        """The entries of the owned nodes."""
        return by_dof[: self.owned]

    def put(self, values: NDArray[np.float64], function: fem.Function) -> None:
        """Give a Function the values of the owned nodes."""
        function.x.array[: self.owned] = values[: self.owned]
        function.x.scatter_forward()

    def assemble(self, form: fem.Form) -> NDArray[np.float64]:
        """The vector of a linear form, at the owned nodes."""
        vector = fem.assemble_vector(form)
        vector.scatter_reverse(la.InsertMode.add)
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
