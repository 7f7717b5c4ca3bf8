"""A figure of a printed size, with panels at places that are given in inches."""

from io import BytesIO
from typing import Any

from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure

from .drawing import default_style
from .layout import DPI, Box

FONT_SIZE = 9
CURVE_COLOUR = "#1f5fa8"


class Page(Figure):
    """It shows in a notebook without pyplot, and keeps its style whoever draws or saves it."""

    def __init__(self, size: tuple[float, float], dpi: float = DPI) -> None:
        super().__init__(size, dpi=110, facecolor="white")
        self.set_layout_engine("none")
        self._print_dpi = dpi

    def panel(self, box: Box, title: str = "") -> Axes:
        width, height = self.get_size_inches()
        axes = self.add_axes(
            (box.left / width, box.bottom / height, box.width / width, box.height / height)
        )
        axes.spines[:].set_linewidth(0.6)
        axes.set_title(title, fontsize=FONT_SIZE, y=1, pad=5, parse_math=False)
        return axes

    def draw(self, renderer: RendererBase) -> None:
        with default_style():
            super().draw(renderer)

    def savefig(self, fname: Any, **options: Any) -> None:
        options.setdefault("dpi", self._print_dpi)
        with default_style():
            super().savefig(fname, **options)

    def _repr_png_(self) -> bytes:
        self.savefig(picture := BytesIO(), format="png", dpi=self.dpi)
        return picture.getvalue()
