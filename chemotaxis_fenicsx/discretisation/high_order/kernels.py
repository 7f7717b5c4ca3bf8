"""The loops over quadrature points. Arrays have a row for each point and a column for each cell.

A coefficient that is the same at all points of a cell may have a single row.
"""

import numpy as np

from ...compiled import FloatBlocks, FloatRows, Floats, IntegerRows, formula, kernel, summing_kernel

# The values of a block of cells take this many doubles, so that they stay in the processor's cache.
_BLOCK = 8192


@kernel
def tabulate(
    table: FloatRows, nodes: IntegerRows, w: Floats, work: FloatRows, found: FloatRows, slopes: bool
) -> None:
    """found = table @ w[nodes]. For `slopes`, differences leave no round-off of a large mean."""
    for i in range(len(nodes)):
        row, places = work[i], nodes[i].view(np.uint64)
        for cell in range(len(row)):
            row[cell] = w[places[cell]]
    for i in range(len(nodes) - 1 if slopes else -1, -1, -1):
        row, first = work[i], work[0]
        for cell in range(len(row)):
            row[cell] = row[cell] - first[cell] if i else 0.0
    if found.size:
        np.dot(table, work, found)


@kernel
def has_negative(values: Floats) -> bool:
    count = 0
    for i in range(len(values)):
        count += values[i] < 0
    return count > 0


@formula
def _gather(nodes: IntegerRows, first: int, w: Floats, found: FloatRows) -> None:
    for i in range(len(nodes)):
        row, places = found[i], nodes[i, first:].view(np.uint64)
        for cell in range(len(row)):
            row[cell] = w[places[cell]]


@formula
def _weigh_flux(
    gradient: FloatRows, a: FloatRows, b: FloatRows, metric: FloatRows, first: int, found: FloatRows
) -> None:
    """found = a b metric gradient. Rows go by axis, and within that by point."""
    axes = round(len(metric) ** 0.5)
    points, count = len(gradient) // axes, found.shape[1]
    for q in range(points):
        left, right = a[q % len(a), first:], b[q % len(b), first:]
        for axis in range(axes):
            row, x, to_x = found[axis * points + q], gradient[q], metric[axis * axes]
            if axes == 1:
                for k in range(count):
                    row[k] = left[k] * right[k] * to_x[k] * x[k]
                continue
            y, to_y = gradient[points + q], metric[axis * axes + 1]
            if axes == 2:
                for k in range(count):
                    row[k] = left[k] * right[k] * (to_x[k] * x[k] + to_y[k] * y[k])
                continue
            z, to_z = gradient[2 * points + q], metric[axis * axes + 2]
            for k in range(count):
                row[k] = left[k] * right[k] * (to_x[k] * x[k] + to_y[k] * y[k] + to_z[k] * z[k])


@summing_kernel
def add_weak_form(
    tests: FloatRows,
    slopes: FloatRows,
    nodes: IntegerRows,
    volumes: Floats,
    metric: FloatBlocks,
    stored: Floats,
    source: FloatRows,
    w: Floats,
    a: FloatRows,
    b: FloatRows,
    step: float,
    sums: Floats,
) -> None:
    """Add (stored + step source, phi_i) + step (a b grad w, grad phi_i) to `sums`.

    `stored` and `w` are nodal. Each of the three terms is left out if its array is empty, and
    `tests` has the columns of the others side by side. `slopes` gives gradients from the
    differences to the first node of a cell, which leave no round-off of a large mean.
    """
    basis, rows = tests.shape
    block = max(_BLOCK // rows // 8 * 8, 16)
    work = np.empty((rows + basis + len(slopes) + len(metric) ** 2, block))
    for first in range(0, len(volumes), block):
        count = min(block, len(volumes) - first)
        parts = work.ravel()[: len(work) * count].reshape(len(work), count)
        weighed, by_node, rest = parts[:rows], parts[rows : rows + basis], parts[rows + basis :]
        sizes, at = volumes[first:], 0
        if len(stored):
            _gather(nodes, first, stored, weighed)
            for at in range(basis):
                row = weighed[at]
                for k in range(count):
                    row[k] *= sizes[k]
            at = basis
        for q in range(len(source)):
            row, given = weighed[at + q], source[q, first:]
            for k in range(count):
                row[k] = step * sizes[k] * given[k]
        if len(w):
            _gather(nodes, first, w, by_node)
            for i in range(1, basis):
                row, origin = by_node[i], by_node[0]
                for k in range(count):
                    row[k] -= origin[k]
            gradient, scaled = rest[: len(slopes)], rest[len(slopes) :]
            np.dot(slopes, by_node[1:], gradient)
            for n in range(len(scaled)):
                row, given = scaled[n], metric[n // len(metric), n % len(metric), first:]
                for k in range(count):
                    row[k] = step * given[k]
            _weigh_flux(gradient, a, b, scaled, first, weighed[at + len(source) :])
        np.dot(tests, weighed, by_node)
        for i in range(basis):
            row, places = by_node[i], nodes[i, first:].view(np.uint64)
            for k in range(count):
                sums[places[k]] += row[k]


@kernel
def take_if_new(values: Floats, kept: Floats) -> bool:
    """Copy `values` to `kept`, and say whether that changed anything."""
    changes = 0
    for i in range(len(kept)):
        changes += kept[i] != values[i]
        kept[i] = values[i]
    return changes > 0
