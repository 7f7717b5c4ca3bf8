"""Draws frames with PyVista. `plots` runs this file as a script, in a process of its own.

It imports nothing from the package, because that would start MPI.
"""

import json
import math
import runpy
import sys
from collections.abc import Collection
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import pyvista
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image, ImageDraw, ImageFont

# VTK's own font has no Greek letters.
_FONT = Path(matplotlib.get_data_path(), "fonts/ttf/DejaVuSans.ttf")
_MARGIN = 1.3  # The width of a panel over that of the domain.
_ZOOM = runpy.run_path(str(Path(__file__).with_name("zoom.py")))


def _layout(count: int) -> tuple[int, int, int]:
    """The rows and columns of a grid of panels, and the width of each in pixels."""
    columns = count if count <= 3 else math.ceil(math.sqrt(count))
    return math.ceil(count / columns), columns, 640 if count <= 4 else 440


def _panel_size(grid: Any, count: int) -> list[int]:
    """In pixels. The panel of a flat domain that is wider than it is tall loses the spare rows."""
    width, (across, up, depth) = _layout(count)[2], np.ptp(grid.points, axis=0)
    spare = 0 if depth or up >= across else (1 - up / across) / _MARGIN
    return [width, round(width * (1 - spare))]


def _read(file: str) -> Any:
    grid = pyvista.read(file)
    if grid.n_points == 0:
        raise OSError(f"{file} is damaged")
    return grid


def _limits(grids: list[Any], name: str) -> list[tuple[float, float]]:
    """One range for all frames, unless a peak grows so much that it would hide the early ones."""
    ranges = np.array([(grid[name].min(), grid[name].max()) for grid in grids])
    if not 0 < 30 * ranges[0, 1] < ranges[:, 1].max():
        ranges[:] = ranges[:, 0].min(), ranges[:, 1].max()
    margins = np.where(np.ptp(ranges) > 1e-6 * abs(ranges).max(), 0, abs(ranges).max() / 100 or 1)
    return [(low - margins, high + margins) for low, high in ranges]


def _cells(grid: Any) -> Any:
    return grid.cell_connectivity.reshape(grid.n_cells, -1)


def _log_limits(grids: list[Any], name: str) -> tuple[float, float] | None:
    """One range for all frames, if a linear scale would show nothing of the highest."""
    grid = max(grids, key=lambda grid: grid[name].max())
    field = np.asarray(grid.points), _cells(grid), np.asarray(grid[name])
    floor = _ZOOM["is_unseen"](*field) and _ZOOM["log_floor"](*field)
    return (floor, grid[name].max()) if floor else None


def _image(figure: Figure) -> Image.Image:
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def _draw_zoom(grid: Any, time: float) -> Image.Image | None:
    if grid.celltypes[0] != pyvista.CellType.TRIANGLE or np.ptp(grid.points[:, 2]):
        return None
    fields = {name: np.asarray(grid[name]) for name in grid.point_data}
    figure = _ZOOM["zoom_figure"](np.asarray(grid.points), _cells(grid), fields, time)
    return figure and _image(figure)


def _draw_curves(grid: Any, time: float, limits: dict[str, Any]) -> Image.Image:
    rows, columns, width = _layout(len(limits))
    size = (columns * width / 100, rows * width * 11 / 1600)
    figure = Figure(figsize=size, dpi=100, layout="constrained")
    cells = _cells(grid)
    for n, (name, (low, high)) in enumerate(limits.items(), 1):
        axes = figure.add_subplot(rows, columns, n)
        x, y = (
            np.pad(v[cells], ((0, 0), (0, 1)), constant_values=np.nan)
            for v in (grid.points[:, 0], grid[name])
        )
        axes.plot(x.ravel(), y.ravel(), solid_capstyle="round")
        margin = (high - low) / 20
        axes.set(title=f"{name} at t = {time:.4g}", xlabel="x", ylim=(low - margin, high + margin))
    return _image(figure)


