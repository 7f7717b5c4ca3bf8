"""Views of flat domains, curved surfaces and networks of lines, along the axes."""

from dataclasses import replace

import numpy as np

from .frames import Array, Grid, edges_of
from .view import ACROSS, AXES, View, Viewer, labels_along

# With x or y to the right, one looks from these ends of the axes.
_FRONT = (1, -1, 1)
_HALF_WIDTH = 0.009  # Of a line of a network, as a share of the domain.


def flat_view(grid: Grid, axis: int) -> View:
    points, window = grid.points[:, ACROSS[axis]], grid.bounds[:, ACROSS[axis]]
    return View(
        points, grid.cells, window, labels_along(axis), lambda: points[edges_of(grid.mesh_cells)]
    )


def surface_viewer(grid: Grid) -> Viewer:
    """Along the axis that shows most of the surface, and from behind too if it hides itself."""
    if flat := grid.flat_axes:
        return lambda grid: [flat_view(grid, flat[0])]
    areas = [flat_view(grid, axis).areas().sum() for axis in range(3)]
    axis = max((2, 1, 0), key=lambda axis: round(areas[axis] / max(areas), 1))
    front = flat_view(grid, axis)
    seen = (front.raster((300, 300)).owners >= 0).mean() * front.extent.prod()
    sides = (1, -1) if areas[axis] > 1.05 * seen else (1,)
    return lambda grid: [_side_view(grid, axis, side) for side in sides]


def _side_view(grid: Grid, axis: int, side: int) -> View:
    flat, sign = flat_view(grid, axis), side * _FRONT[axis]
    window = np.column_stack([flat.window[::side, 0], flat.window[:, 1]])
    view = replace(flat, window=window, heights=sign * grid.points[:, axis])

    def visible_lines() -> Array:
        owners = view.raster((600, 600)).owners
        seen = np.unique(owners[owners >= 0] // (len(grid.cells) // len(grid.mesh_cells)))
        return view.points[edges_of(grid.mesh_cells[seen])]

    return replace(view, mesh_lines=visible_lines, caption=_seen_from(axis, sign))


def _seen_from(axis: int, sign: int) -> str:
    return f"seen from {'+' if sign > 0 else '\N{MINUS SIGN}'}{AXES[axis]}"


def network_viewer(grid: Grid) -> Viewer:
    axes = grid.flat_axes[-1:] or [2, 1, 0]
    return lambda grid: [_network_view(grid, axis) for axis in axes]


def _network_view(grid: Grid, axis: int) -> View:
    """Each line becomes a ribbon, and an octagon under each node fills the joints."""
    flat, longest = flat_view(grid, axis), grid.extent.max()
    radius, places = _HALF_WIDTH * longest, flat.points @ [1, 1j]

    def sideways(cells: np.ndarray) -> np.ndarray:
        turn = np.exp(1j * np.angle(places[cells[:, 1]] - places[cells[:, 0]]))
        return places[cells][..., None] + 1j * radius * turn[:, None, None] * [1, -1]

    ribbons = sideways(grid.cells).reshape(-1, 4)
    joints = places[:, None] + radius * np.exp(2j * np.pi * np.arange(8) / 8)
    nodes = np.concatenate([grid.cells.repeat(2), np.arange(len(places)).repeat(8)])
    halves = np.arange(0, ribbons.size, 4)[:, None, None] + [[0, 1, 2], [1, 2, 3]]
    fans = np.arange(ribbons.size, len(nodes), 8)[:, None, None] + [
        [0, n, n + 1] for n in range(1, 7)
    ]
    heights = _FRONT[axis] * grid.points[nodes, axis]
    heights[ribbons.size :] -= radius
    reach = np.maximum(flat.extent / 2 + 4 * radius, longest / 10)
    return View(
        _in_the_plane(np.concatenate([ribbons.ravel(), joints.ravel()])),
        np.concatenate([halves.reshape(-1, 3), fans.reshape(-1, 3)]),
        flat.window.mean(axis=0) + np.array([-reach, reach]),
        flat.labels,
        lambda: _in_the_plane(sideways(grid.mesh_cells).reshape(-1, 2)),
        "" if grid.flat_axes else _seen_from(axis, _FRONT[axis]),
        lambda values: values[nodes],
        heights,
    )


def _in_the_plane(numbers: np.ndarray) -> Array:
    return np.stack([numbers.real, numbers.imag], axis=-1)
