"""The incomplete factorisation (P + L) P^-1 (P + U) with a diagonal P, on one rank or on several.

Vectors are in the factors' own order, and have room for the halo.
"""

from collections.abc import Sequence

import numpy as np

from ..compiled import Floats
from ..fem.graph import NodeGraph
from . import triangular
from .ordering import seams_last

# A pivot keeps this share of its diagonal entry, which bounds the largest eigenvalue.
_LEAST_PIVOT = 0.1
# This share of a cut edge moves to the diagonal. With none, smooth errors would be held fixed
# there, and with all they could jump.
_CUT_SHARE = 0.6


class Factors:
    """For one rank, in the order of the graph. `values` are those of the matrix, and may change."""

    def __init__(self, graph: NodeGraph, values: Floats) -> None:
        self._all = (*graph.pattern.own_block, values, 0, graph.owned)
        self.pivots = np.empty(graph.size)

    def factorise(self, work: Floats) -> None:
        self.pivots.fill(0.0)
        work.fill(0.0)
        triangular.sum_triangle(*self._all[:4], work)
        triangular.find_pivots(*self._all, _LEAST_PIVOT, work, self.pivots)

    def take(self, b: Floats, result: Floats) -> None:
        """result = (P + L)^-1 b, for a `b` in the order of the graph."""
        result[:] = b
        triangular.solve_lower(*self._all, self.pivots, result)

    def room_for(self, x: Floats, spare: Floats) -> Floats:
        """Where to build a solution, which `give` then brings to `x`."""
        return x

    def give(self, built: Floats, x: Floats) -> None:
        pass

    def apply(self, r: Floats, t: Floats, z: Floats, a: Floats) -> Sequence[float]:
        """t = (P + U)^-1 P r, and z = (P + L)^-1 A t - t.

        Returns this rank's share of y P y, y P a and y P r, for y = z + t.
        """
        triangular.solve_upper(*self._all, self.pivots, r, t, z)
        return triangular.solve_lower_and_measure(*self._all, self.pivots, z, t, a, r)


class SharedFactors(Factors):
    """For several ranks, on a copy of the matrix in the order of `SeamsLast`."""

    def __init__(self, graph: NodeGraph, values: Floats) -> None:
        self._order = order = seams_last(graph)
        self._given, self._values = values, np.empty(len(order.slots))
        self._early = (*order.rows, self._values, 0, order.first_late)
        self._late = (*order.rows, self._values, order.first_late, graph.owned)
        self._cut = (*order.cut, self._values[len(order.rows[2]) :])
        self.pivots = np.empty(graph.size)

    def factorise(self, work: Floats) -> None:
        order, pivots = self._order, self.pivots
        triangular.gather(self._given, order.slots, self._values)
        pivots.fill(0.0)
        np.add.at(pivots, self._cut[0], _CUT_SHARE * self._cut[2])
        work.fill(0.0)
        triangular.sum_triangle(*order.rows, self._values, work)
        order.halo.collect(work)
        triangular.find_pivots(*self._early, _LEAST_PIVOT, work, pivots)
        order.halo.collect(pivots)
        triangular.find_pivots(*self._late, _LEAST_PIVOT, work, pivots)

    def take(self, b: Floats, result: Floats) -> None:
        triangular.gather(b, self._order.nodes, result)
        triangular.solve_lower(*self._early, self.pivots, result)
        self._order.halo.update(result)
        triangular.solve_lower(*self._late, self.pivots, result)

    def room_for(self, x: Floats, spare: Floats) -> Floats:
        return spare

    def give(self, built: Floats, x: Floats) -> None:
        triangular.scatter(built, self._order.nodes, x)

    def apply(self, r: Floats, t: Floats, z: Floats, a: Floats) -> Sequence[float]:
        halo, pivots = self._order.halo, self.pivots
        triangular.solve_upper(*self._late, pivots, r, t, z)
        halo.update(t)
        triangular.solve_upper(*self._early, pivots, r, t, z)
        triangular.add_entries(*self._cut, t, z)
        early = triangular.solve_lower_and_measure(*self._early, pivots, z, t, a, r)
        halo.update(z)
        late = triangular.solve_lower_and_measure(*self._late, pivots, z, t, a, r)
        return [one + other for one, other in zip(early, late, strict=True)]
