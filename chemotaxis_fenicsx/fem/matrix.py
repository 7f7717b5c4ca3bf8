"""PETSc matrices whose CSR values are NumPy arrays that the kernels write in place."""

from functools import cached_property

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc
from scipy import sparse

from ..compiled import IndexRows, Indices


class Pattern:
    """The owned rows of a node graph, split as PETSc stores them.

    One array holds the values of the block of owned columns, then those of the ghost columns,
    then a spare entry that takes whatever the kernels write to rows of other ranks.
    """

    def __init__(
        self, comm: MPI.Comm, edges: IndexRows, owned: int, ghosts: NDArray[np.int64]
    ) -> None:
        self.comm, self.owned, self.ghosts = comm, owned, ghosts
        nodes = np.arange(owned, dtype=np.int32)
        rows = np.concatenate([edges.ravel().view(np.int32), nodes])
        columns = np.concatenate([edges[:, ::-1].ravel().view(np.int32), nodes])
        size = owned + len(ghosts)
        origins = np.arange(len(rows), dtype=np.uint32)
        whole = sparse.csr_array((origins, (rows, columns)), shape=(size, size))
        del rows, columns
        whole = whole[:owned]
        off_diagonal = whole.data < edges.size
        # The neighbours of each owned node, and the edges that lead to them.
        self.row_starts = (whole.indptr - np.arange(owned + 1)).astype(np.uint32)
        self.neighbours = whole.indices[off_diagonal].astype(np.uint32)
        self.row_edges = whole.data[off_diagonal] // 2
        near, far = whole[:, :owned], whole[:, owned:]
        del whole
        self._blocks = [
            (block.indptr.astype(PETSc.IntType), block.indices.astype(PETSc.IntType))
            for block in (near, far)
        ]
        self.entries = near.nnz + far.nnz
        slots = np.full(len(origins), self.entries, dtype=np.uint32)
        slots[np.concatenate([near.data, far.data])] = origins[: self.entries]
        self.edge_slots = slots[: edges.size].reshape(-1, 2)
        self.diagonal_slots = slots[edges.size :]

    @cached_property
    def own_block(self) -> tuple[Indices, Indices, Indices]:
        """For the block of owned columns: the starts of the rows, their diagonals, the columns."""
        starts, columns = (
            part.view(np.uint32) if part.itemsize == 4 else part.astype(np.uint32)
            for part in self._blocks[0]
        )
        return starts, self.diagonal_slots, columns

    @cached_property
    def ghost_entries(self) -> tuple[Indices, Indices]:
        """The row and the local column of each entry in the block of ghost columns."""
        starts, columns = self._blocks[1]
        rows = np.repeat(np.arange(self.owned, dtype=np.uint32), np.diff(starts))
        return rows, (self.owned + columns).astype(np.uint32)

    def create_matrix(self) -> tuple[PETSc.Mat, NDArray[np.float64]]:
        """A matrix and its values. After writing to them, call its `assemble`."""
        values = np.zeros(self.entries + 1)
        (starts, columns), (far_starts, far_columns) = self._blocks
        csr: tuple = (starts, columns, values[: len(columns)])
        if self.comm.size > 1:
            # PETSc renumbers the ghost columns in place, so each matrix gets its own copy.
            far_columns = self.ghosts[far_columns].astype(PETSc.IntType)
            csr = (csr, (far_starts, far_columns, values[len(columns) : self.entries]))
        size = (self.owned, PETSc.DETERMINE)
        matrix = PETSc.Mat().createAIJWithArrays((size, size), csr, comm=self.comm)
        matrix.setOption(PETSc.Mat.Option.NO_OFF_PROC_ENTRIES, True)
        return matrix, values
