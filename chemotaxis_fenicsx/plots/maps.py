"""Fields as colours: on a flat domain, a surface, a network, or slices of a volume."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D

from .colours import add_bar, add_image, packed_colours
from .frames import Array, Frame, Grid
from .layout import Block, Box, Layout, Size, layout_of_maps, legible
from .page import Page
from .raster import Raster
from .scales import Scale, field_scale
from .sheet import Pixels, Scales, Sheet
from .ticks import mark, room_for
from .view import View, Viewer

# In a vector file, a mesh of more lines than this is stored as pixels.
_MOST_LINES = 2000
_SHORTEST_LINE = 0.5  # Points.
_CLOSE_UP = 1.45  # Inches.


@dataclass(frozen=True)
class _Panel:
    name: str
    view: int
    scale: Scale
    axes: Axes
    image: AxesImage
    mesh: Line2D | None


class Maps(Sheet):
    """Rasters are kept for as long as the frames share their grid."""

    def __init__(self, size: Size, dpi: float, viewer: Viewer) -> None:
        super().__init__(Page(size, dpi))
        self._dpi, self._viewer = dpi, viewer
        self._panels: list[_Panel] = []
        self._grid: Grid | None = None
        self._views: list[View] = []
        self._rasters: dict[tuple[int, tuple[int, int]], Raster] = {}

    def add(
        self, block: Block, views: dict[int, View], name: str, scale: Scale, mesh: bool
    ) -> None:
        """Panels with one colour bar, for some of the viewer's views by their numbers."""
        for box, (number, view) in zip(block.panels, views.items(), strict=True):
            axes = self.page.panel(box, ", ".join(filter(None, (name, view.caption))))
            image, lines = add_image(axes, scale, view.window), None
            _mark_lengths(axes, box, view)
            if mesh:
                (lines,) = axes.plot([], [], "w", alpha=0.7, scalex=False, scaley=False)
                lines.set_snap(False)
            self._panels.append(_Panel(name, number, scale, axes, image, lines))
            self.moving += [*([lines] if lines else []), *axes.spines.values()]
        add_bar(self.page, block.bar, image, scale, name)

    def _fill(self, frame: Frame, pixels: Pixels | None) -> None:
        if frame.grid is not self._grid:
            self._enter(frame.grid)
        for panel in self._panels:
            values, box = frame.fields[panel.name], np.array(panel.axes.bbox.bounds)
            if pixels is None:
                columns, rows = np.ceil(box[2:] * self._dpi / self.page.dpi - 1e-6).astype(int)
                sampled = self._sample(panel.view, (rows, columns), values)
                panel.image.set_data(np.maximum(sampled, panel.scale.low))
            else:
                left, bottom, columns, rows = box.round().astype(int)
                sampled = self._sample(panel.view, (rows, columns), values)
                region = pixels[::-1][bottom : bottom + rows, left : left + columns]
                region[:] = packed_colours(panel.scale, sampled)

    def _enter(self, grid: Grid) -> None:
        self._grid, self._views, self._rasters = grid, self._viewer(grid), {}
        meshed = {panel.view for panel in self._panels if panel.mesh}
        lines = {number: self._views[number].mesh_lines() for number in meshed}
        for panel in self._panels:
            if panel.mesh:
                points = panel.axes.bbox.size / self._views[panel.view].extent * 72 / self.page.dpi
                _set_lines(panel.mesh, lines[panel.view], points)

    def _sample(self, number: int, shape: tuple[int, int], values: Array) -> Array:
        view = self._views[number]
        if (number, shape) not in self._rasters:
            self._rasters[number, shape] = view.raster(shape)
        return self._rasters[number, shape].sample(view.from_nodes(values))


def maps(grid: Grid, viewer: Viewer, scales: Scales, mesh: bool, width: float, dpi: float) -> Maps:
    """A colour bar for each field, which its views share."""
    views = viewer(grid)
    rooms = _axis_room(views), room_for(list(scales.values()))
    layout, sizes = layout_of_maps([view.extent for view in views], len(scales), rooms, width)
    size, blocks = layout.place([sizes] * len(scales))
    sheet = Maps(size, dpi, viewer)
    for block, (name, scale) in zip(blocks, scales.items(), strict=True):
        sheet.add(block, dict(enumerate(views)), name, scale, mesh)
    return sheet


def magnified_maps(
    frame: Frame, views: list[View], log: bool | None, mesh: bool, dpi: float
) -> Maps:
    """A row for each field. Each view has a scale of its own, and all but the first the mesh."""
    sizes = [[legible(_CLOSE_UP * view.extent / view.extent.max())] for view in views]
    layout = Layout(len(views), _axis_room(views), "below", has_heading=True)
    size, blocks = layout.place(sizes * len(frame.fields))
    sheet, places = Maps(size, dpi, lambda _: views), iter(blocks)
    for name, values in frame.fields.items():
        mean = frame.grid.mean_size(values)
        for number, view in enumerate(views):
            seen = view.from_nodes(values)
            scale = field_scale(seen.min(), seen.max(), [mean], log)
            sheet.add(next(places), {number: view}, name, scale, mesh or number > 0)
    return sheet


def _set_lines(mesh: Line2D, lines: Array, points_a_unit: Array) -> None:
    """Fine cells get thin lines, and the finest none, or they would whiten the colours."""
    lengths = np.linalg.norm((lines[:, 1] - lines[:, 0]) * points_a_unit, axis=1)
    is_shown = lengths > _SHORTEST_LINE
    apart = np.pad(lines[is_shown], ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)
    mesh.set_data(*apart.reshape(-1, 2).T)
    mesh.set_rasterized(len(apart) > _MOST_LINES)
    if len(apart):
        mesh.set_linewidth(min(float(np.median(lengths[is_shown])) / 12, 0.35))


def _axis_room(views: Sequence[View]) -> float:
    return room_for([Scale(*view.window[:, 1]) for view in views])


def _mark_lengths(axes: Axes, box: Box, view: View) -> None:
    inches = np.array([box.width, box.height])
    stretches = inches / view.extent / (inches / view.extent).min()
    for n, axis in enumerate((axes.xaxis, axes.yaxis)):
        stretch = float(f"{stretches[n]:.2g}")
        note = f"stretched {stretch:g}\N{MULTIPLICATION SIGN}" if stretch > 1 else ""
        mark(axis, Scale(*view.window[:, n]), view.labels[n], inches[n], note)
