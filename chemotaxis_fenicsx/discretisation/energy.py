"""The free energy of a chemotaxis system."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..model.pointwise import Pointwise
from ..model.terms import Equations


def free_energy(
    model: Equations,
    evaluate: Callable[[Pointwise], Any],
    values: Any,
    integral: Callable[[Any], float],
    squared_gradient: Callable[[int], float],
) -> float:
    """This rank's part of the integral of

        D u log u + sum_s chi_s ((eta_s |grad c_s|^2 + delta_s c_s^2) / (2 a_s) - u c_s),

    if one field u follows all the others, and each of those has the reaction a_s u - delta_s c_s.
    NaN for any other model, if u < 0, or if these coefficients are not numbers.
    """
    followers = [terms for terms in model.terms if terms.taxis]
    if len(followers) != 1 or {*followers[0].taxis} != {*range(len(values))} - {followers[0].index}:
        return math.nan
    (cells,) = followers
    u = values[cells.index]

    def constant(*parts: Pointwise) -> float:
        if parts[1:] or parts[0].is_nonlinear:
            return math.nan
        return float(value) if np.ndim(value := evaluate(parts[0])) == 0 else math.nan

    with np.errstate(invalid="ignore"):
        energy = constant(*cells.diffusion) * integral(u * np.log(np.where(u == 0, 1.0, u)))
    for index, chi in cells.taxis.items():
        signal, c = model.terms[index], values[index]
        rates = {n: constant(part) for n, part in (signal.linear or {}).items()}
        if rates.keys() - {index} != {cells.index}:
            return math.nan
        stored = -rates.get(index, 0.0) * integral(c * c)
        stored += constant(*signal.diffusion) * squared_gradient(index)
        energy += constant(chi) * (
            stored / (2 * (rates[cells.index] or math.nan)) - integral(u * c)
        )
    return energy
