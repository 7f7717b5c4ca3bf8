"""A run with polar or spherical symmetry: each field over the radius, and on the disk."""

import numpy as np

from .colours import add_bar, add_image, packed_colours
from .curves import Curves, curve_of
from .frames import Array, Frame, Grid
from .layout import Block, Layout, Size
from .scales import Scale
from .sheet import Pixels, Scales
from .ticks import mark, room_for

_SIDE = 1.9  # Inches.


class CurvesAndDisks(Curves):
    """A row for each field. For a ball, the disk is the section through its centre."""

    def __init__(self, grid: Grid, scales: Scales, mesh: bool, width: float, dpi: float) -> None:
        self._reach, self._scales, self._dpi = grid.bounds[1, 0], scales, dpi
        super().__init__(grid, scales, mesh, width, dpi)
        window, self._images = self._reach * np.array([[-1.0, -1.0], [1.0, 1.0]]), {}
        for ((_, box), bar), (name, scale) in zip(self._blocks, scales.items(), strict=True):
            axes = self.page.panel(box)
            self._images[name] = image = add_image(axes, scale, window)
            for axis, label in ((axes.xaxis, "x"), (axes.yaxis, "y")):
                mark(axis, Scale(-self._reach, self._reach), label, box.width)
            add_bar(self.page, bar, image, scale, name)
            self.moving += axes.spines.values()

    def _layout(self, count: int, room: float, width: float) -> tuple[Size, list[Block]]:
        room = max(room, room_for([Scale(-self._reach, self._reach)]))
        layout = Layout(1, room, "right", room_for(list(self._scales.values())), has_heading=True)
        across = max(width - layout.outline([(0, 0), (_SIDE, _SIDE)])[0], _SIDE)
        return layout.place([[(min(across, 1.6 * _SIDE), _SIDE), (_SIDE, _SIDE)]] * count)

    def _fill(self, frame: Frame, pixels: Pixels | None) -> None:
        super()._fill(frame, pixels)
        for name, image in self._images.items():
            scale = self._scales[name]
            if pixels is None:
                count = round(_SIDE * self._dpi)
                image.set_data(np.maximum(self._disk(frame, name, count, count), scale.low))
            else:
                left, bottom, columns, rows = np.round(image.axes.bbox.bounds).astype(int)
                region = pixels[::-1][bottom : bottom + rows, left : left + columns]
                region[:] = packed_colours(scale, self._disk(frame, name, rows, columns))

    def _disk(self, frame: Frame, name: str, rows: int, columns: int) -> Array:
        y, x = ((2 * np.arange(count) + 1) / count - 1 for count in (rows, columns))
        radii = self._reach * np.hypot(x, y[:, None])
        return np.interp(radii, *curve_of(frame.grid, frame.fields[name]), np.nan, np.nan)
