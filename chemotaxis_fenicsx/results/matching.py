"""Finds the nearest of many points, when no rank may hold them all."""

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from ..parallel import collectively, total
from ..routes import Routes

# A unit vector to which no grid is square, so that slabs can be cut anywhere.
_ACROSS = np.sqrt([1 / np.pi, 1 / np.e, 1 - 1 / np.pi - 1 / np.e])
_SAMPLES_PER_RANK = 128


def nearest_rows(
    comm: MPI.Comm, points: NDArray[np.float64], queries: NDArray[np.float64], reach: float
) -> NDArray[np.int64]:
    """For each query, the global row of the nearest point, or -1 if none is within `reach`.

    Each rank has the next rows of `points`, and searches one slab of space. The first three
    columns are a position. Any others only add to the distance.
    """
    from scipy.spatial import KDTree

    heights = points[:, :3] @ _ACROSS
    cuts = _even_cuts(comm, heights)
    # A point near a cut goes to the slabs on both sides.
    low, high = (np.searchsorted(cuts, heights + side * 2 * reach) for side in (-1, 1))
    rows = np.repeat(np.arange(len(points)), high - low + 1)
    offered = Routes(comm, low[rows] + np.arange(len(rows)) - np.searchsorted(rows, rows))
    numbers = offered.send(rows + sum(comm.allgather(len(points))[: comm.rank]))
    candidates = offered.send(points[rows])
    asking = Routes(comm, np.searchsorted(cuts, queries[:, :3] @ _ACROSS))
    asked = asking.send(queries)
    with collectively(comm):
        _, found = KDTree(candidates).query(asked, distance_upper_bound=reach)
    return asking.answer(np.append(numbers, -1)[found])


def _even_cuts(comm: MPI.Comm, heights: NDArray[np.float64]) -> NDArray[np.float64]:
    """Heights that leave about as many points to each rank."""
    stride = max(int(total(comm, [len(heights)])[0]) // (_SAMPLES_PER_RANK * comm.size), 1)
    drawn = np.random.default_rng(comm.rank).choice(heights, -(-len(heights) // stride))
    samples = np.sort(np.concatenate(comm.allgather(drawn)))
    return samples[np.arange(1, comm.size) * len(samples) // comm.size]
