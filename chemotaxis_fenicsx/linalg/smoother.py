"""A Gauss-Seidel pass across the seams between ranks."""

import numpy as np
from petsc4py import PETSc

from ..fem.graph import NodeGraph
from .options import in_database

_SEAM_WIDTH = 3


class SeamSmoother:
    """Mends the passes that each rank has made over its own nodes.

    Otherwise, errors at the seams would grow from step to step in the predictor.
    """

    def __init__(self, matrix: PETSc.Mat, graph: NodeGraph, prefix: str) -> None:
        self._seam, self._result = _seam(graph), matrix.createVecRight()
        numbers = (matrix.getOwnershipRange()[0] + self._seam).astype(PETSc.IntType)
        part = PETSc.IS().createGeneral(numbers, comm=PETSc.COMM_SELF)
        self._solver = solver = PETSc.KSP().create(matrix.comm)
        solver.setOptionsPrefix(prefix)
        solver.setOperators(matrix)
        with in_database(prefix, {"ksp_type": "preonly", "pc_type": "asm", "sub_pc_type": "sor"}):
            solver.setFromOptions()
            solver.getPC().setASMLocalSubdomains(1, [part])
            solver.getPC().setASMOverlap(_SEAM_WIDTH)  # Naming the part has reset it.
            solver.setUp()

    def mend(self, right_side: PETSc.Vec, solution: PETSc.Vec) -> None:
        self._solver.solve(right_side, self._result)
        solution.array_w[self._seam] = self._result.array_r[self._seam]


def _seam(graph: NodeGraph) -> np.ndarray:
    """The owned nodes within a few edges of a node of another rank."""
    near = np.arange(graph.size) >= graph.owned
    for _ in range(_SEAM_WIDTH):
        near[graph.edges[near[graph.edges].any(axis=1)]] = True
    return np.flatnonzero(near[: graph.owned])
