"""The fields at one time, as values at the corners of simplices."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from ..fem.elements import pieces
from ..fem.pieces import as_linear_pieces
from ..simulation import Simulation

type Array = NDArray[np.float64]
type Cells = NDArray[np.intp]

# Lengths below this share of the domain are round-off.
ROUND_OFF = 1e-12


@dataclass(frozen=True, eq=False)
class Grid:
    """Simplices in space. A point may be listed twice, as it is where two ranks meet."""

    points: Array
    cells: Cells
    box: Array | None = None  # Bounds that it shares with the other frames of a domain that grows.

    @property
    def dimension(self) -> int:
        return self.cells.shape[1] - 1

    @cached_property
    def bounds(self) -> Array:
        """The lower and the upper corner of the bounding box."""
        if self.box is not None:
            return self.box
        return np.array([(axis.min(), axis.max()) for axis in self.points.T]).T

    @property
    def extent(self) -> Array:
        return self.bounds[1] - self.bounds[0]

    @property
    def flat_axes(self) -> list[int]:
        """Those along which the grid has no extent."""
        return np.flatnonzero(self.extent <= ROUND_OFF * self.extent.max()).tolist()

    @property
    def is_interval(self) -> bool:
        return self.flat_axes == [1, 2]

    @cached_property
    def _shares(self) -> Array:
        edges = self.points[self.cells[:, 1:]] - self.points[self.cells[:, :1]]
        volumes = np.sqrt(abs(np.linalg.det(edges @ edges.transpose(0, 2, 1))))
        weights = np.repeat(volumes, self.dimension + 1)
        return np.bincount(self.cells.ravel(), weights, len(self.points)) / weights.sum()

    def mean_size(self, values: Array) -> float:
        """The mean of |values| over the domain."""
        return float((self._shares * abs(values)).sum())

    def around(self, node: int) -> Array:
        """The corners of the cells that touch a node."""
        return self.points[self.cells[(self.cells == node).any(axis=1)]]

    @cached_property
    def mesh_cells(self) -> Cells:
        """The cells of the solver. Above degree 1, each is a run of consecutive `cells`."""
        for degree in (4, 3, 2):
            whole = self._joined(degree if self.dimension == 3 else 2 * degree)
            if whole is not None:
                return whole
        return self.cells

    def _joined(self, cuts: int) -> Cells | None:
        if len(self.cells) % cuts**self.dimension:
            return None
        pattern = pieces(self.dimension, cuts).reshape(-1, self.dimension + 1) / cuts
        runs = self.cells.reshape(-1, len(pattern))
        whole, some = runs[:, pattern.argmax(axis=0)], slice(None, None, 1 + len(runs) // 50)
        corners = self.points[whole[some]]
        misfit = abs(pattern @ corners - self.points[runs[some]]).max(axis=(1, 2))
        if (misfit > 1e-3 * np.ptp(corners, axis=1).max(axis=1)).any():
            return None
        # Equal intervals look like pieces, but only a cell's inner nodes come after both its ends.
        if self.dimension == 1 and (runs[:, 1:-1].min(axis=1) < whole.max(axis=1)).all():
            return None
        return whole


@dataclass(frozen=True, eq=False)
class Frame:
    time: float
    grid: Grid
    fields: Mapping[str, Array]
    symmetry: str | None = None
    parts: int = 1  # The ranks that it was joined from.


def edges_of(cells: Cells) -> Cells:
    """Each edge once, as a pair of nodes."""
    ends = cells[:, list(combinations(range(cells.shape[1]), 2))].reshape(-1, 2)
    count = cells.max(initial=0) + 1
    return np.column_stack(np.divmod(np.unique(ends.min(axis=1) * count + ends.max(axis=1)), count))


def joined_grid(parts: Sequence[Grid]) -> Grid:
    starts = np.cumsum([0, *(len(part.points) for part in parts[:-1])])
    cells = [part.cells + start for part, start in zip(parts, starts, strict=True)]
    return Grid(np.concatenate([part.points for part in parts]), np.concatenate(cells))


def joined_fields(parts: Sequence[Mapping[str, Array]]) -> dict[str, Array]:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def joined(parts: Sequence[Frame]) -> Frame:
    grid = joined_grid([part.grid for part in parts])
    return Frame(
        parts[0].time,
        grid,
        joined_fields([part.fields for part in parts]),
        parts[0].symmetry,
        len(parts),
    )


def welded(frame: Frame) -> Frame:
    """With one point where ranks meet. The sides of a slit stay apart if their values differ."""
    if frame.parts == 1:
        return frame
    grid, values = frame.grid, np.array([*frame.fields.values()])
    sizes = np.maximum(abs(values).max(axis=1, keepdims=True), 1e-300)
    keys = np.rint(np.vstack([grid.points.T / abs(grid.points).max() * 1e13, values / sizes * 1e9]))
    _, kept, numbers = np.unique(keys + 0.0, axis=1, return_index=True, return_inverse=True)
    grid = replace(grid, points=grid.points[kept], cells=numbers[grid.cells])
    return Frame(
        frame.time, grid, dict(zip(frame.fields, values[:, kept], strict=True)), frame.symmetry
    )


def own_part(sim: Simulation) -> Frame:
    """The cells that this rank owns. The call is collective."""
    points, cells, arrays = as_linear_pieces(sim.fields, sim.stretch)
    used, renumbered = np.unique(cells, return_inverse=True)
    grid = Grid(points[used], renumbered.reshape(cells.shape))
    return Frame(sim.t, grid, {name: values[used] for name, values in arrays.items()}, sim.symmetry)
