"""Numbers that summarise a state."""

import math

import numpy as np
from numpy.typing import NDArray

from ...model.pointwise import Pointwise
from ...parallel import largest, total
from .system import System


def diagnose(state: NDArray[np.float64], system: System) -> dict[str, float]:
    """The extremes and the mass of each field, and the free energy. The same on every rank."""
    graph = system.graph
    owned = state[:, : graph.owned]
    lowest, highest = largest(
        graph.comm, [-owned.min(axis=1, initial=np.inf), owned.max(axis=1, initial=-np.inf)]
    )
    *masses, energy = total(graph.comm, [*map(graph.local_integral, state), _energy(state, system)])
    names, row = system.coefficients.names, dict[str, float]()
    for name, low, high in zip(names, lowest, highest, strict=True):
        row |= {f"{name}_min": 0.0 - float(low), f"{name}_max": float(high)}
    row["free_energy"] = float(energy)
    return row | {f"{name}_mass": float(mass) for name, mass in zip(names, masses, strict=True)}


def _energy(state: NDArray[np.float64], system: System) -> float:
    """This rank's part of the integral of

        D u log u + sum_s chi_s ((eta_s |grad c_s|^2 + delta_s c_s^2) / (2 a_s) - u c_s),

    if one field u follows all the others, and each of those has the reaction a_s u - delta_s c_s.
    NaN for any other model, if u < 0, or if these coefficients are not numbers.
    """
    graph, coefficients = system.graph, system.coefficients
    followers = [terms for terms in coefficients.terms if terms.taxis]
    if len(followers) != 1 or {*followers[0].taxis} != {*range(len(state))} - {followers[0].index}:
        return math.nan
    (cells,) = followers
    u = state[cells.index]

    def constant(*parts: Pointwise) -> float:
        if parts[1:] or parts[0].is_nonlinear or coefficients.by_corner(parts[0]):
            return math.nan
        return float(value) if np.ndim(value := coefficients(parts[0])) == 0 else math.nan

    with np.errstate(invalid="ignore"):
        entropy = graph.local_integral(u * np.log(np.where(u == 0, 1.0, u)))
    energy = constant(*cells.diffusion) * entropy
    i, j = graph.edges[graph.counted_edges].T
    stiffness = graph.stiffness[graph.counted_edges]
    for index, chi in cells.taxis.items():
        signal, c = coefficients.terms[index], state[index]
        rates = {n: constant(part) for n, part in (signal.linear or {}).items()}
        if rates.keys() - {index} != {cells.index}:
            return math.nan
        stored = -rates.get(index, 0.0) * graph.local_integral(c * c)
        stored -= constant(*signal.diffusion) * float(stiffness @ (c[i] - c[j]) ** 2)
        rate = rates[cells.index] or math.nan
        energy += constant(chi) * (stored / (2 * rate) - graph.local_integral(u * c))
    return energy
