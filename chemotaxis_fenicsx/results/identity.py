"""Recognises a mesh and a model again, whatever the numbering, partition or version of UFL.

These signatures are stored in checkpoints: to change one is to change the format. Messages go
on from "The checkpoint PATH".
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from ufl.algorithms import extract_coefficients

from ..errors import InputError
from ..fem.graph import NodeGraph
from ..model.pointwise import constants_of
from ..parallel import total
from ..simulation import Simulation

_PROBES = (0.013, 0.41, 1.7, 37.0)
_TERMS = ("time_scale", "diffusion", "production", "decay", "reaction")


def node_signature(graph: NodeGraph) -> NDArray[np.float64]:
    """For each owned node: its position, the mean position of its neighbours, and its mass."""
    centres = [graph.neighbour_mean(axis) for axis in graph.points.T]
    return np.column_stack([graph.points[: graph.owned], *centres, graph.mass[: graph.owned]])


def match_nodes(saved: NDArray[np.float64], ours: NDArray[np.float64]) -> NDArray[np.intp]:
    """For each of our nodes, the row of the same node in `saved`."""
    from scipy.spatial import KDTree

    if len(saved) != len(ours):
        raise InputError(f"is from another mesh: it has {len(saved)} nodes, not {len(ours)}.")
    # The neighbours tell apart the nodes on the two sides of a slit.
    saved_keys, our_keys = (nodes[:, :3] + 0.1 * nodes[:, 3:6] for nodes in (saved, ours))
    tolerance = 1e-11 * abs(ours[:, :3]).max()
    distance, order = KDTree(saved_keys).query(our_keys, distance_upper_bound=tolerance)
    if np.isinf(distance).any() or not np.allclose(saved[order, 6], ours[:, 6], 1e-6, 0):
        raise InputError("is from another mesh: it has as many nodes, but other cells.")
    return order


def model_signature(sim: Simulation, time: float) -> dict[str, list[float] | None]:
    """Weighted means of each coefficient at a few states, and of each source at a few times.

    One that holds the user's Functions or Constants is None: those may change at any step.
    """
    graph, system = sim.graph, sim.stepper.system
    coefficients = system.coefficients
    position = graph.points[: graph.owned] / graph.volume ** (1 / sim.mesh.topology.dim)
    weights = (2 + np.sin(position @ (1.1, 2.3, 3.7))) / graph.volume

    def mean(integrals: Any) -> float:
        return float(weights @ np.nan_to_num(integrals, posinf=0.0, neginf=0.0))

    def is_fixed(expression: Any, own: list[Any]) -> bool:
        leaves = [*extract_coefficients(expression), *constants_of(expression)]
        return all(any(leaf is known for known in own) for leaf in leaves)

    ranks = [sorted(sim.fields).index(name) for name in sim.fields]
    states = [[np.float64(probe * 1.3**rank) for rank in ranks] for probe in _PROBES]
    local: dict[str, list[float] | None] = {}
    for equation in system.equations:
        parts = {term: getattr(equation.terms, term) for term in _TERMS}
        if equation.index > 0:
            parts["sensitivity"] = coefficients.sensitivities[equation.index - 1]
        for term, part in parts.items():
            nodal = (graph.mass * coefficients(part, state) for state in states)
            means = [mean(integrals[: graph.owned]) for integrals in nodal]
            fixed = all(is_fixed(datum, []) for datum in part.data)
            local[f"{term} of {equation.name}"] = means if fixed else None
        key, source = f"source of {equation.name}", equation.source
        local[key] = [0.0, 0.0] if source is None else None
        if source is not None and is_fixed(source.expression, [source.time]):
            local[key] = [mean(source.at(t)) for t in (time, 0.7 * time + 0.013)]
    return {key: means and total(graph.comm, means).tolist() for key, means in local.items()}


def check_model(sim: Simulation, fields: list[str], saved: dict[str, Any], time: float) -> None:
    if sorted(fields) != sorted(sim.fields):
        raise InputError(f"is from another model: it has the fields {', '.join(fields)}.")
    for term, ours in model_signature(sim, time).items():
        if ours and saved[term] and not np.allclose(ours, saved[term], rtol=1e-9, atol=0):
            raise InputError(f"is from another model: the {term} differs.")
