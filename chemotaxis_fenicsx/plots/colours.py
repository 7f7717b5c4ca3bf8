"""The colour map, its bars, and the palette of an animation."""

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize, to_rgb
from matplotlib.image import AxesImage
from numpy.typing import NDArray

from .frames import Array
from .layout import Box
from .page import CURVE_COLOUR, Page
from .scales import Scale
from .ticks import mark

_MAP = matplotlib.colormaps["viridis"]
# The RGBA of each colour as one number, and then white for what is outside the domain.
_PACKED = np.append(_MAP(np.arange(256), bytes=True).view(np.uint32), np.uint32(2**32 - 1))


def add_image(axes: Axes, scale: Scale, window: Array) -> AxesImage:
    """An empty image that fills the panel. Its first row will be at the bottom."""
    (left, bottom), (right, top) = window
    return axes.imshow(
        [[np.nan]],
        cmap=_MAP,
        norm=(LogNorm if scale.is_log else Normalize)(scale.low, scale.high),
        aspect="auto",
        interpolation="none",
        interpolation_stage="rgba",
        origin="lower",
        extent=(left, right, bottom, top),
    )


def add_bar(page: Page, box: Box, image: AxesImage, scale: Scale, name: str) -> None:
    axes, is_upright = page.panel(box), box.height > box.width
    bar = page.colorbar(
        image,
        cax=axes,
        orientation="vertical" if is_upright else "horizontal",
        extend="min" if scale.is_clipped else "neither",
    )
    bar.outline.set(linewidth=0.6)
    mark(axes.yaxis if is_upright else axes.xaxis, scale, name, max(box.width, box.height))


def packed_colours(scale: Scale, values: Array) -> NDArray[np.uint32]:
    levels = scale.shares(values)
    levels *= 256
    return _PACKED.take(np.fmin(levels.clip(0, 255, out=levels), 256, out=levels).astype(np.intp))


def palette() -> bytes:
    """256 colours: the map, the map under mesh lines, and text and curves on white."""
    fading = np.linspace(0, 1, 16)[:, None]
    colours = [
        _MAP(np.linspace(0, 1, 176))[:, :3],
        *(pale + (1 - pale) * _MAP(np.linspace(0, 1, 24))[:, :3] for pale in (0.2, 0.45)),
        fading * np.ones(3),
        fading + (1 - fading) * np.array(to_rgb(CURVE_COLOUR)),
    ]
    return (255 * np.concatenate(colours)).round().astype(np.uint8).tobytes()
