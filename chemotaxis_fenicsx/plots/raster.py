"""Finds the triangle under each pixel once, so that any number of fields are sampled cheaply."""

import numpy as np

from .frames import Array, Cells

# A pixel on an edge must not fall between the two triangles.
_OVERLAP = 1e-7


class Raster:
    """The pixels of a `window`, which is given by its lower left and its upper right corner.

    Row 0 is at the bottom. Where triangles overlap, the one with the greater `heights` is seen.
    `owners` has the triangle of each pixel, or -1.
    """

    def __init__(
        self,
        points: Array,
        triangles: Cells,
        window: Array,
        shape: tuple[int, int],
        heights: Array | None = None,
    ) -> None:
        rows, columns = shape
        x, y = ((points - window[0]) / (window[1] - window[0]) * (columns, rows) - 0.5).T
        x, y = x[triangles.T], y[triangles.T]
        (left, right), (bottom, top) = _covered(x, columns), _covered(y, rows)
        # The barycentric coordinate of corner k has the gradient (across[k], up[k]) / area.
        across, up = y[[1, 2, 0]] - y[[2, 0, 1]], x[[2, 0, 1]] - x[[1, 2, 0]]
        area = across[1] * up[2] - across[2] * up[1]
        is_solid = abs(area) > 1e-9 * (across**2 + up**2).max(axis=0)
        kept = np.flatnonzero(is_solid & (left <= right) & (bottom <= top))
        self._nodes, x, y = triangles[kept].T, x[0, kept], y[0, kept]
        self._across, self._up = across[:, kept] / area[kept], up[:, kept] / area[kept]

        cell, row = _counted(bottom[kept], top[kept])
        slopes = self._across[:, cell]
        at_corner = self._up[:, cell] * (row - y[cell]) + np.array([[1], [0], [0]]) + _OVERLAP
        crossings = x[cell] - at_corner / np.where(slopes == 0, 1, slopes)
        first = np.ceil(np.where(slopes > 0, crossings, 0).max(axis=0)).clip(0, columns)
        last = np.floor(np.where(slopes < 0, crossings, columns).min(axis=0)).clip(-1, columns - 1)
        line, column = _counted(first, last)
        cell, row = cell[line], row[line]
        if heights is not None:
            order = self._at(heights, cell, column - x[cell], row - y[cell]).argsort()
            cell, row, column = cell[order], row[order], column[order]

        self._cell = np.full(shape, len(kept))
        self._cell[row, column] = cell
        self.owners = np.append(kept, -1)[self._cell]
        self._dx = np.arange(columns) - np.append(x, np.nan)[self._cell]
        self._dy = np.arange(rows)[:, None] - np.append(y, np.nan)[self._cell]

    def sample(self, values: Array) -> Array:
        """The linear interpolant of `values` at each pixel, and NaN outside the triangles."""
        return self._at(values, self._cell, self._dx, self._dy)

    def _at(self, values: Array, cell: Cells, dx: Array, dy: Array) -> Array:
        corners = values[self._nodes]
        rises = corners[1:] - corners[0]
        found = np.append((rises * self._across[1:]).sum(axis=0), 0).take(cell) * dx
        found += np.append((rises * self._up[1:]).sum(axis=0), 0).take(cell) * dy
        found += np.append(corners[0], 0).take(cell)
        return found


def _covered(corners: Array, count: int) -> tuple[Array, Array]:
    """The first and the last of `count` pixels that each triangle spans along an axis."""
    first, last = np.ceil(corners.min(axis=0) - _OVERLAP), np.floor(corners.max(axis=0) + _OVERLAP)
    return first.clip(0, count), last.clip(-1, count - 1)


def _counted(first: Array, last: Array) -> tuple[Cells, Cells]:
    """Each whole number from first[n] to last[n], after its n."""
    counts = np.maximum(last - first + 1, 0).astype(np.intp)
    which = np.repeat(np.arange(len(counts)), counts)
    return which, np.arange(len(which)) + (first.astype(np.intp) - counts.cumsum() + counts)[which]