def _draw_surfaces(
    plotter: Any, grid: Any, time: float, limits: dict[str, Any], logarithmic: Collection[str]
) -> Image.Image:
    is_volume = grid.celltypes[0] == pyvista.CellType.TETRA
    is_flat = np.ptp(grid.points[:, 2]) == 0
    shown = grid
    if is_volume:  # Slices on the boundary, or exactly through nodes, would come out torn.
        peak = grid.points[grid[next(iter(limits))].argmax()]
        inside = peak + 1e-3 * (grid.center - peak) + 1e-6 * grid.length
        shown = grid.slice_orthogonal(*inside).combine()
    shading = {"lighting": False} if is_flat else {"ambient": 0.5, "diffuse": 0.5}
    (rows, columns, _), (width, height) = _layout(len(limits)), plotter.window_size
    stretch = width / height
    sheet = Image.new("RGB", (columns * width, rows * height), "white")
    pen, font = ImageDraw.Draw(sheet), ImageFont.truetype(str(_FONT), 22)
    plotter.suppress_rendering = True
    if is_volume:
        hull = grid.extract_surface(algorithm="dataset_surface")
        plotter.add_mesh(hull, color="grey", opacity=0.12, name="hull")
    # The panels take turns in one window, since a window has room for only ten colour bars.
    for n, (name, (low, high)) in enumerate(limits.items()):
        plotter.suppress_rendering = True
        title = " "  # A colour bar is known by its title.
        if title in plotter.scalar_bars:
            plotter.remove_scalar_bar(title)
        digits = int(np.clip(np.log10(max(abs(low), abs(high)) / (high - low)) + 3, 3, 8))
        bar = {"title": title, "fmt": f"%.{digits}g", "position_x": 0.15, "width": 0.7}
        bar |= {"position_y": 0.02 * stretch, "height": 0.08 * stretch}
        bar |= {"label_font_size": 17, "n_labels": 3}
        style = {"scalars": name, "clim": (low, high), "scalar_bar_args": bar, **shading}
        painted, is_log = shown.copy(), name in logarithmic
        if is_log:
            painted[name] = np.maximum(painted[name], low)
        plotter.add_mesh(painted, name="field", line_width=4, log_scale=is_log, **style)
        plotter.renderer.enable_parallel_projection()
        if is_flat:
            plotter.view_xy()
            reach = np.ptp(grid.points, axis=0).max() / 2
        else:
            plotter.view_vector(_direction(grid))
            reach = np.linalg.norm(grid.points - grid.center, axis=1).max()
        plotter.camera.parallel_scale = _MARGIN * reach / stretch
        plotter.camera.SetWindowCenter(0, -0.05 * stretch)
        plotter.suppress_rendering = False
        plotter.render()
        left, top = n % columns * width, n // columns * height
        sheet.paste(Image.fromarray(plotter.screenshot(return_img=True)), (left, top))
        heading = f"{name} at t = {time:.4g}{', log scale' if is_log else ''}"
        pen.text((left + width / 2, top + 8), heading, "black", font, "ma")
    return sheet


def _direction(grid: Any) -> Any:
    """Look from above a corner, or face on if the domain is nearly a plane."""
    spreads, axes = np.linalg.eigh(np.cov(grid.points.T))
    return axes[:, 0] + (0.0, -0.05, 0.0) if spreads[0] < 1e-3 * spreads[1] else (1.0, 0.8, 0.7)


def main(frames: list[tuple[float, str]], picture: str) -> None:
    pyvista.global_theme.multi_samples = 0  # Without a graphics card it is very slow.
    pyvista.global_theme.anti_aliasing = None
    grids = [_read(file) for _, file in frames]
    if Path(picture).suffix != ".gif" and (zoom := _draw_zoom(grids[0], frames[0][0])):
        zoom.save(picture)
        return
    ranges = {name: _limits(grids, name) for name in grids[0].point_data}
    logarithmic = {name: found for name in ranges if (found := _log_limits(grids, name))}
    plotter, images = None, []
    for n, (grid, (time, _)) in enumerate(zip(grids, frames, strict=True)):
        limits = {name: series[n] for name, series in ranges.items()}
        if not grid.points[:, 1:].any():
            images.append(_draw_curves(grid, time, limits))
            continue
        size = _panel_size(grid, len(limits))
        plotter = plotter or pyvista.Plotter(off_screen=True, window_size=size)
        images.append(_draw_surfaces(plotter, grid, time, limits | logarithmic, logarithmic))
    if Path(picture).suffix == ".gif":
        images[0].save(picture, save_all=True, append_images=images[1:], duration=120, loop=0)
    else:
        images[0].save(picture)


if __name__ == "__main__":
    try:
        main(**json.load(sys.stdin))
    except Exception as error:
        print(f"{type(error).__name__}: {error}")
        sys.exit(1)
