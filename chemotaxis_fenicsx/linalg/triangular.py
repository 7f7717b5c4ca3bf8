"""Passes over the triangles of A = L + diag(A) + U, the block of a matrix that one rank holds.

Row i has the entries `starts[i]` to `starts[i + 1]` of `columns` and `values`, in ascending
columns, and its diagonal is at `middles[i]`. `first` and `stop` confine a pass to some rows.
"""

from typing import Any

import numpy as np

from ..compiled import Floats, Indices, formula, fused_kernel


@formula
def _less_lower(
    value: float, scale: float, start: int, middle: int, columns: Indices, values: Floats, x: Floats
) -> float:
    """value - scale (L x)_i. The newest x comes last, so that the next row need hardly wait."""
    for n in range(np.uint64(start), np.uint64(middle)):
        value -= (scale * values[n]) * x[columns[n]]
    return value


@formula
def _less_upper(
    value: float, scale: float, middle: int, end: int, columns: Indices, values: Floats, x: Floats
) -> float:
    """value - scale (U x)_i, likewise."""
    last = np.uint64(end) - np.uint64(1)
    while last > middle:
        value -= (scale * values[last]) * x[columns[last]]
        last -= np.uint64(1)
    return value


@formula
def _from_end(count: int, rows: Indices) -> Any:
    return np.uint64(len(rows) - 1 - count)


@fused_kernel
def gauss_seidel(
    starts: Indices, middles: Indices, columns: Indices, values: Floats, b: Floats, x: Floats
) -> None:
    """One pass forwards and one backwards for A x = b, from x = 0."""
    for i in range(len(middles)):
        scale = 1 / values[middles[i]]
        x[i] = _less_lower(scale * b[i], scale, starts[i], middles[i], columns, values, x)
    for back in range(len(middles)):
        i = _from_end(back, middles)
        scale, end = 1 / values[middles[i]], starts[i + np.uint64(1)]
        x[i] = _less_upper(x[i], scale, middles[i], end, columns, values, x)


@fused_kernel
def sum_triangle(
    starts: Indices, middles: Indices, columns: Indices, values: Floats, below: Floats
) -> None:
    """Add the column sums of L to `below`."""
    for i in range(len(middles)):
        for n in range(np.uint64(starts[i]), np.uint64(middles[i])):
            below[columns[n]] += values[n]


@fused_kernel
def find_pivots(
    starts: Indices,
    middles: Indices,
    columns: Indices,
    values: Floats,
    first: int,
    stop: int,
    least: float,
    below: Floats,
    pivots: Floats,
) -> None:
    """The diagonal P for which (P + L) P^-1 (P + U) has the column sums of A.

    What `pivots` holds on entry is added to the diagonal of A. No pivot is less than the share
    `least` of its diagonal entry. `below` has the column sums of L.
    """
    for i in range(np.uint64(first), np.uint64(stop)):
        diagonal = values[middles[i]]
        pivots[i] = max(pivots[i] + diagonal, least * abs(diagonal))
        share = below[i] / pivots[i]
        for n in range(np.uint64(middles[i] + 1), np.uint64(starts[i + np.uint64(1)])):
            pivots[columns[n]] -= share * values[n]


@fused_kernel
def solve_lower(
    starts: Indices,
    middles: Indices,
    columns: Indices,
    values: Floats,
    first: int,
    stop: int,
    pivots: Floats,
    x: Floats,
) -> None:
    """Replace x by (P + L)^-1 x."""
    for i in range(np.uint64(first), np.uint64(stop)):
        scale = 1 / pivots[i]
        x[i] = _less_lower(scale * x[i], scale, starts[i], middles[i], columns, values, x)


@fused_kernel
def solve_lower_and_measure(
    starts: Indices,
    middles: Indices,
    columns: Indices,
    values: Floats,
    first: int,
    stop: int,
    pivots: Floats,
    x: Floats,
    t: Floats,
    a: Floats,
    b: Floats,
) -> tuple[float, float, float]:
    """`solve_lower`, and then z P z, z P a and z P b for z = x + t."""
    with_z = with_a = with_b = 0.0
    for i in range(np.uint64(first), np.uint64(stop)):
        scale = 1 / pivots[i]
        x[i] = x_i = _less_lower(scale * x[i], scale, starts[i], middles[i], columns, values, x)
        z_i = x_i + t[i]
        with_z += pivots[i] * z_i * z_i
        with_a += pivots[i] * z_i * a[i]
        with_b += pivots[i] * z_i * b[i]
    return with_z, with_a, with_b


@fused_kernel
def solve_upper(
    starts: Indices,
    middles: Indices,
    columns: Indices,
    values: Floats,
    first: int,
    stop: int,
    pivots: Floats,
    r: Floats,
    t: Floats,
    rest: Floats,
) -> None:
    """t = (P + U)^-1 P r, and the `rest` for which A t = (P + L) t + rest."""
    for back in range(stop - first):
        i = np.uint64(stop - 1 - back)
        pivot, end = pivots[i], starts[i + np.uint64(1)]
        t[i] = t_i = _less_upper(r[i], 1 / pivot, middles[i], end, columns, values, t)
        rest[i] = pivot * r[i] + (values[middles[i]] - 2 * pivot) * t_i


@fused_kernel
def gather(source: Floats, places: Indices, result: Floats) -> None:
    for n in range(len(places)):
        result[n] = source[places[n]]


@fused_kernel
def scatter(source: Floats, places: Indices, result: Floats) -> None:
    for n in range(len(places)):
        result[places[n]] = source[n]


@fused_kernel
def add_entries(rows: Indices, columns: Indices, values: Floats, x: Floats, y: Floats) -> None:
    """y += B x, for a matrix B that is given entry by entry."""
    for n in range(len(rows)):
        y[rows[n]] += values[n] * x[columns[n]]
