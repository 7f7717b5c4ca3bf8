"""A run on an interval in one picture: x across, and the time upwards."""

from collections.abc import Iterator

import numpy as np

from .colours import add_bar, add_image
from .curves import curve_of, vertices_of
from .frames import Array, Frame
from .layout import PAGE_WIDTH, layout_of_graphs
from .page import Page
from .recording import Recording
from .scales import Scale, field_scales
from .ticks import mark, room_for

_INCHES = 3  # The picture is sampled for a panel of this size.
_MOST_ROWS_OF_MESH = 60


def space_time_page(recording: Recording, log: bool | None, mesh: bool, dpi: float) -> Page:
    """Between frames the fields are linear in time. With `mesh`, dots mark the ends of cells."""
    times, count = recording.times, round(_INCHES * dpi)
    recording.share_bounds(recording.evenly(_MOST_ROWS_OF_MESH))
    window = np.column_stack([recording.frame(-1).grid.bounds[:, 0], times[[0, -1]]])
    x, t = (window[0] + (np.arange(count)[:, None] + 0.5) / count * (window[1] - window[0])).T
    after = np.searchsorted(times, t).clip(1, len(times) - 1)
    numbers = np.unique([0, *(after - 1), *after, len(times) - 1])
    rows: dict[str, list[Array]] = {}

    def sampled() -> Iterator[Frame]:
        for frame in recording.frames(numbers.tolist()):
            for name in frame.fields:
                rows.setdefault(name, []).append(_row(frame, name, x))
            yield frame

    scales, spans = field_scales(sampled(), log), [Scale(*ends) for ends in window.T]
    size, blocks = layout_of_graphs(
        len(scales),
        room_for(spans[1:]),
        PAGE_WIDTH,
        has_heading=False,
        bar_room=room_for(list(scales.values())),
    )
    page, later = Page(size, dpi), np.searchsorted(numbers, after)
    shares = ((t - times[after - 1]) / (times[after] - times[after - 1]))[:, None]
    dots = _vertices(recording) if mesh else None
    for ([box], bar), (name, scale) in zip(blocks, scales.items(), strict=True):
        axes, values = page.panel(box, name), np.array(rows[name])
        image = add_image(axes, scale, window)
        values = (1 - shares) * values[later - 1] + shares * values[later]
        image.set_data(np.maximum(values, scale.low))
        mark(axes.xaxis, spans[0], "x", box.width)
        mark(axes.yaxis, spans[1], "t", box.height)
        add_bar(page, bar, image, scale, name)
        if dots is not None:
            axes.plot(*dots, "w.", ms=1.2, mew=0, rasterized=True, scalex=False, scaley=False)
    return page


def _row(frame: Frame, name: str, x: Array) -> Array:
    values = frame.fields[name]
    row = np.interp(x, *curve_of(frame.grid, values), np.nan, np.nan)
    # A peak that is narrower than a pixel would fall between the samples.
    row[abs(x - frame.grid.points[values.argmax(), 0]).argmin()] = values.max()
    return row


def _vertices(recording: Recording) -> Array:
    frames = recording.frames(recording.evenly(_MOST_ROWS_OF_MESH))
    return np.hstack([np.broadcast_arrays(vertices_of(frame.grid), frame.time) for frame in frames])
