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
from ..parallel import largest, on_any, total
from ..schemes.afc.signature import probe_values
from ..simulation import Simulation
from .matching import nearest_rows
from .routes import Lookup

type Samples = dict[str, list[float] | None]

_SAME_PLACE = 1e-11  # Of the largest coordinate.
_ROUND_OFF = 16 * np.finfo(float).eps


def node_signature(graph: NodeGraph) -> NDArray[np.float64]:
    """For each owned node: its position, the mean position of its neighbours, and its mass."""
    centres = [graph.neighbour_mean(axis) for axis in graph.points.T]
    return np.column_stack([graph.points[: graph.owned], *centres, graph.mass[: graph.owned]])


def match_nodes(saved: NDArray[np.float64], graph: NodeGraph) -> Lookup:
    """Takes the values of the owned nodes from arrays that the ranks share as they do `saved`."""
    comm, ours = graph.comm, node_signature(graph)
    if (count := int(total(comm, [len(saved)])[0])) != graph.global_size:
        raise InputError(f"is from another mesh: it has {count} nodes, not {graph.global_size}.")
    other_cells = InputError("is from another mesh: it has as many nodes, but other cells.")
    extent = largest(comm, [abs(ours[:, :3]).max(initial=0.0)])[0]
    # The neighbours tell apart the nodes on the two sides of a slit.
    weights = np.repeat([1.0, 0.1], 3)
    rows = nearest_rows(comm, saved[:, :6] * weights, ours[:, :6] * weights, _SAME_PLACE * extent)
    if on_any(comm, (rows < 0).any()):
        raise other_cells
    lookup = Lookup(comm, len(saved), rows)
    gaps, masses = lookup(saved) - ours, abs(ours[:, 6])
    # The smallest cells are no larger than that reach, so each node is held to its own size too.
    sizes, noise = masses ** (1 / graph.space.mesh.topology.dim), _ROUND_OFF * extent
    moved = np.linalg.norm(gaps[:, :6] * weights, axis=1) > 1e-3 * sizes + noise
    resized = abs(gaps[:, 6]) * sizes > (1e-6 * sizes + noise) * masses
    if on_any(comm, not lookup.each_once or (moved | resized).any()):
        raise other_cells
    return lookup


def degree_of(graph: NodeGraph) -> int:
    return int(graph.space.ufl_element().degree)


def check_degree(graph: NodeGraph, header: dict[str, Any]) -> None:
    if (saved := header["degree"]) != (ours := degree_of(graph)):
        raise InputError(f"has elements of degree {saved}, not {ours}.")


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
