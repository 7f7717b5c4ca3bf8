"""Recognises a mesh and a model again, whatever the numbering, partition or version of UFL.

These signatures are stored in checkpoints: to change one is to change the format. Messages go
on from "The checkpoint PATH".
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..fem.data import switches_in_space
from ..fem.graph import NodeGraph
from ..schemes.afc.signature import probe_values
from ..simulation import Simulation

type Samples = dict[str, list[float] | None]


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


def check_model(sim: Simulation, header: dict[str, Any], version: int) -> None:
    """Refuse a simulation whose model is not that of a checkpoint's header."""
    fields, saved = header["fields"], header["model"]
    if sorted(fields) != sorted(sim.fields):
        raise InputError(f"is from another model: it has the fields {', '.join(fields)}.")
    ours, noise = sim.signature(header["time"]), dict[str, Any]()
    if version == 1:
        saved, noise = _from_format_1(sim, fields, saved)
    for term in ours | saved:
        new, old = ours.get(term, [0.0] * 4), saved.get(term, [0.0] * 4)
        if new is None or old is None:
            continue
        if len(new) != len(old) or not np.allclose(new, old, 1e-9, noise.get(term, 0)):
            raise InputError(f"is from another model: the {term} differs.")


def _from_format_1(
    sim: Simulation, fields: list[str], saved: Samples
) -> tuple[Samples, dict[str, Any]]:
    """Today's samples from those of format 1, and the round-off that this adds to them.

    There the first field followed all others, and a reaction had three parts.
    """
    first, samples, noise = fields[0], dict(saved), {}
    for name in fields:
        rest, production, decay = (
            samples.pop(f"{part} of {name}") for part in ("reaction", "production", "decay")
        )
        samples[key := f"reaction of {name}"] = None
        if rest and production and decay:
            made = np.multiply(production, probe_values(fields, first))
            parts = np.array([rest, made, -np.multiply(decay, probe_values(fields, name))])
            samples[key], noise[key] = parts.sum(axis=0).tolist(), 1e-9 * abs(parts).sum(axis=0)
            if name != first and any(decay) and not all(rest) and any(rest):
                samples[key] = None  # A part with no value at a probe was stored as zero.
        if name != first:
            samples[f"sensitivity of {first} to {name}"] = samples.pop(f"sensitivity of {name}")
    # It read a condition on x at the nodes, and not within each cell.
    for terms in sim.equations.terms:
        named = {"time_scale": terms.time_scale, "diffusion": terms.diffusion[0]}
        keys = {
            f"{k} of {terms.name}": p for k, p in (named | {"reaction": terms.reaction}).items()
        }
        for other, chi in terms.taxis.items():
            keys[f"sensitivity of {terms.name} to {sim.equations.names[other]}"] = chi
        samples |= {k: None for k, p in keys.items() if any(map(switches_in_space, p.data))}
    return samples, noise
