"""The coefficients of extrapolation and of the backward difference formulas, for variable steps.

`past` has the earlier steps, from the newest. Steps often repeat, so the results are kept.
"""

import math
from functools import lru_cache
from itertools import accumulate

import numpy as np

from ..discretisation.interface import Array

MOST_STATES = 6


@lru_cache(maxsize=64)
def extrapolation_weights(past: tuple[float, ...], step: float) -> Array:
    """Row d has the Lagrange weights that extrapolate by `step` from the last d + 1 states."""
    ages, weights = [*accumulate(past[: MOST_STATES - 1], initial=step)], list[float]()
    table = np.zeros((MOST_STATES + 1, MOST_STATES))
    for degree, oldest in enumerate(ages):
        last = 1.0
        for n, age in enumerate(ages[:degree]):
            weights[n] *= oldest / ((oldest - age) or math.nan)
            last *= age / ((age - oldest) or math.nan)
        weights.append(last)
        table[degree, : degree + 1] = weights
    return table


@lru_cache(maxsize=64)
def bdf_formula(past: tuple[float, ...], step: float, order: int) -> tuple[float, Array]:
    """The size and the trends in w - size w_t = w_n + sum_j trend_j (w_n-j - w_n-j-1)."""
    ages = [*accumulate(past[: order - 1], initial=step)]
    size = 1 / sum(1 / age for age in ages)
    weights = extrapolation_weights(past, step)[order - 1].tolist()
    shares = [size * weight / age for weight, age in zip(weights, ages, strict=False)]
    return size, np.array([-sum(shares[n:], 0.0) for n in range(1, 4)])


@lru_cache(maxsize=64)
def error_constant(past: tuple[float, ...], step: float, order: int) -> float:
    """The local error of an implicit step, over its distance from the extrapolation.

    Both are proportional to the derivative of order + 1 in time. What cut a step far below the last
    ones was no smooth change, so those count as short.
    """
    size = 1 / sum([1 / age for age in accumulate(past[: order - 1], initial=step)])
    return size / (step + sum([min(old, 2 * step) for old in past[:order]]))


def step_factor(error: float, order: int) -> float:
    """The multiple of a step with this error, over what is allowed, that would just do."""
    return 0.9 * max(error, 1e-10) ** (-1 / (order + 1))
