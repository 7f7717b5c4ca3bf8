"""A page with all fields, whose panels can show one frame after another."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.artist import Artist
from numpy.typing import NDArray

from .frames import Frame
from .page import FONT_SIZE, Page
from .scales import Scale

type Scales = Mapping[str, Scale]
type Pixels = NDArray[np.uint32]


class Sheet:
    """`moving` holds what `show` changes, or paints over, in the order of drawing."""

    def __init__(self, page: Page) -> None:
        self.page = page
        top = 1 - 0.06 / page.get_figheight()
        self._heading = page.text(0.5, top, "", ha="center", va="top", fontsize=FONT_SIZE + 1)
        self.moving: list[Artist] = [self._heading]

    def show(self, frame: Frame, digits: int, pixels: Pixels | None = None) -> None:
        """Colour fields go straight into `pixels`, the RGBA of the drawn page, if it is given."""
        self._heading.set_text(f"t = {frame.time:.{digits}g}".replace("-", "\N{MINUS SIGN}"))
        self._fill(frame, pixels)

    def _fill(self, frame: Frame, pixels: Pixels | None) -> None:
        raise NotImplementedError


def digits_for(times: Sequence[float]) -> int:
    """Enough to tell the times apart."""
    count = len(set(times))
    return next(n for n in range(4, 18) if len({f"{time:.{n}g}" for time in times}) == count)
