"""Values at the knots of a grid, joined by straight lines along each axis."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Grid:
    """The value at knots[0][i], knots[1][j], ... is levels[i, j, ...] / unit.

    The knots ascend. Beyond the ends of an axis the value is that at the end.
    """

    knots: tuple[NDArray[np.float64], ...]
    levels: NDArray[Any]
    unit: float = 1.0

    def __call__(self, point: Sequence[Any], by: Collection[int] = ()) -> Any:
        """The values at numbers or arrays, or their derivative by the axes in `by`."""
        spans = [_span(knots, x) for knots, x in zip(self.knots, point, strict=True)]

        def along(*index: Any) -> Any:
            if (axis := len(index)) == len(spans):
                return self.levels[index] / np.float64(self.unit)
            lower, upper, share, width = spans[axis]
            first = along(*index, lower)
            rise = along(*index, upper) - first
            if axis in by:
                return rise / width * (point[axis] >= self.knots[axis][0])
            # In this form a level stretch is exactly level, and no value overshoots 0 or 1.
            return first + share * rise

        return along()


def _span(knots: NDArray[np.float64], x: Any) -> tuple[Any, Any, Any, Any]:
    """The knots on both sides of x, its share of the way between them, and their distance."""
    x = np.minimum(np.maximum(x, knots[0]), knots[-1])
    lower = np.searchsorted(knots, np.asarray(x, dtype=np.float64), side="right") - 1
    upper = np.minimum(lower + 1, len(knots) - 1)
    width = np.where(upper > lower, knots[upper] - knots[lower], np.inf)
    return lower, upper, (x - knots[lower]) / width, width
