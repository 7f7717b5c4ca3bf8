"""What one panel shows of a mesh: triangles in a plane."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .frames import Array, Cells, Grid
from .raster import Raster

AXES = "xyz"
# By the axis that one looks along: the axes that point right and up.
ACROSS = ([1, 2], [0, 2], [0, 1])


@dataclass(frozen=True, eq=False)
class View:
    points: Array
    triangles: Cells
    window: Array  # The lower left and the upper right corner.
    labels: tuple[str, str]
    mesh_lines: Callable[[], Array]  # By line, end and coordinate.
    caption: str = ""
    from_nodes: Callable[[Array], Array] = np.asarray  # From a field to its values at `points`.
    heights: Array | None = None  # Towards the eye.

    @property
    def extent(self) -> Array:
        return abs(self.window[1] - self.window[0])

    def areas(self) -> Array:
        a, b = (
            self.points[self.triangles[:, n]] - self.points[self.triangles[:, 0]] for n in (1, 2)
        )
        return abs(a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]) / 2

    def raster(self, shape: tuple[int, int]) -> Raster:
        return Raster(self.points, self.triangles, self.window, shape, self.heights)


# The views are chosen once, and then apply to each mesh of an adapted run.
type Viewer = Callable[[Grid], list[View]]


def labels_along(axis: int) -> tuple[str, str]:
    right, up = ACROSS[axis]
    return AXES[right], AXES[up]
