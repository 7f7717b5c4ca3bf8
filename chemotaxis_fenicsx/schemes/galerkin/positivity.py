"""Makes a function non-negative at every point, and keeps its mass.

Bernstein's basis functions are non-negative, so non-negative coefficients prove the sign. Smooth
positive functions can have negative ones too, so the proof is made on each cell cut into four
along every edge. Where it fails, the negative coefficients borrow from those around them.
"""

import math
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...fem.dofs import CellGraph
from ...fem.elements import multi_indices, node_weights, pieces
from ...parallel import on_any, total
from ...settings import StepFailure

type Array = NDArray[np.float64]

_CUTS, _LOCAL_PASSES = 4, 6
# The change of basis leaves errors of this size, relative to the values in a cell.
_ROUND_OFF = 4e-15
_SMALLEST = 1e-290


def bernstein(indices: NDArray[np.int64], weights: Array) -> Array:
    """The basis with these multi-indices, at points with these barycentric coordinates."""
    counts = [math.factorial(sum(k)) // math.prod(map(math.factorial, k)) for k in indices.tolist()]
    return counts * np.prod(weights[..., None, :] ** indices, axis=-1)


@cache
def _subdivision(indices: tuple[tuple[int, ...], ...]) -> Array:
    """From the coefficients on a cell to the distinct ones on its pieces. No entry is negative."""
    powers = np.array(indices)
    degree, dimension = powers[0].sum(), powers.shape[1] - 1
    nodes = powers / degree
    rows = np.linalg.solve(
        bernstein(powers, nodes), bernstein(powers, nodes @ (pieces(dimension, _CUTS) / _CUTS))
    )
    # The entries are multiples of this, so rounding makes them exact.
    unit = float(_CUTS) ** -degree
    return np.unique(np.rint(rows.reshape(-1, len(powers)) / unit) + 0.0, axis=0) * unit


class Positivity:
    def __init__(self, graph: CellGraph) -> None:
        self._graph, self.indices = graph, multi_indices(graph.space)
        self._to_values = bernstein(self.indices, node_weights(graph.space))
        # What belongs to a facet depends on that alone, so a large cell spoils no small neighbour.
        self._to_coefficients = np.linalg.inv(self._to_values) * (self._to_values != 0)
        self._cut = _subdivision(tuple(map(tuple, self.indices.tolist())))

    def _coefficients(self, w: Array) -> Array:
        return self._to_coefficients @ w[self._graph.by_cell]

    def _failing(self, by_cell: Array) -> tuple[Any, Array]:
        """The cells whose proof fails, and the share of their negative part that must go."""
        cells = np.flatnonzero(by_cell.min(axis=0, initial=0.0) < -_SMALLEST)
        suspect = by_cell[:, cells]
        cut = self._cut @ suspect
        fails = cut.min(axis=0, initial=0.0) < -_ROUND_OFF * abs(suspect).max(axis=0) - _SMALLEST
        lift = self._cut @ np.maximum(-suspect[:, fails], 0.0)
        return cells[fails], (np.maximum(-cut[:, fails], 0.0) / np.maximum(lift, 1e-300)).max(
            axis=0, initial=0.0
        )

    def extension(self, w: Array, nodes: Any) -> Array:
        """The function that has the coefficients of `w` at these nodes, and no others."""
        c = np.zeros(len(w))
        c[nodes] = self._graph.placed(self._coefficients(w))[nodes]
        return self._graph.placed(self._to_values @ c[self._graph.by_cell])

    def holds(self, w: Array) -> bool:
        """Whether the function is proved non-negative, to round-off."""
        return not on_any(self._graph.comm, len(self._failing(self._coefficients(w))[0]))

    def correct(self, w: Array, masses: Array, fixed: Any) -> float:
        """Change `w` in place, and return the mass that was moved.

        `masses` has that of each basis function. The nodes `fixed` lend nothing, but what
        the others cannot pay comes in through them.
        """
        graph, nodes, moved = self._graph, self._graph.by_cell, 0.0
        c = graph.placed(self._coefficients(w))
        before = c.copy()
        for count in range(_LOCAL_PASSES + 20):
            cells, shares = self._failing(c[nodes])
            if not on_any(graph.comm, len(cells)):
                break
            # Lending undoes a little of each proof, so later passes go further than they must.
            share = np.zeros(graph.size)
            for row in nodes[:, cells]:
                np.maximum.at(share, row, np.minimum(shares * 1.01 * 2**count, 1.0))
            graph.halo.collect(share, greatest=True)
            share[fixed] = share[fixed] > 0
            rise = graph.extend(share) * np.maximum(-c, 0.0)
            if count < _LOCAL_PASSES:
                moved += self._borrow_nearby(c, rise, masses, fixed)
            else:
                moved += self._borrow_from_all(c, rise, masses, fixed)
        else:
            raise StepFailure("the sign could not be restored")
        cells = np.flatnonzero((c != before)[nodes].any(axis=0))
        w[nodes[:, cells]] = self._to_values @ c[nodes[:, cells]]
        graph.halo.update(w)
        return float(total(graph.comm, [moved])[0])

    def _borrow_nearby(self, c: Array, rise: Array, masses: Array, fixed: Any) -> float:
        """Each debtor takes from the nodes of its cells, in proportion to what they hold."""
        graph, held = self._graph, np.maximum(c, 0.0)
        held[fixed] = 0.0

        def around(values: Array) -> Array:
            return graph.extend(graph.summed(values[graph.by_cell].sum(axis=0)))

        available, debt = around(held * masses), rise * masses
        taken = np.minimum(debt / np.maximum(available, 1e-300), 0.25)
        paid = taken * available
        c += np.where(taken < 0.25, rise, paid / masses) - held * around(taken)
        return float(paid[: graph.owned].sum())

    def _borrow_from_all(self, c: Array, rise: Array, masses: Array, fixed: Any) -> float:
        """Pay what is left by one factor on the whole function, which spoils no proof."""
        graph, own = self._graph, slice(self._graph.owned)
        c += rise
        free = c.copy()
        free[fixed] = 0.0
        debt, available = total(graph.comm, [masses[own] @ part[own] for part in (rise, free)])
        if on_any(graph.comm, len(fixed)):  # A value that jumps may need more than there is.
            debt = min(debt, max(available, 0.0) / 2)
        elif not debt <= available:
            raise StepFailure("a density has a negative mass")
        c -= debt / max(available, 1e-300) * free
        return float(masses[own] @ rise[own])
