"""Tells from one state alone that its mesh is plainly too coarse."""

import numpy as np

from ..adapting.indicator import Indicator
from ..errors import warn
from ..parallel import total
from ..simulation import Simulation, solution_of

# A field whose shape within the cells is this uncertain is off by over 1%.
_MOST_UNCERTAIN = 0.02


def uncertainties(sim: Simulation) -> dict[str, float]:
    """For each field, about its relative L2 distance from the function that it stands for."""
    graph, history = solution_of(sim).graph, solution_of(sim).history
    indicator, found = Indicator(graph), {}
    for name, row, greatest in zip(sim.fields, history.states[0], history.greatest, strict=True):
        unit = max(1e-6 * greatest / graph.volume, 1e-290)
        errors, means = (indicator.volumes @ (part / unit) ** 2 for part in indicator.errors(row))
        errors, means = total(graph.comm, [errors, means])
        found[name] = float(np.sqrt(errors / max(means, graph.volume)))
    return found


def warn_if_coarse(sim: Simulation) -> None:
    shares = uncertainties(sim)
    if shares[name := max(shares, key=shares.__getitem__)] > _MOST_UNCERTAIN:
        warn(
            f'The mesh is too coarse for "{name}", which changes sharply from one cell to the '
            "next, so the result may be far off. Refine the mesh, or run with --accuracy 0.01."
        )
