"""Block elimination, front by front.

A front is [[A, B], [C, D]] with its pivots in A, and has a spare last row and column. Once they are
eliminated, its first columns are stored as rows in `down`, and the rest of its first rows in `up`.
Both lie in the order in which a solve reads them, since that waits mostly for memory. Of a
symmetric matrix, `down` holds both.
"""

from copy import copy
from typing import Any

import numpy as np

from ...compiled import (
    Flags,
    FloatRows,
    Floats,
    IntegerRows,
    Integers,
    formula,
    fused_kernel,
    summing_kernel,
)
from .dissection import dissect, find_fronts, sorted_along_axes

# With fewer pivots than this, a call of LAPACK and BLAS costs more than it saves.
_MANY = 24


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
        self._work = np.empty((2, fronts[:, 2].max()))
        self._down = self._up = np.empty(0)

    def factorise(self, values: Floats, is_symmetric: bool = False) -> FloatRows | None:
        """The matrix that is left for `rest`, or None if a block has no inverse."""
        _, pivots, sizes = self._fronts[0].T
        if not len(self._down):
            self._down = np.empty(pivots @ sizes)
            self._up = np.empty(
                0 if is_symmetric else pivots @ (sizes - pivots) + 1
            )  # Never empty.
        try:
            where = (*self._elements, *self._fronts, self._size)
            return _factorise(*where, self._places, values, self._down, self._up)
        except np.linalg.LinAlgError:
            return None

    def twin(self) -> "Elimination":
        """One for another matrix of the same elements."""
        other = copy(self)
        other._down = other._up = np.empty(0)
        return other

    def forward(self, vector: Floats) -> None:
        """In place. After this, the entries `rest` are the right side for the matrix left."""
        _forward(*self._fronts, self._down, self._work, vector)

    def backward(self, vector: Floats) -> None:
        """In place, once the entries `rest` hold their solution."""
        _backward(*self._fronts, self._down, self._up, self._work[0], vector)


@formula
def _add_block(
    front: FloatRows, places: Any, values: Floats, first: int, stride: int, is_upper: bool
) -> None:
    """Add a square matrix whose rows are `stride` apart, or only its upper triangle."""
    count, at = np.uint64(len(places)), np.uint64(first)
    for m in range(count):
        row = front[places[m]]
        for n in range(m if is_upper else np.uint64(0), count):
            row[places[n]] += values[at + n]
        at += np.uint64(stride)


@formula
def _mirror(front: FloatRows, low: int, high: int) -> None:
    """Complete a block on the diagonal from its upper triangle."""
    for i in range(low, high):
        for j in range(low, i):
            front[i, j] = front[j, i]


@formula
def _invert(front: FloatRows, pivots: int, row: Floats) -> None:
    """[A, B] becomes [A^-1, A^-1 B], by Gauss and Jordan's method with exchanges of rows."""
    exchanged = np.empty(pivots, np.int64)
    for k in range(pivots):
        best = k
        for i in range(k + 1, pivots):
            best = i if abs(front[i, k]) > abs(front[best, k]) else best
        if not 0 < abs(front[best, k]) < np.inf:
            raise np.linalg.LinAlgError
        exchanged[k], scale, front[best, k] = best, 1 / front[best, k], 1.0
        for j in range(len(row)):
            row[j], front[best, j] = scale * front[best, j], front[k, j]
        for i in range(pivots):
            factor, front[i, k] = front[i, k], 0.0
            for j in range(len(row)):
                front[i, j] -= factor * row[j]
        for j in range(len(row)):
            front[k, j] = row[j]
    for k in range(pivots - 1, -1, -1):
        for i in range(pivots if exchanged[k] != k else 0):
            front[i, k], front[i, exchanged[k]] = front[i, exchanged[k]], front[i, k]


