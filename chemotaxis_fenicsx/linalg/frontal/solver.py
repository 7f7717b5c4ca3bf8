"""The solver across ranks: each eliminates what it alone has, and all solve for what they share."""

from collections import Counter
from copy import copy
from typing import Any

import numpy as np

from ...compiled import FloatRows, Floats
from ...fem.unknowns import Unknowns
from ...parallel import on_any
from ...settings import StepFailure
from .elimination import Elimination


class FrontalSolver:
    """Unknown `block * node + n` is field n at a node of `graph`, halo included.

    Row e of `unknowns` has those of an element, with -1 for one whose equation is x = b. Each
    element belongs to one rank.
    """

    def __init__(
        self,
        graph: Unknowns,
        block: int,
        unknowns: Any,
        centres: FloatRows,
        solves: Counter[str],
    ) -> None:
        self._comm, self._owned = graph.comm, block * graph.owned
        self._name, self._is_symmetric = "the fields", False
        self._vector, self._solves = np.zeros(block * graph.size), solves
        starts, flat = unknowns.shape[1] * np.arange(len(unknowns) + 1), unknowns.ravel()
        self._own = Elimination(starts, flat, centres, are_shared(graph, block, flat))
        self._seams = None
        if graph.comm.size > 1:
            first = np.arange(graph.size, dtype=np.float64) + graph.nodes.first
            nodes, fields = np.divmod(self._own.rest, block)
            numbers = block * graph.extend(first).astype(np.int64)[nodes] + fields
            self._seams = _Seams(graph.comm, numbers, centres.sum(axis=0) / max(len(centres), 1))

    def twin(self, name: str, is_symmetric: bool) -> "FrontalSolver":
        """A solver for another matrix with the same unknowns, which shares their order."""
        other = copy(self)
        other._name, other._is_symmetric, other._own = name, is_symmetric, self._own.twin()
        other._seams = self._seams and self._seams.twin()
        return other

    def factorise(self, values: Floats) -> None:
        """Factorise the sum of the elements' matrices, which are given row by row."""
        left = self._own.factorise(values, self._is_symmetric)
        if on_any(self._comm, left is None) or (self._seams and not self._seams.factorise(left)):
            raise StepFailure(f"the matrix for {self._name} is singular or not finite")

    def solve(self, right_side: Floats, guess: Floats | None = None) -> Floats:
        """It has no use for a `guess`."""
        vector, own = self._vector, self._own
        vector[: self._owned], vector[self._owned :] = right_side, 0.0
        own.forward(vector)
        if self._seams:
            vector[own.rest] = self._seams.solve(vector[own.rest])
        own.backward(vector)
        self._solves["builtin"] += 1
        return vector[: self._owned].copy()


def are_shared(graph: Unknowns, block: int, unknowns: Any) -> Any:
    """For each unknown, whether an element has it on a rank that does not own it."""
    shared = np.zeros((block, graph.size))
    nodes, fields = np.divmod(unknowns[unknowns >= block * graph.owned], block)
    shared[fields, nodes] = 1.0
    for row in shared:
        graph.halo.collect(row)
    return shared.T.ravel() > 0


class _Seams:
    """The system of the shared unknowns, whose elements are the ranks."""

    def __init__(self, comm: Any, numbers: Any, centre: Floats) -> None:
        lists, centres = zip(*comm.allgather((numbers, centre)), strict=True)
        self._comm, self._counts = comm, np.array([*map(len, lists)])
        distinct, self._unknowns = np.unique(np.concatenate(lists), return_inverse=True)
        starts, none = np.append(0, self._counts.cumsum()), np.zeros(len(distinct), dtype=bool)
        self._mine = self._unknowns[starts[comm.rank] : starts[comm.rank + 1]]
        self._all = Elimination(starts, self._unknowns, np.array(centres), none)

    def twin(self) -> "_Seams":
        other = copy(self)
        other._all = self._all.twin()
        return other

    def _gathered(self, own: Any, counts: Any) -> Floats:
        found = np.empty(counts.sum())
        self._comm.Allgatherv(own, (found, counts))
        return found

    def factorise(self, matrix: Any) -> bool:
        left = self._all.factorise(self._gathered(matrix.ravel(), self._counts**2))
        return not on_any(self._comm, left is None)

    def solve(self, right_side: Floats) -> Floats:
        parts = self._gathered(right_side, self._counts)
        vector = np.bincount(self._unknowns, parts).astype(np.float64, copy=False)
        self._all.forward(vector)
        self._all.backward(vector)
        return vector[self._mine]
