"""Between points and a regular grid of one to three axes, by cubic B-splines.

A place is in units of the grid's spacing, with a column for each axis. The grid is flat, with its
last axis running fastest. A place reaches from the knot before the one below it to the knot after
the one above, and the caller pads the grid so that all those exist.
"""

from ..compiled import FloatRows, Floats, Integers, formula, fused_kernel

type Weights = tuple[float, float, float, float]


@formula
def _spline(place: float) -> tuple[int, Weights]:
    """The first of the four knots, and their weights."""
    below = int(place)
    s = place - below
    t = 1 - s
    weights = (
        t * t * t / 6,
        2 / 3 - s * s * (1 - s / 2),
        2 / 3 - t * t * (1 - t / 2),
        s * s * s / 6,
    )
    return below - 1, weights


@formula
def _add(grid: Floats, first: int, amount: float, weights: Weights) -> None:
    row = grid[first:]
    for k in range(4):
        row[k] += amount * weights[k]


@formula
def _sum(grid: Floats, first: int, weights: Weights) -> float:
    row = grid[first:]
    return row[0] * weights[0] + row[1] * weights[1] + row[2] * weights[2] + row[3] * weights[3]


@fused_kernel
def deposit(places: FloatRows, masses: Floats, shape: Integers, grid: Floats) -> None:
    """Add the masses to the grid. That keeps their sum and their centre."""
    axes = len(shape)
    for n in range(len(masses)):
        k, last = _spline(places[n, axes - 1])
        if axes == 1:
            _add(grid, k, masses[n], last)
            continue
        i, first = _spline(places[n, 0])
        if axes == 2:
            for a in range(4):
                _add(grid, (i + a) * shape[1] + k, masses[n] * first[a], last)
            continue
        j, middle = _spline(places[n, 1])
        for a in range(4):
            for b in range(4):
                start = ((i + a) * shape[1] + j + b) * shape[2] + k
                _add(grid, start, masses[n] * first[a] * middle[b], last)


@fused_kernel
def gather(places: FloatRows, grid: Floats, shape: Integers, values: Floats) -> None:
    """The transpose of `deposit`: the spline whose coefficients are the grid, at the places."""
    axes = len(shape)
    for n in range(len(values)):
        k, last = _spline(places[n, axes - 1])
        if axes == 1:
            values[n] = _sum(grid, k, last)
            continue
        (i, first), found = _spline(places[n, 0]), 0.0
        if axes == 2:
            for a in range(4):
                found += first[a] * _sum(grid, (i + a) * shape[1] + k, last)
        else:
            j, middle = _spline(places[n, 1])
            for a in range(4):
                for b in range(4):
                    start = ((i + a) * shape[1] + j + b) * shape[2] + k
                    found += first[a] * middle[b] * _sum(grid, start, last)
        values[n] = found