@formula
def _subtract(front: FloatRows, pivots: int, columns: FloatRows, is_upper: bool) -> None:
    """The other rows lose C times the first ones, three at a time. `columns` is C transposed."""
    end = np.uint64(len(front) - 1)
    for i in range(pivots, len(front) - 1):
        row, at = front[i], i - pivots
        # Whole vectors are faster than a triangle.
        first = np.uint64(max(len(front) - 1 - (len(front) + 2 - i) // 4 * 4, 0) if is_upper else 0)
        for k in range(0, pivots - 2, 3):
            a, b, c = columns[k, at], columns[k + 1, at], columns[k + 2, at]
            x, y, z = front[k], front[k + 1], front[k + 2]
            for j in range(first, end):
                row[j] = row[j] - a * x[j] - b * y[j] - c * z[j]
        for k in range(pivots - pivots % 3, pivots):
            a, x = columns[k, at], front[k]
            for j in range(first, end):
                row[j] -= a * x[j]


@formula
def _take_columns(rows: FloatRows, count: int) -> FloatRows:
    """The first columns, in whose place zeros are left."""
    taken = np.empty((len(rows), count))
    for i in range(len(rows)):
        for j in range(count):
            taken[i, j], rows[i, j] = rows[i, j], 0.0
    return taken


@formula
def _eliminate(front: FloatRows, pivots: int, is_symmetric: bool) -> None:
    """The front becomes [[A^-1, A^-1 B], [-C A^-1, D - C A^-1 B]]. Of a symmetric one, only the
    upper triangle is given, and only that is right afterwards."""
    first, others = front[:pivots], front[pivots:]
    columns = np.empty((pivots, len(others)))
    if is_symmetric:
        _mirror(front, 0, pivots)
    for k in range(pivots):
        for i in range(len(others)):
            if is_symmetric:
                columns[k, i] = first[k, pivots + i]
            else:
                columns[k, i], others[i, k] = others[i, k], 0.0
    if pivots < _MANY:
        _invert(front, pivots, np.empty(len(front) - 1))
        _subtract(front, pivots, columns, is_symmetric)
        return
    inverse = np.linalg.inv(_take_columns(first, pivots))
    for k in range(pivots):
        first[k, k] = 1.0
    np.dot(inverse, first.copy(), first)
    low = pivots if is_symmetric else 0
    taken = np.dot(columns.T, first[:, low:].copy())
    for i in range(len(others)):
        row, given = others[i, low:], taken[i]
        for j in range(np.uint64(i if is_symmetric else 0), np.uint64(len(given))):
            row[j] -= given[j]


@fused_kernel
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
    down: Floats,
    up: Floats,
) -> FloatRows:
    position, at, until = np.empty(count, np.int64), 0, len(up) - 1
    waiting = [(members[:0], np.empty((0, 0)))]
    for n in range(len(fronts)):
        start, pivots, size = fronts[n, 0], fronts[n, 1], fronts[n, 2]
        for slot in range(size):
            position[members[start + slot]] = slot
        front, rest = np.zeros((size + 1, size + 1)), size - pivots
        for e in order[parts[n, 0] : parts[n, 1] if parts[n, 2] else 0]:
            slots = np.empty(starts[e + 1] - starts[e], np.uint64)
            for m, unknown in enumerate(unknowns[starts[e] : starts[e + 1]]):
                slots[m] = position[unknown] if unknown >= 0 else size  # The spare.
            _add_block(front, slots, values, places[e], len(slots), False)
        for _ in range(0 if parts[n, 2] else 2):
            own, child = waiting.pop()
            first = (len(child) - 1 - len(own)) * (len(child) + 1)
            slots = np.empty(len(own), np.uint64)
            for m in range(len(own)):
                slots[m] = position[own[m]]
            _add_block(front, slots, child.ravel(), first, len(child), not len(up))
        _eliminate(front, pivots, not len(up))
        for i in range(pivots):
            row, stored = front[i], down[at + i * size :]
            if len(up):
                until -= rest
                for j in range(size):
                    stored[j] = front[j, i]
                stored, row = up[until:], front[pivots - 1 - i, pivots:]
                for j in range(rest):
                    stored[j] = -row[j]
            else:
                for j in range(size):
                    stored[j] = row[j] if j < pivots else -row[j]
        at += pivots * size
        waiting.append((members[start + pivots : start + size], front))
    done = fronts[-1, 1]
    _mirror(waiting[-1][1], done, done if len(up) else fronts[-1, 2])
    return waiting[-1][1][done:-1, done:-1].copy()


@summing_kernel
def _forward(
    fronts: IntegerRows, members: Integers, down: Floats, work: FloatRows, vector: Floats
) -> None:
    """Rows are taken three at a time."""
    at, own, shapes = np.uint64(0), members.view(np.uint64), fronts.view(np.uint64)
    given, found, one, two = work[0], work[1], np.uint64(1), np.uint64(2)
    for n in range(len(fronts)):
        start, pivots, size = shapes[n, 0], shapes[n, 1], shapes[n, 2]
        for j in range(pivots):
            given[j], vector[own[start + j]] = vector[own[start + j]], 0.0
        for j in range(size):
            found[j] = 0.0
        i = np.uint64(0)
        while i + two < pivots:
            a, b, c, y, z = given[i], given[i + one], given[i + two], at + size, at + two * size
            for j in range(size):
                found[j] += a * down[at + j] + b * down[y + j] + c * down[z + j]
            i, at = i + two + one, z + size
        while i < pivots:
            a = given[i]
            for j in range(size):
                found[j] += a * down[at + j]
            i, at = i + one, at + size
        for j in range(size):
            vector[own[start + j]] += found[j]


@summing_kernel
def _backward(
    fronts: IntegerRows, members: Integers, down: Floats, up: Floats, given: Floats, vector: Floats
) -> None:
    """Rows are taken three at a time."""
    own, shapes, one, two = (
        members.view(np.uint64),
        fronts.view(np.uint64),
        np.uint64(1),
        np.uint64(2),
    )
    rows, at, end = up if len(up) else down, np.uint64(0), np.uint64(len(down))
    for n in range(len(fronts) - 1, -1, -1):
        start, pivots, size = shapes[n, 0], shapes[n, 1], shapes[n, 2]
        stride = rest = size - pivots
        if not len(up):
            end -= pivots * size
            at, stride = end + pivots, size
        for j in range(rest):
            given[j] = vector[own[start + pivots + j]]
        i = np.uint64(0)
        while i + two < pivots:
            a, b, c, y, z = 0.0, 0.0, 0.0, at + stride, at + two * stride
            for j in range(rest):
                a += rows[at + j] * given[j]
                b += rows[y + j] * given[j]
                c += rows[z + j] * given[j]
            vector[own[start + i]] += a
            vector[own[start + i + one]] += b
            vector[own[start + i + two]] += c
            i, at = i + two + one, z + stride
        while i < pivots:
            a = 0.0
            for j in range(rest):
                a += rows[at + j] * given[j]
            vector[own[start + i]] += a
            i, at = i + one, at + stride
