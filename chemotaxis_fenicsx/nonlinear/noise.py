"""The size below which a field is the round-off of terms that cancel."""

import numpy as np

from ..discretisation.interface import NEGLIGIBLE, Array, Discretisation, Step
from ..model.terms import Terms
from ..parallel import largest


def noise_level(discretisation: Discretisation, terms: Terms, step: Step, state: Array) -> float:
    """Above it, the relative round-off of the field stays below the step's `tol`."""
    graph, own, value = discretisation.graph, terms.index, discretisation.coefficients.at_nodes
    slopes = {n: abs(value(slope, state)) for n, slope in terms.slopes.items()}
    gross = sum(slope * abs(state[n]) for n, slope in slopes.items() if n != own)
    damping = value(terms.time_scale, state) / step.size + slopes.get(own, 0.0)
    damping += value(terms.diffusion[0], state) / graph.volume ** (2 / graph.dimension)
    gross, damping = largest(graph.comm, [np.max(v, initial=0) for v in (gross, damping)])
    level = 1e-14 / step.tol * gross / (damping + NEGLIGIBLE)
    return max(level, NEGLIGIBLE) if np.isfinite(level) else NEGLIGIBLE
