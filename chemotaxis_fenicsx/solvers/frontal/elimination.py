"""Block elimination, front by front.

A front is [[A, B], [C, D]], with its pivots in A. What is stored of it is the transpose of
[1; -C] A^-1, and then A^-1 B. It hands D - C A^-1 B on to its parent.
"""

import numpy as np

from ...compiled import Flags, FloatRows, Floats, IntegerRows, Integers, formula, kernel
from .dissection import dissect, find_fronts, sorted_along_axes


class Elimination:
    """Eliminates the unknowns that are not `kept`. Those are then `rest`, in another order."""

    def __init__(
        self, starts: Integers, unknowns: Integers, centres: FloatRows, kept: Flags
    ) -> None:
        orders, self._size = sorted_along_axes(centres), len(kept)
        parts = dissect(orders, starts, unknowns, len(kept))
        self._elements = (parts, orders[0], starts, unknowns)
        self._fronts = fronts, members = find_fronts(*self._elements, kept)
        self._places = np.cumsum(np.append(0, np.diff(starts) ** 2))
        self.rest = members[fronts[-1, 0] + fronts[-1, 1] :]
        pivots, sizes = fronts[:, 1], fronts[:, 2]
        self._factors = np.empty(pivots @ (2 * sizes - pivots))
        self._work = np.empty((2, sizes.max()))

    def factorise(self, values: Floats) -> FloatRows | None:
        """The matrix that is left for `rest`, or None if a block has no inverse."""
        try:
            where = (*self._elements, *self._fronts, self._size)
            return _factorise(*where, self._places, values, self._factors)
        except np.linalg.LinAlgError:
            return None

    def forward(self, vector: Floats) -> None:
        """In place. After this, the entries `rest` are the right side for the matrix left."""
        _forward(*self._fronts, self._factors, self._work, vector)

    def backward(self, vector: Floats) -> None:
        """In place, once the entries `rest` hold their solution."""
        _backward(*self._fronts, self._factors, self._work, vector)


@formula
def _add(front: FloatRows, position: Integers, unknowns: Integers, values: Floats) -> None:
    """Add a square matrix. What is left out goes to a spare row and column."""
    count = len(unknowns)
    places = np.empty(count, np.uint64)
    for n in range(count):
        places[n] = position[unknowns[n]] if unknowns[n] >= 0 else len(front) - 1
    for m in range(count):
        row, given = front[places[m]], values[m * count : (m + 1) * count]
        for n in range(count):
            row[places[n]] += given[n]


@formula
def _block(front: FloatRows, top: int, bottom: int, left: int, right: int) -> FloatRows:
    block = np.empty((bottom - top, right - left))
    for m in range(bottom - top):
        row, source = block[m], front[top + m, left:right]
        for n in range(right - left):
            row[n] = source[n]
    return block


@kernel
def _factorise(
    parts: IntegerRows,
    order: Integers,
    starts: Integers,
    unknowns: Integers,
    fronts: IntegerRows,
    members: Integers,
    count: int,
    places: Integers,
    values: Floats,
    factors: Floats,
) -> FloatRows:
    position, at = np.empty(count, np.int64), 0
    waiting = [(members[:0], np.empty((0, 0)))]
    space = np.empty((fronts[:, 2].max() + 1) ** 2)
    for n in range(len(fronts)):
        start, pivots, size = fronts[n, 0], fronts[n, 1], fronts[n, 2]
        for slot in range(size):
            position[members[start + slot]] = slot
        space[: (size + 1) ** 2] = 0.0
        front, rest = space[: (size + 1) ** 2].reshape(size + 1, size + 1), size - pivots
        for e in order[parts[n, 0] : parts[n, 1] if parts[n, 2] else 0]:
            _add(front, position, unknowns[starts[e] : starts[e + 1]], values[places[e] :])
        for _ in range(0 if parts[n, 2] else 2):
            theirs, left = waiting.pop()
            _add(front, position, theirs, left.ravel())
        left = _block(front, pivots, size, pivots, size)
        if pivots:
            inverse = np.ascontiguousarray(np.linalg.inv(_block(front, 0, pivots, 0, pivots)))
            down = factors[at : at + pivots * size].reshape(pivots, size)
            up = factors[at + pivots * size : at + pivots * (size + rest)].reshape(pivots, rest)
            at += pivots * (size + rest)
            for i in range(pivots):
                for j in range(pivots):
                    down[i, j] = inverse[j, i]
            if rest:
                below = _block(front, pivots, size, 0, pivots)
                np.dot(inverse, _block(front, 0, pivots, pivots, size), up)
                lower = np.dot(inverse.T, below.T)
                for i in range(pivots):
                    row, source = down[i, pivots:], lower[i]
                    for j in range(rest):
                        row[j] = -source[j]
                flat, taken = left.ravel(), np.dot(below, up).ravel()
                for i in range(rest * rest):
                    flat[i] -= taken[i]
        waiting.append((members[start + pivots : start + size], left))
    return waiting[-1][1]


@kernel
def _forward(
    fronts: IntegerRows, members: Integers, factors: Floats, work: FloatRows, vector: Floats
) -> None:
    at, given, found = 0, work[0], work[1]
    for n in range(len(fronts)):
        pivots, size = fronts[n, 1], fronts[n, 2]
        if pivots:
            own = members[fronts[n, 0] :].view(np.uint64)
            for i in range(pivots):
                given[i], vector[own[i]] = vector[own[i]], 0.0
            down = factors[at : at + pivots * size].reshape(pivots, size)
            np.dot(given[:pivots], down, found[:size])
            for i in range(size):
                vector[own[i]] += found[i]
            at += pivots * (2 * size - pivots)


@kernel
def _backward(
    fronts: IntegerRows, members: Integers, factors: Floats, work: FloatRows, vector: Floats
) -> None:
    at, given, found = len(factors), work[0], work[1]
    for n in range(len(fronts) - 1, -1, -1):
        pivots, rest = fronts[n, 1], fronts[n, 2] - fronts[n, 1]
        if pivots and rest:
            own = members[fronts[n, 0] :].view(np.uint64)
            others = own[pivots:]
            for i in range(rest):
                given[i] = vector[others[i]]
            up = factors[at - pivots * rest : at].reshape(pivots, rest)
            np.dot(up, given[:rest], found[:pivots])
            for i in range(pivots):
                vector[own[i]] -= found[i]
        at -= pivots * (pivots + 2 * rest)
