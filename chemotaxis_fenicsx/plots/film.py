"""Pictures of one frame after another. Axes and colour bars are drawn once."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from .colours import palette
from .fields import sheet_for
from .layout import PAGE_WIDTH
from .recording import Recording
from .scales import field_scales
from .sheet import digits_for

_MILLISECONDS = 120


def images_of(
    recording: Recording,
    numbers: list[int],
    width: int,
    log: bool | None = None,
    mesh: bool = False,
    counted: Callable[[list[int], str], Iterable[int]] | None = None,
) -> Iterator[tuple[float, Image.Image]]:
    """The time and the picture of each of these frames, with the same scales in all."""
    counted = counted or (lambda numbers, _: numbers)
    scales = field_scales(recording.frames(counted(numbers, "Reading")), log)
    recording.share_bounds(numbers)
    # A narrow picture is laid out on a narrow page, or its text would be too small to read.
    inches = min(width / 100, PAGE_WIDTH)
    sheet = sheet_for(recording.frame(numbers[-1]), scales, mesh, inches, width / inches)
    page, digits = sheet.page, digits_for(recording.times[numbers].tolist())
    page.set_dpi((width + 0.01) / page.get_figwidth())
    for artist in sheet.moving:
        artist.set_animated(True)
    canvas = FigureCanvasAgg(page)
    canvas.draw()
    buffer = np.asarray(canvas.buffer_rgba())
    pixels = buffer.view(np.uint32)[..., 0]
    empty = pixels.copy()
    for frame in recording.frames(counted(numbers, "Drawing")):
        pixels[:] = empty
        sheet.show(frame, digits, pixels)
        for artist in sheet.moving:
            page.draw_artist(artist)
        yield frame.time, Image.frombytes("RGB", pixels.shape[::-1], buffer.data, "raw", "RGBX")


def write_gif(images: Iterable[Image.Image], path: Path) -> None:
    """One palette serves all frames. To choose one for each would take longer than the drawing."""
    colours = Image.new("P", (1, 1))
    colours.putpalette(palette())
    frames = (image.quantize(palette=colours, dither=Image.Dither.NONE) for image in images)
    options = {"duration": _MILLISECONDS, "loop": 0, "optimize": False}
    next(frames).save(path, "GIF", save_all=True, append_images=frames, **options)
