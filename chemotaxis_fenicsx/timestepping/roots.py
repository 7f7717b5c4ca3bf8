"""Finds, between the samples of a function of time, where it vanishes or a condition turns."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

type Array = NDArray[np.float64]
type Clock = Callable[[Array], Array]

# A function with more near-zeros than this is a fast wave, which even samples resolve or not.
_MOST_DIPS = 5000
_HALVINGS = 20


def graded_towards_zeros(times: Array, function: Clock) -> Array:
    """`times`, and more that close in on each place between them where the function may vanish.

    However narrow exp(-((t - a) / w)^2) is, it has its peak at the zero of t - a.
    """
    size = np.pad(abs(function(times)), 1, mode="reflect")
    before, own, after = size[:-2], size[1:-1], size[2:]
    dips = np.flatnonzero((own < before) & (own <= after) & (1.5 * own < np.maximum(before, after)))
    if not 0 < len(dips) <= _MOST_DIPS:
        return times
    low, high = times[np.clip([dips - 1, dips + 1], 0, len(times) - 1)]
    found, columns = [times], np.arange(len(dips))
    for _ in range(_HALVINGS):
        grid = np.linspace(low, high, 5)
        found.append(grid[1:-1, high - low > 4000 * np.spacing(abs(high))].ravel())
        least = np.clip(abs(function(grid.ravel())).reshape(grid.shape).argmin(axis=0), 1, 3)
        low, high = grid[least - 1, columns], grid[least + 1, columns]
    return np.unique(np.concatenate(found))


def turning_times(times: Array, condition: Clock) -> Array:
    """The last time before each change of a condition, to the last digit, by bisection."""
    holds = condition(times)
    turns = np.flatnonzero(holds[1:] != holds[:-1])
    low, high = times[turns], times[turns + 1]
    for _ in range(60 if len(turns) else 0):
        middle = (low + high) / 2
        is_early = condition(middle) == holds[turns]
        low, high = np.where(is_early, middle, low), np.where(is_early, high, middle)
    return low
