"""Where a front is about to invade empty space.

A population that grows from a trace, at the rate r, spreads at a speed that its faintest tail
sets. Cells there must resolve the length sqrt(D / r), however small the values are.
"""

import numpy as np
from numpy.typing import NDArray

from ..discretisation.interface import Discretisation
from ..model.terms import Terms
from ..parallel import largest, on_any

type Array = NDArray[np.float64]

# A tail lies below the first share of the maximum, and matters if it can reach the second.
_EMPTY, _HARMLESS = 1e-2, 1e-6


def may_invade(terms: Terms) -> bool:
    diffuses = not all(entry.is_zero for entry in terms.diffusion)
    return (
        diffuses and terms.index in terms.slopes and not (terms.signed or terms.time_scale.is_zero)
    )


def tail_wavenumbers(
    discretisation: Discretisation, terms: Terms, state: Array, time_left: float
) -> Array:
    """sqrt(r / D) at the nodes of a tail that can grow to matter in the time left, and else 0."""
    values = state[terms.index]
    rate = discretisation.coefficients.at_nodes(terms.slopes[terms.index], state)
    (top,) = largest(discretisation.graph.comm, [values.max(initial=0.0)])
    if not on_any(discretisation.graph.comm, np.any(rate > 0)):
        return np.zeros(len(values))
    diffusion = np.max(
        np.broadcast_arrays(
            *(discretisation.coefficients.at_nodes(d, state) for d in terms.diffusion)
        ),
        0,
    )
    with np.errstate(all="ignore"):
        faintest = _HARMLESS * np.exp(
            -rate / discretisation.coefficients.at_nodes(terms.time_scale, state) * time_left
        )
        in_tail = (values > top * faintest) & (values < top * _EMPTY) & (rate > 0) & (diffusion > 0)
        # A diffusion that vanishes with the density makes a sharp front, which has no tail.
        if terms.diffusion[0].is_nonlinear:
            empty = [0 * row if n == terms.index else row for n, row in enumerate(state)]
            in_tail &= (
                discretisation.coefficients.at_nodes(terms.diffusion[0], empty) > diffusion / 2
            )
        return np.where(in_tail, np.sqrt(rate / diffusion), 0.0)
