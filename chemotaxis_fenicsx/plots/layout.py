"""Places panels and their colour bars on a page, by the shape of the domain. Lengths are inches."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import batched
from typing import Literal, NamedTuple

import numpy as np

from .frames import Array

type Size = tuple[float, float]

PAGE_WIDTH = 7.0  # Two columns of a journal.
DPI = 300
_TITLE, _X_AXIS, _EDGE, _HEADING = 0.26, 0.4, 0.16, 0.2
_BAR, _GAP = 0.11, 0.09
_SHORTEST = 1.45  # Of the longer side of a panel.
_TOO_THIN, _STRETCHED = 0.6, 0.85


class Box(NamedTuple):
    left: float
    bottom: float
    width: float
    height: float


class Block(NamedTuple):
    """Panels that share a colour bar."""

    panels: list[Box]
    bar: Box


@dataclass(frozen=True)
class Layout:
    """A grid of blocks. `axis_room` and `bar_room` are for ticks and labels."""

    columns: int
    axis_room: float
    bar: Literal["right", "below"] | None = None
    bar_room: float = 0.0
    is_stacked: bool = False
    has_heading: bool = False

    def place(self, blocks: Sequence[Sequence[Size]]) -> tuple[Size, list[Block]]:
        """The size of the page and the places on it, for the sizes of each block's panels."""
        rows = list(batched([self.outline(sizes) for sizes in blocks], self.columns))
        widths = [max(row[n][0] for row in rows if n < len(row)) for n in range(len(rows[0]))]
        heights = [max(height for _, height in row) for row in rows]
        placed = []
        for n, sizes in enumerate(blocks):
            row, column = divmod(n, self.columns)
            placed.append(self._block(sizes, sum(widths[:column]), sum(heights[row:])))
        return (sum(widths), sum(heights) + _HEADING * self.has_heading), placed

    def outline(self, sizes: Sequence[Size]) -> Size:
        """The width and the height of a block, with its margins."""
        boxes, bar = self._block(sizes, 0, 0)
        right = max(box.left + box.width for box in boxes) + _EDGE
        bottom = min(box.bottom for box in boxes) - _X_AXIS
        if self.bar == "right":
            right = bar.left + bar.width + self.bar_room + _GAP / 2
        return right, _X_AXIS - bar.bottom if self.bar == "below" else -bottom

    def _block(self, sizes: Sequence[Size], left: float, top: float) -> Block:
        boxes, x, y = [], left + self.axis_room, top - _TITLE
        for width, height in sizes:
            boxes.append(Box(x, y - height, width, height))
            if self.is_stacked:
                y -= height + _X_AXIS + _TITLE
            else:
                x += width + _GAP + self.axis_room
        left, right = boxes[0].left, max(box.left + box.width for box in boxes)
        bottom, top = min(box.bottom for box in boxes), top - _TITLE
        if self.bar == "below":
            return Block(boxes, Box(left, bottom - _X_AXIS - _GAP / 2 - _BAR, right - left, _BAR))
        return Block(boxes, Box(right + _GAP, bottom, _BAR, top - bottom))


def columns_for(count: int) -> int:
    return count if count <= 3 else math.ceil(math.sqrt(count))


def legible(size: Array) -> Size:
    """A small panel is enlarged, and a thin one is stretched."""
    size = size * max(1, _SHORTEST / size.max())
    width, height = np.where(size < _TOO_THIN, _STRETCHED, size)
    return width, height


def layout_of_maps(
    extents: Sequence[Array], count: int, rooms: tuple[float, float], page_width: float
) -> tuple[Layout, list[Size]]:
    """For `count` fields, each in views of these extents: the grid, and the size of each view."""
    shapes = np.array(extents) / np.max(extents)
    (across, up), (widest, tallest) = shapes.sum(axis=0), shapes.max(axis=0)
    is_stacked = up < 0.45 * across
    width, height = (widest, up) if is_stacked else (across, tallest)
    is_wide, is_tall = width > 1.8 * height, height > 1.8 * width
    columns = math.ceil(count / 6) if is_wide else columns_for(count)
    bar: Literal["right", "below"] = (
        "below" if columns > 2 and not (is_wide or is_tall) else "right"
    )
    layout = Layout(columns, rooms[0], bar, rooms[1], is_stacked, has_heading=True)
    margins = layout.outline([(0, 0)] * len(shapes))[0]
    room = page_width / (1 if is_wide else columns) - margins
    length = max(min(room / width, (4.2 if is_tall else 3.0) / height), 3.0 if is_tall else 0)
    return layout, [legible(shape * max(length, _SHORTEST)) for shape in shapes]


def layout_of_graphs(
    count: int, axis_room: float, page_width: float, *, has_heading: bool, bar_room: float = 0.0
) -> tuple[Size, list[Block]]:
    """For panels whose axes have different units. With `bar_room`, each has a colour bar."""
    columns = 2 if bar_room and count == 3 else columns_for(count)
    columns = max(columns, 3) if count > 4 and not bar_room else columns
    layout = Layout(columns, axis_room, "right" if bar_room else None, bar_room, False, has_heading)
    width = float(np.clip(page_width / columns - layout.outline([(0, 0)])[0], 1.6, 4.2))
    return layout.place([[(width, min(width * (1 if bar_room else 0.75), 2.8))]] * count)
