"""Pictures as data addresses, each within a given number of bytes."""

import base64
import io
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from PIL.Image import Image

_LONGEST_SIDE = 4000
_DOTS_AN_INCH = 260


@dataclass(frozen=True)
class Picture:
    address: str
    width: int
    height: int
    title: str


def embedded(image: "Image", title: str, limit: int) -> Picture:
    """The quality drops, and then the size, until the address has at most `limit` bytes."""
    from PIL import features

    kind = "webp" if features.check("webp") else "jpeg"
    image, quality = image.convert("RGB"), 88
    image.thumbnail((_LONGEST_SIDE, _LONGEST_SIDE))
    while True:
        image.save(stream := io.BytesIO(), kind, quality=quality)
        address = f"data:image/{kind};base64,{base64.b64encode(stream.getvalue()).decode()}"
        if len(address) <= limit or max(image.size) < 16:
            return Picture(address, *image.size, title)
        if quality > 60:
            quality = 60
        else:
            image.thumbnail((0.75 * max(image.size),) * 2)


def spread[T](items: Sequence[T], count: int) -> list[T]:
    """At most `count` items at even intervals, with the first and the last."""
    places = np.linspace(0, len(items) - 1, min(count, len(items))).round().astype(int)
    return [items[n] for n in places]


def thinned(pictures: Sequence[Picture], limit: int) -> list[Picture]:
    """As many as have room in `limit` bytes."""
    choices = (spread(pictures, count) for count in range(len(pictures), -1, -1))
    return next(some for some in choices if sum(len(p.address) for p in some) <= limit)


def drawn(figure: "Figure") -> "Image":
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from PIL import Image

    figure.set_dpi(_DOTS_AN_INCH)
    (canvas := FigureCanvasAgg(figure)).draw()
    return Image.fromarray(np.asarray(canvas.buffer_rgba()))


def panels(figure: "Figure", limit: int) -> list[Picture]:
    """A picture of each panel, so that the page can arrange them for any width."""
    from PIL import Image

    whole, cuts = drawn(figure), []
    for axes in figure.axes:
        left, bottom, right, top = map(int, (axes.get_tightbbox() or axes.bbox).padded(4).extents)
        corners = (left, whole.height - top, right, whole.height - bottom)
        cuts.append(whole.crop(tuple(np.clip(corners, 0, whole.size * 2))))
    width, height = (max(cut.size[n] for cut in cuts) for n in range(2))
    found = []
    for axes, cut in zip(figure.axes, cuts, strict=True):
        panel = Image.new("RGB", (width, height), "white")  # One size gives all the same scale.
        panel.paste(cut, (width - cut.width, height - cut.height))
        found.append(embedded(panel, axes.get_title(), limit // len(cuts)))
    return found
