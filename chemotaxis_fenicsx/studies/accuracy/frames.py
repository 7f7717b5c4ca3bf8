"""The error of the frames that a run has saved."""

from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from ...parallel import collectively, on_root
from ...plots.recording import Recording
from .snapshots import Points, Reader, Snapshot, random_weights, relative_norms

_MOST_FRAMES, _MOST_POINTS = 12, 4000


class Frames:
    """Some frames after the first. Rank 0 reads them. `times` ends with `end`, frame or not."""

    def __init__(self, series: Path, end: float, comm: MPI.Comm) -> None:
        self._comm, self._numbers = comm, list[int]()
        self.times = on_root(comm, lambda: self._choose(series, end))

    def _choose(self, series: Path, end: float) -> list[float]:
        if series.exists():
            self._recording = recording = Recording(series)
            inside = (recording.times > 0) & (recording.times < end * (1 - 1e-9))
            self._numbers = [n for n in recording.evenly(_MOST_FRAMES + 1) if inside[n]]
        return [*(float(self._recording.times[n]) for n in self._numbers), end]

    def errors(self, truths: list[Snapshot], names: list[str], degree: int) -> list[list[float]]:
        """By time and field, for all times but the end."""
        found, grid, reader = [], None, None
        for count, truth in enumerate(truths[:-1]):
            with collectively(self._comm):
                frame = (
                    self._recording.frame(self._numbers[count]) if self._comm.rank == 0 else None
                )
            if self._comm.bcast(frame is not None and frame.grid is not grid):
                grid = frame and frame.grid
                cells, weights, points = _sample(grid, degree, truth)
                reader = Reader(points)
            assert reader is not None
            values = np.empty((0, len(names)))
            if frame is not None:
                values = np.transpose([(frame.fields[n][cells] * weights).sum(1) for n in names])
            exact = reader(truth)
            found.append(relative_norms(truth, points.weights, values - exact, exact).tolist())
        return found


def _sample(grid: Any, degree: int, truth: Snapshot) -> tuple[Any, Any, Points]:
    """The corners of some cells, and a point in each. Above degree 1, a frame is right only at its
    nodes."""
    if grid is None:
        return None, None, Points(np.empty((0, 3)), np.empty(0))
    chosen = np.linspace(0, len(grid.cells), _MOST_POINTS, endpoint=False).astype(int)
    cells = grid.cells[chosen]
    weights = random_weights(*cells.shape)
    if degree > 1:
        nearest = weights == weights.max(axis=1, keepdims=True)
        weights = 1e-6 * weights + (1 - 1e-6) * nearest
    corners = grid.points[cells] / truth.stretch
    places = (weights[:, None] @ corners)[:, 0]
    return cells, weights, Points(places, truth.symmetry.volumes(corners))
