"""Block elimination, front by front.

A front is [[A, B], [C, D]] with its pivots in A, and has a spare last row and column. Once they are
eliminated, its first columns are stored as rows in `down`, and the rest of its first rows in `up`.
Both lie in the order in which a solve reads them, since that waits mostly for memory. Of a
symmetric matrix, `down` holds both.
"""

from copy import copy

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
    front: FloatRows, position: Integers, unknowns: Integers, values: Floats, stride: int
) -> None:
    """Add a square matrix whose rows are `stride` apart. What is left out goes to the spares."""
    count = len(unknowns)
    places = np.empty(count, np.uint64)
    for n in range(count):
        places[n] = position[unknowns[n]] if unknowns[n] >= 0 else len(front) - 1
    for m in range(count):
        row, given = front[places[m]], values[m * stride :]
        for n in range(count):
            row[places[n]] += given[n]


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
def _subtract(front: FloatRows, pivots: int, taken: Floats) -> None:
    """[C, D] becomes [0, D] less C times the first rows, which are taken three at a time."""
    for i in range(pivots, len(taken)):
        row = front[i]
        for k in range(pivots):
            taken[k], row[k] = row[k], 0.0
        for k in range(0, pivots - 2, 3):
            a, b, c = taken[k], taken[k + 1], taken[k + 2]
            x, y, z = front[k], front[k + 1], front[k + 2]
            for j in range(len(row)):
                row[j] = row[j] - a * x[j] - b * y[j] - c * z[j]
        for k in range(pivots - pivots % 3, pivots):
            a, x = taken[k], front[k]
            for j in range(len(row)):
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
def _eliminate(front: FloatRows, pivots: int) -> None:
    """The front becomes [[A^-1, A^-1 B], [-C A^-1, D - C A^-1 B]]."""
    if pivots < _MANY:
        row = np.empty(len(front) - 1)
        _invert(front, pivots, row)
        _subtract(front, pivots, row)
        return
    first, others = front[:pivots], front[pivots:]
    inverse = np.linalg.inv(_take_columns(first, pivots))
    for k in range(pivots):
        first[k, k] = 1.0
    np.dot(inverse, first.copy(), first)
    flat, taken = others.ravel(), np.dot(_take_columns(others, pivots), first).ravel()
    for n in range(len(flat)):
        flat[n] -= taken[n]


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
            own = unknowns[starts[e] : starts[e + 1]]
            _add_block(front, position, own, values[places[e] :], len(own))
        for _ in range(0 if parts[n, 2] else 2):
            own, child = waiting.pop()
            done = len(child) - 1 - len(own)
            _add_block(front, position, own, child.ravel()[done * (len(child) + 1) :], len(child))
        _eliminate(front, pivots)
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
        for i in range(pivots):
            given[i], vector[own[start + i]] = vector[own[start + i]], 0.0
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
