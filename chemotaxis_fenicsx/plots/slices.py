"""Views of a volume: three planes through a peak."""

import numpy as np

from .frames import ROUND_OFF, Array, Cells, Frame, Grid
from .scales import is_constant
from .view import ACROSS, AXES, View, Viewer, labels_along

# With the corners beyond the plane first: the edges that it cuts, in turn, by their number less 1.
_CUT_EDGES = np.array(
    [
        [(0, 1), (0, 2), (0, 3), (0, 3)],
        [(0, 2), (0, 3), (1, 3), (1, 2)],
        [(0, 3), (1, 3), (2, 3), (2, 3)],
    ]
)
# A plane that only grazes the domain moves inwards, until it cuts this share of the widest cut.
_LEAST_CUT = 0.2


def slice_viewer(frame: Frame) -> Viewer:
    """Through the peak of the first field that has one, or else through the middle."""
    grid, middle = frame.grid, frame.grid.bounds.mean(axis=0)
    varied = (v for v in frame.fields.values() if not is_constant(v.min(), v.max()))
    node = int(next(varied, -np.linalg.norm(grid.points - middle, axis=1)).argmax())
    peak = grid.points[node]
    outwards = np.where(grid.around(node).mean(axis=(0, 1)) < peak, 1, -1)
    planes = []
    for axis in (2, 1, 0):
        levels = np.linspace(peak[axis], middle[axis], 9)
        areas = np.array([_slice(grid, axis, at, outwards[axis]).areas().sum() for at in levels])
        planes.append((axis, levels[(areas >= _LEAST_CUT * areas.max()).argmax()], outwards[axis]))
    return lambda grid: [_slice(grid, *plane) for plane in planes]


def _slice(grid: Grid, axis: int, level: float, outwards: int) -> View:
    # Nodes in the plane count as beyond it, so a face in the plane is cut once, by its inner cell.
    distances = outwards * (grid.points[:, axis] - level)
    distances[abs(distances) <= ROUND_OFF * grid.extent.max()] = 0
    flat, crossings = grid.points[:, ACROSS[axis]], _Crossings(grid.cells, distances)
    points = crossings.of(flat)

    def mesh_lines() -> Array:
        corners = _Crossings(grid.mesh_cells, distances).of(flat).reshape(-1, 4, 2)
        lines = np.stack([corners, np.roll(corners, 1, axis=1)], axis=2).reshape(-1, 2, 2)
        return lines[(lines[:, 0] != lines[:, 1]).any(axis=1)]

    triangles = np.arange(len(points)).reshape(-1, 4)[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
    shown = round(level, 3 - int(np.floor(np.log10(grid.extent[axis]))))
    caption = f"{AXES[axis]} = {shown:z.10g}".replace("-", "\N{MINUS SIGN}")
    window = grid.bounds[:, ACROSS[axis]]
    return View(points, triangles, window, labels_along(axis), mesh_lines, caption, crossings.of)


class _Crossings:
    """The four points, of which two may coincide, where a plane meets the edges of each cell."""

    def __init__(self, cells: Cells, distances: Array) -> None:
        is_beyond = distances >= 0
        counts = is_beyond[cells].sum(axis=1)
        is_cut = (counts > 0) & (counts < 4)
        cut = np.take_along_axis(cells[is_cut], (~is_beyond[cells[is_cut]]).argsort(axis=1), axis=1)
        ends = cut[np.arange(len(cut))[:, None, None], _CUT_EDGES[counts[is_cut] - 1]]
        self._from, self._to = ends.reshape(-1, 2).T
        self._shares = distances[self._from] / (distances[self._from] - distances[self._to])

    def of(self, values: Array) -> Array:
        return values[self._from] + ((values[self._to] - values[self._from]).T * self._shares).T
