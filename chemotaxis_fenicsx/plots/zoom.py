"""Finds a peak that is narrower than a pixel, and draws a flat domain in steps towards it.

render.py loads this file, so it too imports nothing from the package.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter
from matplotlib.tri import Triangulation
from numpy.typing import NDArray

type Array = NDArray[np.float64]
type Cells = NDArray[np.int64]

# A cell is far smaller than a pixel if it is below this share of the domain.
_UNSEEN = 2e-4
# The last panel reaches about this many of the cells at the peak to each side.
_CELLS_SHOWN = 16
# A field whose peak is this many times its mean gets a logarithmic scale.
_TOWERING = 1e3


def _cell_at_peak(points: Array, cells: Cells, values: Array) -> float:
    """The width of the widest cell that touches the highest node."""
    return float(np.ptp(points[cells[(cells == values.argmax()).any(axis=1)]], axis=1).max())


def _mean(points: Array, cells: Cells, values: Array) -> float:
    edges = points[cells[:, 1:]] - points[cells[:, :1]]
    volumes = np.sqrt(abs(np.linalg.det(edges @ edges.transpose(0, 2, 1))))
    return float(np.average(abs(values)[cells].mean(axis=1), weights=volumes))


def is_unseen(points: Array, cells: Cells, values: Array) -> bool:
    """Whether the field peaks in cells that are far smaller than a pixel."""
    small = _cell_at_peak(points, cells, values) < _UNSEEN * np.ptp(points, axis=0).max()
    return bool(small and np.ptp(values) > 1e-6 * abs(values).max())


def log_floor(points: Array, cells: Cells, values: Array) -> float | None:
    """The lower end of a logarithmic scale, or None if a linear one shows the field."""
    mean = _mean(points, cells, values)
    if values.max() <= _TOWERING * mean or values.min() < -mean:
        return None
    return max(float(values.min()), mean / 100)


def zoom_figure(
    points: Array, cells: Cells, fields: Mapping[str, Array], time: float
) -> Figure | None:
    """A row for each field: the domain, and closer views of the mesh. None if no peak is unseen."""
    unseen = [values for values in fields.values() if is_unseen(points, cells, values)]
    if not unseen:
        return None
    lead = max(unseen, key=lambda values: values.max() / _mean(points, cells, values))
    points, peak = points[:, :2], points[lead.argmax(), :2]
    whole, last = (
        np.ptp(points, axis=0).max() / 2,
        _CELLS_SHOWN * _cell_at_peak(points, cells, lead),
    )
    reaches = np.geomspace(whole, last, 4 if whole > 1e3 * last else 3)[1:]
    size = (3.7 * (1 + len(reaches)), 4.2 * len(fields))
    figure = Figure(figsize=size, dpi=100, layout="constrained")
    rows = figure.subplots(len(fields), 1 + len(reaches), squeeze=False)
    for (first, *closer), (name, values) in zip(rows, fields.items(), strict=True):
        floor = log_floor(points, cells, values)
        _paint(first, Triangulation(points[:, 0], points[:, 1], cells), name, values, floor)
        first.set(title=f"{name} at t = {time:.7g}", xlabel="x", ylabel="y")
        first.margins(0)
        for axes, reach in zip(closer, reaches, strict=True):
            _close_up(axes, points - peak, cells, reach, name, values, floor)
            axes.set(title=f"magnified {float(f'{whole / reach:.2g}'):,.0f} times")
    return figure


def _close_up(
    axes: Any,
    offsets: Array,
    cells: Cells,
    reach: float,
    name: str,
    values: Array,
    floor: float | None,
) -> None:
    corners = offsets[cells]
    in_view = ((corners.min(axis=1) < reach) & (corners.max(axis=1) > -reach)).all(axis=1)
    nodes, renumbered = np.unique(cells[in_view], return_inverse=True)
    unit = 10.0 ** np.floor(np.log10(reach))
    x, y = offsets[nodes].T / unit
    part = Triangulation(x, y, renumbered.reshape(-1, 3))
    _paint(axes, part, name, values[nodes], floor)
    # Edges shorter than a few pixels would paint over the peak.
    is_small = np.ptp(corners[in_view], axis=1).max(axis=1) < reach / 40
    edges = Triangulation(part.x, part.y, part.triangles, is_small)
    axes.triplot(edges, color="white", linewidth=0.3, alpha=0.7)
    limits = (-reach / unit, reach / unit)
    axes.set(xlim=limits, xlabel=f"x from the peak, in units of {unit:g}")
    axes.set(ylim=limits, ylabel=f"y from the peak, in units of {unit:g}")


def _paint(axes: Any, part: Triangulation, name: str, values: Array, floor: float | None) -> None:
    is_log = floor is not None and values.max() > 10 * max(floor, values.min())
    shown = np.maximum(values, floor or 0.0) if is_log else values
    colours = axes.tripcolor(
        part, shown, shading="gouraud", norm=LogNorm() if is_log else Normalize()
    )
    axes.set_aspect("equal")
    label = f"{name}, on a logarithmic scale" if is_log else name
    bar = axes.figure.colorbar(colours, location="bottom", label=label, shrink=0.9, pad=0.02)
    bar.ax.xaxis.set_minor_formatter(NullFormatter())
    if not is_log:
        bar.ax.locator_params(nbins=4)
