"""Numbers that summarise a state."""

import math

import numpy as np
from numpy.typing import NDArray

from ...model.pointwise import Pointwise
from ...parallel import largest, total
from ...stepping.history import History
from .system import System


def diagnose(history: History, system: System) -> dict[str, float]:
    """One row of diagnostics for the newest state. The same on every rank."""
    graph, state = system.graph, history.states[0]
    owned = state[:, : graph.owned]
    lowest, highest = largest(
        graph.comm, [-owned.min(axis=1, initial=np.inf), owned.max(axis=1, initial=-np.inf)]
    )
    mass, energy = total(graph.comm, [graph.local_integral(state[0]), _energy(state, system)])
    row = {"t": history.time, "dt": history.steps[0] if history.steps else 0.0}
    row |= {"mass": float(mass), "mass_budget": float(history.mass)}
    for equation, low, high in zip(system.equations, lowest, highest, strict=True):
        row |= {f"{equation.name}_min": 0.0 - float(low), f"{equation.name}_max": float(high)}
    return row | {"free_energy": float(energy)}


def _energy(state: NDArray[np.float64], system: System) -> float:
    """This rank's part of the integral of

        mu u log u + sum_s chi_s ((eta_s |grad c_s|^2 + delta_s c_s^2) / (2 a_s) - u c_s),

    with a_s the rate of production. NaN if u < 0 or if these coefficients are not numbers.
    """
    graph, coefficients, u = system.graph, system.coefficients, state[0]

    def constant(part: Pointwise) -> float:
        value = math.nan if part.is_nonlinear else coefficients(part)
        return float(value) if np.ndim(value) == 0 else math.nan

    with np.errstate(invalid="ignore"):
        entropy = graph.local_integral(u * np.log(np.where(u == 0, 1.0, u)))
    energy = constant(coefficients.terms[0].diffusion) * entropy
    i, j = graph.edges[graph.counted_edges].T
    stiffness = graph.stiffness[graph.counted_edges]
    for chi, terms, c in zip(
        coefficients.sensitivities, coefficients.terms[1:], state[1:], strict=True
    ):
        stored = constant(terms.decay) * graph.local_integral(c * c)
        stored -= constant(terms.diffusion) * float(stiffness @ (c[i] - c[j]) ** 2)
        rate = constant(terms.production) or math.nan
        energy += constant(chi) * (stored / (2 * rate) - graph.local_integral(u * c))
    return energy
