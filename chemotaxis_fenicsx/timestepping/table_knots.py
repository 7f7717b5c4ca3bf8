"""The times at which a table of data bends, so that adaptive steps can foresee them."""

import numpy as np
from numpy.typing import NDArray

type Array = NDArray[np.float64]

_MOST_CROSSINGS = 2**21
SHARP = 0.01  # Of the range of the values.


def crossing_times(times: Array, arguments: Array, knots: Array) -> Array | None:
    """When an argument passes a knot, if it is linear between its samples. None if too often."""
    rows = np.searchsorted(knots, arguments)
    is_finite = np.isfinite(arguments)
    counts = np.where(is_finite[:-1] & is_finite[1:], abs(np.diff(rows)), 0)
    if counts.sum() > _MOST_CROSSINGS:
        return None
    at = np.repeat(np.arange(len(counts)), counts)
    nth = np.arange(len(at)) - (np.cumsum(counts) - counts)[at]
    crossed = knots[np.minimum(rows[at], rows[at + 1]) + nth]
    shares = (crossed - arguments[at]) / (arguments[at + 1] - arguments[at])
    return times[at] + shares * (times[at + 1] - times[at])


def bends(times: Array, values: Array) -> tuple[Array, Array]:
    """The start and the width of a stretch about each corner: twice its shorter side.

    A corner lies off the chord between points near it, so a pulse on a slope has corners too.
    """
    finite = np.isfinite(values)
    times, values = times[finite], values[finite]
    sides = np.zeros(len(times))
    at, reach = np.arange(1, len(times) - 1), 1
    while len(at) and reach < len(times):
        left, right = np.maximum(at - reach, 0), np.minimum(at + reach, len(times) - 1)
        before, after = times[at] - times[left], times[right] - times[at]
        chord = values[left] + (values[right] - values[left]) * before / (before + after)
        is_bent = abs(values[at] - chord) > SHARP * np.ptp(values)
        sides[at[is_bent]] = np.minimum(before, after)[is_bent]
        at, reach = at[~is_bent], 2 * reach
    return (times - sides)[sides > 0], 2 * sides[sides > 0]
