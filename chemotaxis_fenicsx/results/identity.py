"""Recognises a mesh and a model again, whatever the numbering, partition or version of UFL.

These signatures are stored in checkpoints: to change one is to change the format. Messages go
on from "The checkpoint PATH".
"""

from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from ..errors import InputError
from ..fem.data import switches_in_space
from ..fem.fingerprint import Samples, probe_values
from ..fem.unknowns import Unknowns
from ..meshes.lineage import Refined, cell_points
from ..parallel import largest, on_any, total
from ..routes import Lookup, Routes, fetch
from ..simulation import Simulation, solution_of
from .matching import nearest_rows

_SAME_PLACE = 1e-11  # Of the largest coordinate.
_ROUND_OFF = 16 * np.finfo(float).eps


def node_signature(graph: Unknowns) -> NDArray[np.float64]:
    """For each owned node: its position, the mean position of its neighbours, and its volume."""
    centres = [graph.neighbour_mean(axis) for axis in graph.points.T]
    return np.column_stack(
        [graph.points[: graph.owned], *centres, graph.norm_weights * graph.volume]
    )


def match_nodes(saved: NDArray[np.float64], graph: Unknowns) -> Lookup:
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


def match_cells(
    comm: MPI.Comm, cells: NDArray[np.int64], vertices: NDArray[np.float64], mesh: Mesh
) -> tuple[NDArray[np.int64], NDArray[np.intp]]:
    """For each saved cell: its global number in `mesh`, and which saved corner each there is."""
    our_cells, our_vertices = Refined.whole(mesh).arrays()
    counts = total(comm, [len(cells), len(our_cells), len(vertices), len(our_vertices)])
    lead = "is from another mesh: it was adapted from one with"
    for (old, new), what in zip(counts.reshape(2, 2), ("cells", "vertices"), strict=True):
        if old != new:
            raise InputError(f"{lead} {old:.0f} {what}, not {new:.0f}.")
    other_cells = InputError(f"{lead} other cells.")
    if (cells.shape[1], vertices.shape[1]) != (our_cells.shape[1], our_vertices.shape[1]):
        raise other_cells
    ours, saved = cell_points(mesh), np.zeros((*cells.shape, 3))
    for corner, column in enumerate(cells.T):
        saved[:, corner, : vertices.shape[1]] = fetch(comm, vertices, column)
    extent = largest(comm, [abs(ours).max(initial=0.0)])[0]
    numbers = nearest_rows(comm, ours.mean(axis=1), saved.mean(axis=1), _SAME_PLACE * extent)
    if on_any(comm, (numbers < 0).any()):
        raise other_cells
    lookup = Lookup(comm, len(ours), numbers)
    gaps = np.linalg.norm(lookup(ours)[:, :, None] - saved[:, None], axis=3)
    order, gaps = gaps.argmin(axis=2), np.sort(gaps, axis=2)
    allowed = np.minimum(_SAME_PLACE * extent, 1e-6 * gaps[..., 1] + _ROUND_OFF * extent)
    # Cells in the same places may be joined in another way. Then a vertex has two partners.
    pairs = np.stack([lookup(our_cells), np.take_along_axis(cells, order, axis=1)], axis=2)
    pairs = np.unique(pairs.reshape(-1, 2), axis=0)
    pairs = np.unique(Routes(comm, pairs[:, 0] % comm.size).send(pairs), axis=0)
    rejoined = (np.diff(pairs[:, 0]) == 0).any()
    if on_any(comm, rejoined or not lookup.each_once or (gaps[..., 0] > allowed).any()):
        raise other_cells
    return numbers, order


def degree_of(graph: Unknowns) -> int:
    return int(graph.space.ufl_element().degree)


def check_space(graph: Unknowns, header: dict[str, Any]) -> None:
    """Refuse other elements or seams. Before format 3, only the nodes told of the seams."""
    if (saved := header["degree"]) != (ours := degree_of(graph)):
        raise InputError(f"has elements of degree {saved}, not {ours}.")
    if header["symmetry"] != graph.symmetry.name:
        raise InputError(f"is from another model: its symmetry is {header['symmetry'] or 'none'}.")
    if (axes := header.get("periodic", graph.periodic)) != graph.periodic:
        names = " and ".join("xyz"[axis] for axis in axes) or "no axis"
        raise InputError(f"is from another mesh: it is periodic along {names}.")


def check_model(sim: Simulation, header: dict[str, Any], version: int) -> None:
    """Refuse a simulation whose model is not that of a checkpoint's header."""
    fields, saved = header["fields"], header["model"]
    if sorted(fields) != sorted(sim.fields):
        raise InputError(f"is from another model: it has the fields {', '.join(fields)}.")
    ours, noise = solution_of(sim).problem.fingerprint.at(header["time"]), dict[str, Any]()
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
    for terms in solution_of(sim).equations.terms:
        named = {"time_scale": terms.time_scale, "diffusion": terms.diffusion[0]}
        keys = {
            f"{k} of {terms.name}": p for k, p in (named | {"reaction": terms.reaction}).items()
        }
        for other, chi in terms.taxis.items():
            keys[f"sensitivity of {terms.name} to {solution_of(sim).equations.names[other]}"] = chi
        samples |= {k: None for k, p in keys.items() if any(map(switches_in_space, p.data))}
    return samples, noise
