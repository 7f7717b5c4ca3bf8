"""The brightness of decoded pixels, as a viewer shows them on white."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from ...model.grid import Grid

MAX_PIXELS = 50_000_000
SAVE_AS_GREY = "Save it in grey, with 8 or 16 bits and no sign."
SAVE_AS_PNG = "Open it in a viewer, and save it as PNG."

_LUMA = (299, 587, 114)  # ITU-R BT.601, in thousandths.
_DIM = 1 / 8


@dataclass(frozen=True, eq=False)
class Pixels:
    """`levels` has the rows from the top. Black is 0."""

    levels: NDArray[Any]
    white: float
    notices: tuple[str, ...] = ()

    def over(self, low: Any, high: Any) -> Grid:
        """Stretched over the box between two corners."""
        levels = self.levels[::-1].T
        centres = [(np.arange(count) + 0.5) / count for count in levels.shape]
        knots = tuple(low[n] + (high[n] - low[n]) * shares for n, shares in enumerate(centres))
        return Grid(knots, levels, self.white)

    def upright(self, orientation: object) -> "Pixels":
        """Turned and mirrored as the Orientation tag of TIFF and Exif says."""
        levels = self.levels.T if orientation in (5, 6, 7, 8) else self.levels
        levels = levels[::-1] if orientation in (3, 4, 7, 8) else levels
        return replace(self, levels=levels[:, ::-1] if orientation in (2, 3, 6, 7) else levels)

    def noting(self, *notices: str) -> "Pixels":
        return replace(self, notices=(*self.notices, *notices))


def check_size(width: int, height: int, pictures: int) -> None:
    if width * height > MAX_PIXELS:
        raise InputError(f"It has more pixels than the limit of {MAX_PIXELS:,}. Scale it down.")
    if pictures > 1:
        raise InputError(
            f"It is a stack of {pictures} pictures. Save the one slice, frame or channel to use."
        )


def brightness(image: Any, bits: int) -> Pixels:
    """Of a Pillow image with up to 8 bits for each sample, whose file had `bits`."""
    pixels = _luma(image)
    if bits > 8 and (top := pixels.levels.max() / pixels.white) < _DIM:
        return pixels.noting(
            f"Of the {bits} bits of each colour only 8 are read, and this picture is so dark that "
            f"about {top * 255 + 1:.0f} levels are left. Save it in grey, which keeps all {bits}."
        )
    return pixels


def _luma(image: Any) -> Pixels:
    """Whole numbers keep grey, white and black exact, in whichever way they were saved."""
    is_transparent = image.has_transparency_data
    if image.mode in ("1", "L") and not is_transparent:
        return Pixels(np.array(image.convert("L")), 255)
    image = image.convert("LA") if image.mode == "La" else image
    colours = np.asarray(image.convert("RGBA" if is_transparent else "RGB"))
    levels: Any = sum(np.uint32(share) * colours[..., n] for n, share in enumerate(_LUMA))
    white = 255 * sum(_LUMA)
    if is_transparent:
        return Pixels(255 * white - (white - levels) * colours[..., 3], 255 * white)
    return Pixels(levels, white)
