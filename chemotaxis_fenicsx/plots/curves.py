"""Fields on an interval, as curves."""

import numpy as np

from .frames import Array, Frame, Grid
from .layout import Block, Size, layout_of_graphs
from .page import CURVE_COLOUR, Page
from .scales import Scale
from .sheet import Pixels, Scales, Sheet
from .ticks import mark, room_for


def curve_of(grid: Grid, values: Array) -> tuple[Array, Array]:
    """From left to right, with NaN for the value in a gap of the mesh."""
    x = grid.points[:, 0]
    cells = np.take_along_axis(grid.cells, x[grid.cells].argsort(axis=1), axis=1)
    nodes = cells[x[cells[:, 0]].argsort()].ravel()
    x, values = x[nodes], values[nodes]
    gaps = 2 + 2 * np.flatnonzero(x[2::2] - x[1:-1:2] > 1e-6 * (x[1::2] - x[::2])[1:])
    return np.insert(x, gaps, (x[gaps - 1] + x[gaps]) / 2), np.insert(values, gaps, np.nan)


def vertices_of(grid: Grid) -> Array:
    return np.unique(grid.points[grid.mesh_cells, 0])


class Curves(Sheet):
    """With `mesh`, marks along the x axis show the ends of the cells."""

    def __init__(self, grid: Grid, scales: Scales, mesh: bool, width: float, dpi: float) -> None:
        scales = {name: scale.padded() for name, scale in scales.items()}
        room = room_for(list(scales.values()))
        size, self._blocks = self._layout(len(scales), room, width)
        super().__init__(Page(size, dpi))
        self._curves, self._marks, length = {}, [], Scale(*grid.bounds[:, 0])
        for ([box, *_], _), (name, scale) in zip(self._blocks, scales.items(), strict=True):
            axes = self.page.panel(box)
            axes.set(yscale="log" if scale.is_log else "linear")
            axes.set(xlim=(length.low, length.high), ylim=(scale.low, scale.high))
            mark(axes.xaxis, length, "x", box.width)
            mark(axes.yaxis, scale, name, box.height)
            (self._curves[name],) = axes.plot([], [], color=CURVE_COLOUR, linewidth=1.3)
            if mesh:
                place = axes.get_xaxis_transform()
                self._marks += axes.plot([], [], "k|", ms=4, mew=0.4, transform=place)
        self.moving += [*self._curves.values(), *self._marks]

    def _layout(self, count: int, room: float, width: float) -> tuple[Size, list[Block]]:
        return layout_of_graphs(count, room, width, has_heading=True)

    def _fill(self, frame: Frame, pixels: Pixels | None) -> None:
        for name, curve in self._curves.items():
            curve.set_data(*curve_of(frame.grid, frame.fields[name]))
        for marks in self._marks:
            x = vertices_of(frame.grid)
            marks.set_data(x, np.full(len(x), 0.015))
