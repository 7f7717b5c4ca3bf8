"""How many nodes and levels a mesh may have."""

import math
from contextlib import suppress
from pathlib import Path

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from ..cgroups import memory_left
from ..meshes.lineage import Refined, cell_points
from ..meshes.parts import bounds
from ..parallel import largest
from ..settings import Settings


class MeshLimit(Exception):
    """The mesh cannot be made as fine as it should be. The message says why, and what to do."""


def free_memory() -> float:
    """The bytes that this machine, or this job's part, can still give. Infinity if unknown."""
    free = math.inf
    with suppress(OSError, ValueError, IndexError):
        free = 1024.0 * int(Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0])
    return min(free, memory_left())


class Limits:
    def __init__(self, whole: Refined, settings: Settings, fields: int, periodic: bool) -> None:
        mesh, self._settings = whole.given, settings
        self._comm, dimension = mesh.comm, mesh.topology.dim
        machine = mesh.comm.Split_type(MPI.COMM_TYPE_SHARED)
        self._ranks_here = machine.size
        machine.Free()
        # A generous bound on the peak, with the old mesh, the new one, and a factorisation alive.
        nodes_a_cell = math.comb(settings.degree + dimension, dimension)
        self._bytes_a_node = (1500, 5000, 20_000)[dimension - 1] + 300 * fields * nodes_a_cell
        low, high, near = bounds(mesh)
        # Finer than this, round-off would spoil the shapes of cells or the pairs on a seam.
        finest = max(1e-12 * abs(np.array([low, high])).max(), 10 * near.max() * periodic)
        sizes = np.ptp(cell_points(mesh), axis=1).max(axis=1, initial=0.0)
        self._resolvable = np.floor(np.log2(sizes / finest)).clip(0, 40).astype(np.int64)

    def levels(self, refined: Refined) -> NDArray[np.int64]:
        """The most halvings of its root's volume that each cell may have."""
        halvings = np.minimum(refined.from_roots(self._resolvable), self._settings.max_levels)
        return refined.mesh.topology.dim * halvings

    def too_deep(self, refined: Refined, stuck: NDArray[np.bool_]) -> MeshLimit:
        """The limit at the cells that are `stuck`."""
        most = self._settings.max_levels
        resolvable = refined.from_roots(self._resolvable)[stuck]
        if largest(self._comm, [resolvable.max(initial=0)])[0] > most:
            return MeshLimit(f"cells would be halved over max_levels = {most} times. Raise it")
        return MeshLimit("cells would be too small for the precision of their coordinates")

    def nodes(self) -> tuple[int, MeshLimit]:
        """The most nodes that a new mesh may have, and the limit that says so."""
        (least,) = -largest(self._comm, [-free_memory() / self._ranks_here])
        fitting, most = least * self._comm.size / self._bytes_a_node, self._settings.max_nodes
        if fitting < most:
            cause = f"it would have over {int(fitting):,} nodes, which may not fit in memory"
            return int(fitting), MeshLimit(f"{cause}. Use more machines, or a larger adapt")
        return most, MeshLimit(
            f"it would have over max_nodes = {most:,} nodes. Raise that, or the tolerance adapt"
        )
