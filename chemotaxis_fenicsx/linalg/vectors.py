"""Fused loops over nodal vectors."""

from collections.abc import Sequence

import numpy as np

from ..compiled import FloatRows, Floats, kernel, summing_kernel


def four(states: Sequence[FloatRows]) -> tuple[FloatRows, FloatRows, FloatRows, FloatRows]:
    """The first four states. If there are fewer, they repeat."""
    a, b, c, d = (*states, *states, *states, *states)[:4]
    return a, b, c, d


@kernel
def combine(
    weights: Floats, a: FloatRows, b: FloatRows, c: FloatRows, d: FloatRows, result: FloatRows
) -> None:
    """A weighted sum of four states, in one pass."""
    w_a, w_b, w_c, w_d = weights[0], weights[1], weights[2], weights[3]
    for n in range(len(result)):
        row, first, second, third, fourth = result[n], a[n], b[n], c[n], d[n]
        for i in range(len(row)):
            row[i] = w_a * first[i] + w_b * second[i] + w_c * third[i] + w_d * fourth[i]


def magnitude(values: Floats) -> float:
    """The largest absolute entry; NaN if there is one."""
    return float(np.maximum(values.max(initial=0.0), -values.min(initial=0.0)))


@kernel
def weighted_magnitude(values: Floats, weights: Floats) -> float:
    """The largest absolute product of two entries; NaN if there is one."""
    # The bits of non-negative doubles are ordered as integers, with NaN on top. In that form
    # the compiler may vectorise the maximum.
    bits = np.int64(0)
    for i in range(len(values)):
        bits = max(bits, np.float64(abs(values[i] * weights[i])).view(np.int64))
    return np.int64(bits).view(np.float64)


@kernel
def weighted_square(values: Floats, scale: float, weights: Floats) -> float:
    """The sum of weights_i (scale values_i)^2."""
    result = 0.0
    for i in range(len(weights)):
        result += weights[i] * (scale * values[i]) ** 2
    return result


@kernel
def apply_correction(values: Floats, correction: Floats) -> tuple[float, float, float]:
    """Add `correction`. Returns its size, and how far the sum reaches below and above zero."""
    size = below = above = np.int64(0)  # As bits, for the reason given above.
    for i in range(len(correction)):
        value = values[i] + correction[i]
        values[i] = value
        size = max(size, np.float64(abs(correction[i])).view(np.int64))
        below = max(below, np.float64(-value).view(np.int64))
        above = max(above, np.float64(value).view(np.int64))
    return (
        np.int64(size).view(np.float64),
        np.int64(below).view(np.float64),
        np.int64(above).view(np.float64),
    )


@kernel
def add_trends(
    trends: Floats, a: FloatRows, b: FloatRows, c: FloatRows, d: FloatRows, result: FloatRows
) -> None:
    """The state a, plus multiples of the differences between four successive ones."""
    t_a, t_b, t_c = trends[0], trends[1], trends[2]
    for n in range(len(result)):
        row, w, x, y, z = result[n], a[n], b[n], c[n], d[n]
        for i in range(len(row)):
            row[i] = w[i] + t_a * (w[i] - x[i]) + t_b * (x[i] - y[i]) + t_c * (y[i] - z[i])


@summing_kernel
def integrals_of_change(new: FloatRows, old: FloatRows, weights: Floats) -> Floats:
    """For each row, the sum of weights_i (new_i - old_i)."""
    found = np.empty(len(new))
    for n in range(len(new)):
        a, b, result = new[n], old[n], 0.0
        for i in range(len(weights)):
            result += weights[i] * (a[i] - b[i])
        found[n] = result
    return found
