"""PETSc matrices whose CSR values are NumPy arrays that the kernels write in place."""

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc
from scipy import sparse

from ..afc.compiled import IndexRows, Indices


class Pattern:
    """The owned rows of a node graph, split as PETSc stores them.

    One array holds the values of the block of owned columns, then those of the ghost columns,
    then a spare entry that takes whatever the kernels write to rows of other ranks.
    """

    def __init__(
        self, comm: MPI.Comm, edges: IndexRows, owned: int, ghosts: NDArray[np.int64]
    ) -> None:
        self.comm, self.owned, self._ghosts = comm, owned, ghosts
        nodes = np.arange(owned, dtype=np.int32)
        rows = np.concatenate([edges.ravel().view(np.int32), nodes])
        columns = np.concatenate([edges[:, ::-1].ravel().view(np.int32), nodes])
        size = owned + len(ghosts)
        origins = np.arange(len(rows), dtype=np.uint32)
        whole = sparse.csr_array((origins, (rows, columns)), shape=(size, size))
        del rows, columns
        near, far = whole[:owned, :owned], whole[:owned, owned:]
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

    def neighbours(self) -> tuple[Indices, Indices]:
        """Row starts and local column numbers of the whole owned rows."""
        widths = (self.owned, len(self._ghosts))
        blocks = [
            sparse.csr_array((np.ones(len(columns), bool), columns, starts), (self.owned, width))
            for (starts, columns), width in zip(self._blocks, widths, strict=True)
        ]
        whole = sparse.hstack(blocks, format="csr")
        return whole.indptr.astype(np.uint32), whole.indices.astype(np.uint32)

    def create_matrix(self) -> tuple[PETSc.Mat, NDArray[np.float64]]:
        """A matrix and its values. After writing to them, call its `assemble`."""
        values = np.zeros(self.entries + 1)
        (starts, columns), (far_starts, far_columns) = self._blocks
        csr: tuple = (starts, columns, values[: len(columns)])
        if self.comm.size > 1:
            # PETSc renumbers the ghost columns in place, so each matrix gets its own copy.
            far_columns = self._ghosts[far_columns].astype(PETSc.IntType)
            csr = (csr, (far_starts, far_columns, values[len(columns) : self.entries]))
        size = (self.owned, PETSc.DETERMINE)
        matrix = PETSc.Mat().createAIJWithArrays((size, size), csr, comm=self.comm)
        matrix.setOption(PETSc.Mat.Option.NO_OFF_PROC_ENTRIES, True)
        return matrix, values
