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

from ...compiled import FloatRows, Floats, IntegerRows, formula, kernel
from ...fem.dofs import CellGraph
from ...fem.elements import multi_indices, node_weights, pieces
from ...parallel import on_any, total
from ...settings import StepFailure

type Array = NDArray[np.float64]

_CUTS, _LOCAL_PASSES = 4, 6
_BLOCK = 96  # Cells at a time, which stay in the processor's cache.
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


@formula
def _missing_share(cut: FloatRows, coefficients: Floats, values: Floats, lift: Floats) -> float:
    """The share of its negative coefficients that a cell must lose, or 0 if its proof holds."""
    values[:], lift[:], greatest, most, fails = 0.0, 0.0, 0.0, 0.0, False
    for i in range(len(cut)):
        value, row = coefficients[i], cut[i]
        greatest, below = max(greatest, abs(value)), max(-value, 0.0)
        for k in range(len(row)):
            values[k] += value * row[k]
            lift[k] += below * row[k]
    for k in range(len(values)):
        if values[k] < 0:
            fails |= values[k] < -_ROUND_OFF * greatest - _SMALLEST
            most = max(most, -values[k] / max(lift[k], 1e-300))
    return most if fails else 0.0


@kernel
def _find_failing(table: FloatRows, cut: FloatRows, nodes: IntegerRows, w: Floats) -> Floats:
    """For each node, the greatest share of their negative part that its cells must lose. It is
    empty if all proofs hold.

    `table` gives a cell's coefficients from `w`, unless it is empty and they are `w`. `cut` has a
    column for each coefficient of the pieces.
    """
    basis, cells = nodes.shape
    work, least, share = np.empty((2, basis * _BLOCK)), np.empty(_BLOCK), np.empty(0)
    own, values, lift = np.empty(basis), np.empty(cut.shape[1]), np.empty(cut.shape[1])
    for first in range(0, cells, _BLOCK):
        count = min(_BLOCK, cells - first)
        given = by_cell = work[0, : basis * count].reshape(basis, count)
        for i in range(basis):
            row, places = given[i], nodes[i, first:].view(np.uint64)
            for cell in range(count):
                row[cell] = w[places[cell]]
        if len(table):
            by_cell = work[1, : basis * count].reshape(basis, count)
            np.dot(table, given, by_cell)
        least[:] = 0.0
        for i in range(basis):
            row = by_cell[i]
            for cell in range(count):
                least[cell] = row[cell] if row[cell] < least[cell] else least[cell]
        for cell in range(count):
            if least[cell] < -_SMALLEST:
                for i in range(basis):
                    own[i] = by_cell[i, cell]
                most = _missing_share(cut, own, values, lift)
                if most > 0:
                    if not len(share):
                        share = np.zeros(len(w))
                    for i in range(basis):
                        share[nodes[i, first + cell]] = max(share[nodes[i, first + cell]], most)
    return share


@kernel
def _sum_around(nodes: IntegerRows, values: Floats) -> Floats:
    """For each node, the sum over its cells of the values at all their nodes."""
    by_cell, sums = np.zeros(nodes.shape[1]), np.zeros(len(values))
    for i in range(len(nodes)):
        for cell, node in enumerate(nodes[i].view(np.uint64)):
            by_cell[cell] += values[node]
    for i in range(len(nodes)):
        for cell, node in enumerate(nodes[i].view(np.uint64)):
            sums[node] += by_cell[cell]
    return sums


class Positivity:
    def __init__(self, graph: CellGraph) -> None:
        self._graph, self.indices = graph, multi_indices(graph.space)
        self._to_values = bernstein(self.indices, node_weights(graph.space))
        # What belongs to a facet depends on that alone, so a large cell spoils no small neighbour.
        self._to_coefficients = np.linalg.inv(self._to_values) * (self._to_values != 0)
        self._to_coefficients = np.ascontiguousarray(self._to_coefficients)
        self._cut = _subdivision(tuple(map(tuple, self.indices.tolist()))).T.copy()

    def _coefficients(self, w: Array) -> Array:
        return self._to_coefficients @ w[self._graph.by_cell]

    def _shortfall(self, table: Array, w: Array) -> Array | None:
        """The share of its negative part that each node must lose, or None if the proof holds."""
        share = _find_failing(table, self._cut, self._graph.by_cell, w)
        if not on_any(self._graph.comm, len(share)):
            return None
        return share if len(share) else np.zeros(len(w))

    def extension(self, w: Array, nodes: Any) -> Array:
        """The function that has the coefficients of `w` at these nodes, and no others."""
        c = np.zeros(len(w))
        c[nodes] = self._graph.placed(self._coefficients(w))[nodes]
        return self.values_of(c)

    def values_of(self, coefficients: Array) -> Array:
        return self._graph.placed(self._to_values @ coefficients[self._graph.by_cell])

    def holds(self, w: Array) -> bool:
        """Whether the function is proved non-negative, to round-off."""
        return self._shortfall(self._to_coefficients, w) is None

    def correct(self, w: Array, masses: Array, fixed: Any, is_open: bool) -> float:
        """Change `w` in place, and return the mass that was moved.

        `masses` has that of each basis function. The nodes `fixed` lend nothing. If the field
        `is_open`, its mass is not conserved, and what the other nodes cannot pay comes in.
        """
        graph, nodes, moved = self._graph, self._graph.by_cell, 0.0
        c = graph.placed(self._coefficients(w))
        before = c.copy()
        for count in range(_LOCAL_PASSES + 20):
            if (share := self._shortfall(self._cut[:0], c)) is None:
                break
            # Lending undoes a little of each proof, so later passes go further than they must.
            share = np.minimum(share * 1.01 * 2**count, 1.0)
            graph.halo.collect(share, greatest=True)
            share[fixed] = share[fixed] > 0
            rise = graph.extend(share) * np.maximum(-c, 0.0)
            if count < _LOCAL_PASSES:
                moved += self._borrow_nearby(c, rise, masses, fixed)
            else:
                moved += self._borrow_from_all(c, rise, masses, fixed, is_open)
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
            graph.halo.collect(sums := _sum_around(graph.by_cell, values))
            graph.halo.update(sums)
            return sums

        available, debt = around(held * masses), rise * masses
        taken = np.minimum(debt / np.maximum(available, 1e-300), 0.25)
        paid = taken * available
        c += np.where(taken < 0.25, rise, paid / masses) - held * around(taken)
        return float(paid[: graph.owned].sum())

    def _borrow_from_all(
        self, c: Array, rise: Array, masses: Array, fixed: Any, is_open: bool
    ) -> float:
        """Pay what is left by one factor on the whole function, which spoils no proof."""
        graph, own = self._graph, slice(self._graph.owned)
        c += rise
        free = c.copy()
        free[fixed] = 0.0
        debt, available = total(graph.comm, [masses[own] @ part[own] for part in (rise, free)])
        if is_open:  # A value that jumps may need more than there is, and so may a field of zero.
            debt = min(debt, max(available, 0.0) / 2)
        elif not debt <= available:
            raise StepFailure("a density has a negative mass")
        c -= debt / max(available, 1e-300) * free
        return float(masses[own] @ rise[own])
