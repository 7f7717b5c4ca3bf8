"""Short linear solves in compiled loops, with a preconditioner that is cheap to make."""

import numpy as np

from ..compiled import Floats, kernel
from ..fem.graph import NodeGraph
from ..parallel import total
from .factors import Factors, SharedFactors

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
        self._graph = graph
        self._factors = (Factors if graph.comm.size == 1 else SharedFactors)(graph, values)
        self._work = np.empty((6, graph.size))
        self.is_current = False  # Whether the factors are those of the present values.

    def solve(self, b: Floats, x: Floats, rtol: float, most: int) -> tuple[int, bool]:
        """Write the solution for `b` to `x`. Returns the iterations, and whether they sufficed."""
        factors, (r, *_, spare) = self._factors, self._work
        if not self.is_current:
            factors.factorise(r)
            self.is_current = True
        factors.take(b, r)
        built = factors.room_for(x, spare[: len(x)])
        outcome = self._iterate(built, rtol, most)
        factors.give(built, x)
        return outcome

    def _iterate(self, x: Floats, rtol: float, most: int) -> tuple[int, bool]:
        graph, (r_wide, t_wide, z_wide, *_) = self._graph, self._work  # With the halo.
        r, t, z, direction, image, _ = self._work[:, : graph.owned]
        left = measured = self._square(r, z)
        goal, length = rtol**2 * left, np.inf
        for vector in (direction, image, x):
            vector.view(np.uint8).fill(0)
        for iteration in range(1, most + 1):
            own, old, gain = total(graph.comm, self._factors.apply(r_wide, t_wide, z_wide, image))
            beta = -old / length
            length = own + beta * old
            if not 0 < length < np.inf:
                return iteration, False
            _advance(gain / length, beta, t, direction, x)
            left -= gain**2 / length
            if left <= goal and goal >= _TRUSTED * measured:
                return iteration, True
            z += t
            _advance(-gain / length, beta, z, image, r)
            if left < _TRUSTED * measured:
                left = measured = self._square(r, z)
                if left <= goal:
                    return iteration, True
        return most, False

    def _square(self, r: Floats, work: Floats) -> float:
        """r P r, the square of the norm that the method minimises."""
        weighted = np.multiply(self._factors.pivots[: len(r)], r, out=work)
        return float(total(self._graph.comm, [weighted @ r])[0])
