"""Conjugate gradients for a symmetric positive definite matrix that is summed from cells.

The preconditioner is symmetric Gauss-Seidel (SSOR), so a new matrix needs no factorisation. Each
rank sums its own cells, and stores the upper triangle U and the diagonal D. The nodes on the seams
between ranks come last, and the preconditioner leaves out the entries between two of those.
"""

from collections import Counter
from copy import copy
from typing import Any

import numpy as np

from ..compiled import Flags, Floats, Indices, IntegerRows, Integers, kernel, summing_kernel
from ..fem.unknowns import Unknowns
from ..parallel import largest, total
from ..settings import StepFailure
from .frontal.solver import are_shared
from .vectors import magnitude

# A solve cuts the error of its guess to this share. That error counts as an explicit term, of which
# a formula of order 4 bears 1/15.
_REDUCTION, _MOST_ITERATIONS = 0.02, 1000


@kernel
def _upper_pattern(
    unknowns: IntegerRows, starts: Integers, entries: Integers, on_seam: Flags
) -> tuple[Integers, Indices]:
    """U's rows. `entries[starts[i] : starts[i + 1]]` are the places of node i in `unknowns`."""
    size, flat = len(on_seam), unknowns.shape[1]
    ends, seen, count = np.zeros(size + 1, np.int64), np.full(size, -1), 0
    columns = np.empty(len(entries) * (flat - 1) // 2 + flat, np.uint32)
    for i in range(size):
        for slot in range(starts[i], starts[i + 1]):
            cell = entries[slot] // flat
            for b in range(flat):
                j = unknowns[cell, b]
                if j >= 0 and seen[j] != i and j + size * on_seam[j] > i + size * on_seam[i]:
                    seen[j], columns[count], count = i, j, count + 1
        ends[i + 1] = count
    return ends, columns[:count].copy()


@kernel
def _sum_cells(
    unknowns: IntegerRows,
    starts: Integers,
    entries: Integers,
    ends: Integers,
    columns: Indices,
    matrices: Floats,
    upper: Floats,
    diagonal: Floats,
) -> None:
    flat, row = unknowns.shape[1], np.zeros(len(diagonal) + 1)  # The last entry is a spare.
    for i in range(len(diagonal)):
        row[i] = 0.0
        for slot in range(ends[i], ends[i + 1]):
            row[columns[slot]] = 0.0
        for slot in range(starts[i], starts[i + 1]):
            cell, first = entries[slot] // flat, entries[slot] * flat
            for b in range(flat):
                row[unknowns[cell, b]] += matrices[first + b]
        diagonal[i] = row[i]
        for slot in range(ends[i], ends[i + 1]):
            upper[slot] = row[columns[slot]]


@summing_kernel
def _add_product(
    ends: Integers, columns: Indices, upper: Floats, rows: Indices, x: Floats, found: Floats
) -> None:
    """Add what these rows of U, and their mirror images, make of x."""
    bounds = ends.view(np.uint64)
    for i in rows:
        own, result = x[i], 0.0
        for slot in range(bounds[i], bounds[i + np.uint32(1)]):
            result += upper[slot] * x[columns[slot]]
            found[columns[slot]] += upper[slot] * own
        found[i] += result


@summing_kernel
def _sweep_down(
    ends: Integers, columns: Indices, upper: Floats, rows: Indices, diagonal: Floats, y: Floats
) -> None:
    """y becomes D (D + U^T)^-1 y."""
    bounds = ends.view(np.uint64)
    for i in rows:
        own = y[i] / diagonal[i]
        for slot in range(bounds[i], bounds[i + np.uint32(1)]):
            y[columns[slot]] -= upper[slot] * own


@summing_kernel
def _sweep_up(
    ends: Integers,
    columns: Indices,
    upper: Floats,
    rows: Indices,
    diagonal: Floats,
    y: Floats,
    z: Floats,
) -> None:
    """z = (D + U)^-1 y. Then y gains U^T z, which makes it the matrix times z."""
    bounds = ends.view(np.uint64)
    for n in range(len(rows) - 1, -1, -1):
        i = rows[n]
        result = y[i]
        for slot in range(bounds[i], bounds[i + np.uint32(1)]):
            result -= upper[slot] * z[columns[slot]]
        z[i] = own = result / diagonal[i]
        for slot in range(bounds[i], bounds[i + np.uint32(1)]):
            y[columns[slot]] += upper[slot] * own


class ConjugateGradients:
    """Row e of `unknowns` has the nodes of a cell, with -1 for one whose equation is x = b."""

    def __init__(self, graph: Unknowns, unknowns: Any, iterations: Counter[str]) -> None:
        self._graph, self._iterations, self._name = graph, iterations, "the fields"
        flat = unknowns.ravel()
        on_seam, entries = are_shared(graph, 1, flat), np.argsort(flat, kind="stable")
        on_seam[graph.owned :] = True
        starts = np.searchsorted(flat[entries], np.arange(graph.size + 1))
        self._cells = np.ascontiguousarray(unknowns), starts, entries
        self._pattern = _upper_pattern(*self._cells, on_seam)
        self._inner, self._seam = (np.flatnonzero(on_seam == n).astype(np.uint32) for n in (0, 1))
        self._matrix: tuple[Any, Any, Any] = (*self._pattern, None)
        self._last: tuple[Any, ...] = ()  # The last change, and the matrix times that.

    def twin(self, name: str, is_symmetric: bool) -> "ConjugateGradients":
        """A solver for another matrix with the same unknowns."""
        other = copy(self)
        other._name = name
        return other

    def factorise(self, values: Floats) -> None:
        """Take the cells' matrices, which are given row by row."""
        upper, diagonal = np.empty(len(self._pattern[1])), np.empty(self._graph.size)
        _sum_cells(*self._cells, *self._pattern, values, upper, diagonal)
        self._graph.halo.collect(diagonal)
        self._graph.halo.update(diagonal)
        self._is_fixed, self._last = diagonal == 0, ()
        self._matrix, self._diagonal = (*self._pattern, upper), diagonal + self._is_fixed

    def _preconditioned(self, residual: Floats) -> tuple[Floats, Floats]:
        """The correction for a residual, and the matrix times that."""
        graph, seam, diagonal = self._graph, self._seam, self._diagonal
        y, z = np.zeros(graph.size), np.empty(graph.size)
        y[: graph.owned] = residual
        _sweep_down(*self._matrix, self._inner, diagonal, y)
        graph.halo.collect(y)
        z[seam], y[graph.owned :] = y[seam] / diagonal[seam], 0.0
        graph.halo.update(z)
        _sweep_up(*self._matrix, self._inner, diagonal, y, z)
        _add_product(*self._matrix, seam, z, y)
        graph.halo.collect(y)
        return z[: graph.owned], y[: graph.owned]

    def solve(self, right_side: Floats, guess: Floats) -> Floats:
        graph, own = self._graph, slice(self._graph.owned)
        x = graph.extend(np.where(self._is_fixed[own], right_side, guess))
        product = np.zeros(graph.size)
        for rows in (self._inner, self._seam):
            _add_product(*self._matrix, rows, x, product)
        graph.halo.collect(product)
        x, residual = x[own], right_side - product[own] - self._diagonal[own] * x[own]
        (unit,) = largest(graph.comm, [magnitude(residual)])
        if not 1e-300 < unit < np.inf:
            return x + residual  # Which is not finite if the data are not.
        return x + unit * self._change(residual / unit)  # The squares stay clear of underflow.

    def _change(self, residual: Floats) -> Floats:
        """The matrix's inverse times `residual`. Its energy is the sum of those of the moves."""
        comm, start = self._graph.comm, residual.copy()
        change, energy = 0 * residual, 0.0
        if self._last:  # Successive steps need much the same change.
            direction, image = self._last
            slope, curvature = total(comm, [direction @ residual, direction @ image])
            change, energy = slope / curvature * direction, slope**2 / curvature
            residual -= slope / curvature * image
        direction, image, last, gain = 0.0, 0.0, np.inf, 0.0
        for count in range(_MOST_ITERATIONS):
            z, product = self._preconditioned(residual)
            (square,) = total(comm, [residual @ z])
            direction, image = z + square / last * direction, product + square / last * image
            (curvature,) = total(comm, [direction @ image])
            if square and not curvature > 0:
                break
            step = square / curvature if square else 0.0
            change += step * direction
            residual -= step * image
            # The moves still to come are taken to shrink as the last one did.
            before, gain, last, energy = gain, step * square, square, energy + step * square
            if gain**2 <= (before - gain) * _REDUCTION**2 * energy or not square:
                self._iterations["builtin"] += count + 1
                self._last = change, start - residual
                return change
        raise StepFailure(f"the linear solver for {self._name} did not converge")
