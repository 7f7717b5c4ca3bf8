"""Short linear solves in compiled loops, with a preconditioner that is cheap to make."""

import numpy as np

from ..compiled import Floats, kernel
from ..fem.graph import NodeGraph
from ..parallel import total
from . import triangular

# A pivot keeps this share of its diagonal entry, which bounds the largest eigenvalue.
_LEAST_PIVOT = 0.1
# The preconditioner cuts the edges to other ranks, and moves this share of them to the diagonal.
# With none it would hold smooth errors fixed at the seam, and with all it would let them jump.
_SEAM_SHARE = 0.6
# The square of the residual is updated by subtraction, which holds down to this share of it.
_TRUSTED = 1e-10


@kernel
def _advance(alpha: float, beta: float, new: Floats, direction: Floats, result: Floats) -> None:
    """direction = new + beta direction, and then result += alpha direction."""
    for i in range(len(result)):
        direction[i] = new[i] + beta * direction[i]
        result[i] += alpha * direction[i]


class Orthomin:
    """Orthomin(1), which is the conjugate residual method if the matrix is symmetric.

    The preconditioner (P + L) P^-1 (P + U) has the column sums of the matrix, so it is nearly
    exact for the smooth errors that an extrapolation in time leaves. By Eisenstat's trick an
    iteration needs its two triangular solves, and no product with the matrix.
    """

    def __init__(self, graph: NodeGraph, values: Floats) -> None:
        self._graph, pattern = graph, graph.pattern
        self._rows = (*pattern.own_block, values)
        self._far = (*pattern.ghost_entries, values[len(pattern.own_block[2]) :])
        self._pivots = np.empty(graph.owned)
        self._work = np.empty((5, graph.size))
        self.is_current = False  # Whether the pivots are those of the present values.

    def solve(self, b: Floats, x: Floats, rtol: float, most: int) -> tuple[int, bool]:
        """Write the solution for `b` to `x`. Returns the iterations, and whether they sufficed."""
        graph, rows, pivots = self._graph, self._rows, self._pivots
        t, (r, z, direction, image) = self._work[0], self._work[1:, : graph.owned]
        if not self.is_current:
            pivots.fill(0.0)
            t[graph.owned :] = _SEAM_SHARE
            triangular.add_entries(*self._far, t, pivots)
            triangular.find_pivots(*rows, _LEAST_PIVOT, z, pivots)
            self.is_current = True
        r[:] = b
        triangular.solve_lower(*rows, pivots, r)
        left = measured = self._square(r, z)
        goal, length = rtol**2 * left, np.inf
        for vector in (direction, image, x):
            vector.view(np.uint8).fill(0)
        for iteration in range(1, most + 1):
            triangular.solve_upper(*rows, pivots, r, t, z)
            if graph.comm.size > 1:
                graph.halo.update(t)
                triangular.add_entries(*self._far, t, z)
            products = triangular.solve_lower_and_measure(*rows, pivots, z, t, image, r)
            own, old, gain = total(graph.comm, products)
            beta = -old / length
            length = own + beta * old
            if not 0 < length < np.inf:
                return iteration, False
            _advance(gain / length, beta, t, direction, x)
            left -= gain**2 / length
            if left <= goal and goal >= _TRUSTED * measured:
                return iteration, True
            z += t[: graph.owned]
            _advance(-gain / length, beta, z, image, r)
            if left < _TRUSTED * measured:
                left = measured = self._square(r, z)
                if left <= goal:
                    return iteration, True
        return most, False

    def _square(self, r: Floats, work: Floats) -> float:
        """r P r, the square of the norm that the method minimises."""
        return float(total(self._graph.comm, [np.multiply(self._pivots, r, out=work) @ r])[0])
