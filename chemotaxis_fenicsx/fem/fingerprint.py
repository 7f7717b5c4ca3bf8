"""Samples a model, so that it is known again on any partition and with any version of UFL.

The samples are stored in checkpoints: to change one is to change the format.
"""

from typing import Any

import numpy as np

from ..discretisation.p1.equation import Equation
from ..model.pointwise import Pointwise, explicit
from ..nonlinear.iteration import System
from ..parallel import total

_PROBES = (0.013, 0.41, 1.7, 37.0)


def probe_values(names: list[str], name: str) -> list[float]:
    """The values that a field has in the samples."""
    return [probe * 1.3 ** sorted(names).index(name) for probe in _PROBES]


def signature(system: System, time: float) -> dict[str, list[float] | None]:
    """Weighted means of each coefficient at a few states, and of each source at two times.

    One that holds the user's Functions or Constants is None: those may change at any step.
    """
    graph, coefficients = system.graph, system.coefficients
    position = graph.points[: graph.owned] / graph.volume ** (1 / graph.space.mesh.topology.dim)
    weights = (2 + np.sin(position @ (1.1, 2.3, 3.7))) / graph.volume
    names = list(coefficients.names)
    states = np.array([probe_values(names, name) for name in names]).T
    times = (time, 0.7 * time + 0.013)
    local: dict[str, list[float] | None] = {}

    def mean(integrals: Any) -> float:
        return float(weights @ np.nan_to_num(integrals[: graph.owned], posinf=0.0, neginf=0.0))

    def sample(key: str, parts: list[Pointwise]) -> None:
        means = (mean(graph.mass * coefficients(part, state)) for part in parts for state in states)
        users = any(system.model.handles(datum) for part in parts for datum in part.data)
        local[key] = None if users else list(means)

    coefficients.set_time(time)
    for equation in system.equations:
        terms, name = equation.terms, equation.name
        sample(f"time_scale of {name}", [terms.time_scale])
        sample(f"diffusion of {name}", terms.diffusion)
        sample(f"reaction of {name}", [terms.reaction])
        for other, chi in terms.taxis.items():
            sample(f"sensitivity of {name} to {names[other]}", [chi])
    for equation in system.equations:
        key, source = f"source of {equation.name}", equation.source
        local[key] = [0.0, 0.0] if source is None else None
        if source is not None and not system.model.handles(source.expression):
            means = []
            for coefficients.time.value in times:
                means.append(mean(source.values()))
            local[key] = means
        local |= _flow_and_boundary(equation, system, weights, times)
    coefficients.set_time(time)
    return {key: means and total(graph.comm, means).tolist() for key, means in local.items()}


def _flow_and_boundary(
    equation: Equation, system: System, weights: Any, times: tuple[float, float]
) -> dict[str, list[float] | None]:
    graph, coefficients = system.graph, system.coefficients
    local: dict[str, list[float] | None] = {}

    def sample(key: str, parts: list[Pointwise], nodes: Any, sizes: Any) -> None:
        formulas = [explicit(part.expression) for part in parts]
        local[key] = None
        if all(formulas) and not any(system.model.handles(part.expression) for part in parts):
            x, clock = graph.points[nodes].T, coefficients.time
            values = (f(x, {clock: np.float64(t)}) for f in formulas if f for t in times)
            local[key] = [
                float(weights[nodes] @ np.nan_to_num(sizes * v, posinf=0, neginf=0)) for v in values
            ]

    if equation.terms.velocity:
        owned = slice(graph.owned)
        sample(f"velocity of {equation.name}", equation.terms.velocity, owned, graph.mass[owned])
    for name, patch in equation.openings.patches.items() if equation.openings else ():
        what = f"{patch.kind.__name__.lower()} of {equation.name} on {name}"
        local[f"place of the {what}"] = [float(weights[patch.owned] @ patch.areas)]
        sample(what, patch.data, patch.owned, patch.areas)
    return local
