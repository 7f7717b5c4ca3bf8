"""When a fixed step, which has no estimate of its error, must fall back to backward Euler."""

import numpy as np

from ..discretisation.interface import Discretisation
from ..parallel import on_any
from .history import History


def stiff_reaction_has_ended(
    history: History, theta: float, discretisation: Discretisation
) -> bool:
    """Whether a nonlinear reaction made the last change somewhere, and has mostly ceased.

    Such a reaction is stiff for this step. Extrapolation would carry its trend on past the state
    at which it rests, perhaps to one from which there is no way back.
    """
    now, before = history.states[:2]
    graph, coefficients = discretisation.graph, discretisation.coefficients
    for n, terms in enumerate(discretisation.model.terms):
        if not (terms.rate_varies and coefficients.has_inertia[n]) or terms.time_scale.is_nonlinear:
            continue
        change = now[n] - before[n]
        matters = theta * abs(change) > 1e-3 * abs(now[n])
        matters &= abs(change) > 1e-6 * history.greatest[n] / graph.volume
        if not on_any(graph.comm, matters.any()):
            continue
        scale = coefficients.at_nodes(terms.time_scale, now)
        with np.errstate(all="ignore"):
            old, new = (
                history.steps[0] * coefficients.at_nodes(terms.reaction, state) / scale / change
                for state in (before, now)
            )
        # In a reaction alone the rate falls from `old` to about 1, in units of the last change.
        if on_any(graph.comm, np.any(matters & (abs(new - 1) < 0.5) & (new < 0.6 * old))):
            return True
    return False
