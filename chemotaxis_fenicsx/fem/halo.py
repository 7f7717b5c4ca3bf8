"""Brings the values at ghost nodes from the ranks that own them."""

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

_ROW_TYPES = {1: MPI.DOUBLE}


class Halo:
    """Updates arrays that hold the owned nodes first and then the nodes `ghosts`."""

    def __init__(self, comm: MPI.Comm, owned: int, ghosts: NDArray[np.int64]) -> None:
        self._owned = owned
        self._forest = None
        if comm.size > 1:
            starts = np.cumsum([0, *comm.allgather(owned)])
            owners = np.searchsorted(starts, ghosts, side="right") - 1
            remote = np.column_stack([owners, ghosts - starts[owners]]).astype(PETSc.IntType)
            self._forest = PETSc.SF().create(comm)
            self._forest.setGraph(owned, None, remote.ravel())
            self._forest.setUp()

    def update(self, values: NDArray[np.float64]) -> None:
        """Overwrite the ghost entries, or ghost rows, of `values`."""
        if self._forest is None:
            return
        width = 1 if values.ndim == 1 else values.shape[1]
        if width not in _ROW_TYPES:
            _ROW_TYPES[width] = MPI.DOUBLE.Create_contiguous(width).Commit()
        arguments = (_ROW_TYPES[width], values[: self._owned], values[self._owned :], MPI.REPLACE)
        self._forest.bcastBegin(*arguments)
        self._forest.bcastEnd(*arguments)

    def collect(self, values: NDArray[np.float64], *, greatest: bool = False) -> None:
        """Add the ghost entries to those of their owners, or let the greatest of them win."""
        if self._forest is not None:
            parts = (values[self._owned :], values[: self._owned])
            self._forest.reduceBegin(MPI.DOUBLE, *parts, MPI.MAX if greatest else MPI.SUM)
            self._forest.reduceEnd(MPI.DOUBLE, *parts, MPI.MAX if greatest else MPI.SUM)
