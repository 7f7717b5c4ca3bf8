"""The loops over quadrature points. Arrays have a row for each point and a column for each cell.

A coefficient that is the same at all points of a cell may have a single row.
"""

import numpy as np

from ...compiled import FloatBlocks, FloatRows, Floats, IntegerRows, kernel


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
def has_negative(values: FloatRows) -> bool:
    flat, count = values.ravel(), 0
    for i in range(len(flat)):
        count += flat[i] < 0
    return count > 0


@kernel
def weigh_storage(
    scale: FloatRows,
    start: FloatRows,
    own: FloatRows,
    income: FloatRows,
    step: float,
    volumes: Floats,
    found: FloatRows,
) -> None:
    """The volume times scale (start - own) + step income."""
    for q in range(len(found)):
        factor, gain, was, now = scale[q % len(scale)], income[q % len(income)], start[q], own[q]
        row = found[q]
        for cell in range(len(row)):
            row[cell] = volumes[cell] * (factor[cell] * (was[cell] - now[cell]) + step * gain[cell])


@kernel
def weigh_flux(
    diffusion: FloatRows,
    gradient: FloatBlocks,
    chi: FloatRows,
    own: FloatRows,
    pull: FloatBlocks,
    step: float,
    metric: FloatBlocks,
    found: FloatBlocks,
) -> None:
    """step metric (chi own pull - diffusion gradient). `pull` is empty if nothing is followed."""
    flux = np.empty(found.shape[2])
    for q in range(found.shape[1]):
        spread, strength, now = diffusion[q % len(diffusion)], chi[q % len(chi)], own[q]
        for b in range(len(gradient)):
            slope = gradient[b, q]
            if len(pull):
                toward = pull[b, q]
                for k in range(len(flux)):
                    flux[k] = step * (strength[k] * now[k] * toward[k] - spread[k] * slope[k])
            else:
                for k in range(len(flux)):
                    flux[k] = -step * spread[k] * slope[k]
            for a in range(len(found)):
                row, entry = found[a, q], metric[a, b]
                if b:
                    for k in range(len(flux)):
                        row[k] += entry[k] * flux[k]
                else:
                    for k in range(len(flux)):
                        row[k] = entry[k] * flux[k]


@kernel
def assemble(
    tests: FloatRows, weighed: FloatRows, nodes: IntegerRows, work: FloatRows, size: int
) -> Floats:
    """The sum for each node of its entries in tests @ weighed."""
    sums = np.zeros(size)
    if work.size:
        np.dot(tests, weighed, work)
    for i in range(len(nodes)):
        row, places = work[i], nodes[i].view(np.uint64)
        for cell in range(len(row)):
            sums[places[cell]] += row[cell]
    return sums


@kernel
def take_if_new(values: Floats, kept: Floats) -> bool:
    """Copy `values` to `kept`, and say whether that changed anything."""
    changes = 0
    for i in range(len(kept)):
        changes += kept[i] != values[i]
        kept[i] = values[i]
    return changes > 0
