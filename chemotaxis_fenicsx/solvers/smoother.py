"""One symmetric Gauss-Seidel sweep, which is all that an iterate within the tolerance needs."""

from typing import Any

import numpy as np
from petsc4py import PETSc

from ..fem.graph import NodeGraph
from .options import in_database

_SEAM_WIDTH = 3


class Smoother:
    """Each rank sweeps its own nodes, and then the seams between ranks are swept across.

    Otherwise, errors at the seams would grow from step to step in the predictor.
    """

    def __init__(self, matrix: PETSc.Mat, graph: NodeGraph, prefix: str) -> None:
        self._own = _sweep(matrix, prefix, {"pc_type": "sor"})
        self._across = None
        if graph.comm.size > 1:
            self._seam = _seam(graph)
            numbers = (matrix.getOwnershipRange()[0] + self._seam).astype(PETSc.IntType)
            options = {"pc_type": "asm", "sub_pc_type": "sor"}
            part = PETSc.IS().createGeneral(numbers, comm=PETSc.COMM_SELF)
            self._across = _sweep(matrix, f"{prefix}seam_", options, part)
            self._result = matrix.createVecRight()

    def solve(self, right_side: PETSc.Vec, solution: PETSc.Vec) -> None:
        self._own.solve(right_side, solution)
        if self._across is not None:
            self._across.solve(right_side, self._result)
            solution.array_w[self._seam] = self._result.array_r[self._seam]


def _seam(graph: NodeGraph) -> np.ndarray:
    """The owned nodes within a few edges of a node of another rank."""
    near = np.arange(graph.size) >= graph.owned
    for _ in range(_SEAM_WIDTH):
        near[graph.edges[near[graph.edges].any(axis=1)]] = True
    return np.flatnonzero(near[: graph.owned])


def _sweep(matrix: PETSc.Mat, prefix: str, options: dict[str, Any], part: Any = None) -> PETSc.KSP:
    solver = PETSc.KSP().create(matrix.comm)
    solver.setOptionsPrefix(prefix)
    solver.setOperators(matrix)
    with in_database(prefix, {"ksp_type": "preonly", **options}):
        solver.setFromOptions()
        if part is not None:
            solver.getPC().setASMLocalSubdomains(1, [part])
            solver.getPC().setASMOverlap(_SEAM_WIDTH)  # Naming the part has reset it.
        solver.setUp()
    return solver
