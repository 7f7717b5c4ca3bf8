"""Finds a peak that is narrower than a pixel, and views a flat domain in steps towards it."""

import numpy as np

from .frames import Array, Cells, Frame, Grid, edges_of
from .scales import is_constant
from .view import ACROSS, View, labels_along

# A cell is far smaller than a pixel if it is below this share of the domain.
_UNSEEN = 2e-4
# The last panel reaches about this many of the cells at the peak to each side.
_CELLS_SHOWN = 16


def close_ups(frame: Frame) -> list[View]:
    """Two or three ever closer views, or none if every peak can be seen."""
    grid = frame.grid
    if grid.dimension != 2 or not grid.flat_axes:
        return []
    whole = grid.extent.max() / 2
    unseen = [
        values
        for values in frame.fields.values()
        if _cell_at_peak(grid, values) < _UNSEEN * 2 * whole
        and not is_constant(values.min(), values.max())
    ]
    if not unseen:
        return []
    lead = max(unseen, key=lambda values: values.max() / grid.mean_size(values))
    last = _CELLS_SHOWN * _cell_at_peak(grid, lead)
    reaches = np.geomspace(whole, last, 4 if whole > 1e3 * last else 3)[1:]
    return [_close_up(grid, int(lead.argmax()), reach, whole / reach) for reach in reaches]


def _cell_at_peak(grid: Grid, values: Array) -> float:
    """The width of the widest cell that touches the highest node."""
    return float(np.ptp(grid.around(int(values.argmax())), axis=1).max())


def _close_up(grid: Grid, peak: int, reach: float, gain: float) -> View:
    axis = grid.flat_axes[0]
    offsets = (grid.points - grid.points[peak])[:, ACROSS[axis]]

    def in_view(cells: Cells) -> Cells:
        corners = offsets[cells]
        return cells[((corners.min(axis=1) < reach) & (corners.max(axis=1) > -reach)).all(axis=1)]

    def mesh_lines() -> Array:
        cells = in_view(grid.mesh_cells)
        # Edges shorter than a few pixels would paint over the peak.
        return offsets[edges_of(cells[np.ptp(offsets[cells], axis=1).max(axis=1) > reach / 25])]

    nodes, renumbered = np.unique(in_view(grid.cells), return_inverse=True)
    right, up = labels_along(axis)
    return View(
        offsets[nodes],
        renumbered.reshape(-1, 3),
        np.array([[-reach, -reach], [reach, reach]]),
        (f"{right} from the peak", f"{up} from the peak"),
        mesh_lines,
        f"magnified {float(f'{gain:.2g}'):,.0f}\N{MULTIPLICATION SIGN}",
        lambda values: values[nodes],
    )
