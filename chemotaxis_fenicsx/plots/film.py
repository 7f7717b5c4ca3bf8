"""Pictures of one frame after another. Axes and colour bars are drawn once."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from ..errors import warn
from .colours import palette
from .drawing import RenderingError
from .fields import sheet_for
from .frames import Frame
from .layout import PAGE_WIDTH
from .recording import Recording
from .scales import field_scales
from .sheet import Sheet, digits_for
from .solids import Solids, is_in_space

_MILLISECONDS = 120


def images_of(
    recording: Recording,
    numbers: list[int],
    width: int,
    log: bool | None = None,
    mesh: bool = False,
    counted: Callable[[list[int], str], Iterable[int]] | None = None,
) -> Iterator[tuple[float, Image.Image]]:
    """The time and the picture of each of these frames, with the same scales in all.

    A volume, a curved surface or a network also has its view in space below, if that can be drawn.
    """
    counted = counted or (lambda numbers, _: numbers)
    scales = field_scales(recording.frames(counted(numbers, "Reading")), log)
    recording.share_bounds(numbers)
    # A narrow picture is laid out on a narrow page, or its text would be too small to read.
    inches, last = min(width / 100, PAGE_WIDTH), recording.frame(numbers[-1])
    digits = digits_for(recording.times[numbers].tolist())
    painters = [_painter(sheet_for(last, scales, mesh, inches, width / inches), width, digits)]
    with ExitStack() as cleanup:
        if is_in_space(last.grid):
            solids = cleanup.enter_context(closing(Solids(scales, inches, width / inches, False)))
            try:
                share = min(solids.page.get_figwidth() / inches, 1.0)
                (paint := _painter(solids, round(share * width), digits))(last)
                painters.append(paint)
            except RenderingError as error:
                warn(f"The view in space is left out. {error}.", UserWarning)
        for frame in recording.frames(counted(numbers, "Drawing")):
            yield frame.time, _stacked([paint(frame) for paint in painters])


def _painter(sheet: Sheet, width: int, digits: int) -> Callable[[Frame], Image.Image]:
    page = sheet.page
    page.set_dpi((width + 0.01) / page.get_figwidth())
    for artist in sheet.moving:
        artist.set_animated(True)
    canvas = FigureCanvasAgg(page)
    canvas.draw()
    buffer = np.asarray(canvas.buffer_rgba())
    pixels = buffer.view(np.uint32)[..., 0]
    empty = pixels.copy()

    def paint(frame: Frame) -> Image.Image:
        pixels[:] = empty
        sheet.show(frame, digits, pixels)
        for artist in sheet.moving:
            page.draw_artist(artist)
        return Image.frombytes("RGB", pixels.shape[::-1], buffer.data, "raw", "RGBX")

    return paint


def _stacked(images: list[Image.Image]) -> Image.Image:
    if len(images) == 1:
        return images[0]
    above, below = images
    whole = Image.new("RGB", (above.width, above.height + below.height), "white")
    whole.paste(above)
    whole.paste(below, ((above.width - below.width) // 2, above.height))
    whole.info["is_shaded"] = True
    return whole


def write_gif(images: Iterable[Image.Image], path: Path) -> None:
    """One palette serves all frames. To choose one for each would take longer than the drawing.

    Only shading needs colours of its own.
    """
    colours = Image.new("P", (1, 1))
    colours.putpalette(palette())
    frames = (
        image.quantize(
            palette=None if "is_shaded" in image.info else colours, dither=Image.Dither.NONE
        )
        for image in images
    )
    options = {"duration": _MILLISECONDS, "loop": 0, "optimize": False}
    next(frames).save(path, "GIF", save_all=True, append_images=frames, **options)
