"""Views in space: isosurfaces of a volume, and shaded surfaces and networks."""

import pickle
import re
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.image import AxesImage

from .colours import add_bar, add_image
from .drawing import RenderingError
from .frames import Frame, Grid, welded
from .layout import Layout, columns_for
from .page import Page
from .sheet import Pixels, Scales, Sheet
from .ticks import room_for

_LARGEST = 3.2  # Inches.
_RELIEF = 0.35  # The height of a flat field, as a share of its domain.
_NO_OPENGL = (
    "A view in space needs OpenGL, but no display. On Debian or Ubuntu, run `apt-get install "
    "libegl1 "
    "libgl1-mesa-dri`, or else `libosmesa6`"
)


def is_in_space(grid: Grid) -> bool:
    """Whether it is a volume, a curved surface or a network."""
    return 3 - len(grid.flat_axes) > grid.dimension or grid.dimension == 3


class Renderer:
    """The process of `scene.py`."""

    def __init__(self, pixels: int) -> None:
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        command = [sys.executable, "-P", str(Path(__file__).with_name("scene.py")), str(pixels)]
        self._process: Any = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=self._log
        )

    def __call__(self, *request: Any) -> Any:
        try:
            pickle.dump(request, self._process.stdin)
            self._process.stdin.flush()
            return pickle.load(self._process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            self._process.wait()
            self._log.seek(0)
            text = self._log.read().decode(errors="replace").strip()
            errors = re.findall(r"^[\w.]+Error: (?!.*lib(?:GL|X)).*[^.\n]", text, re.MULTILINE)
            raise RenderingError(
                f"PyVista failed with {errors[-1]}" if errors else _NO_OPENGL
            ) from None

    def close(self) -> None:
        self._process.kill()
        with suppress(OSError), self._log, self._process:
            pass


class Solids(Sheet):
    """A panel for each field. It must be closed."""

    def __init__(self, scales: Scales, width: float, dpi: float, has_heading: bool = True) -> None:
        layout = Layout(
            min(columns_for(len(scales)), 2),
            0.05,
            "right",
            room_for(list(scales.values())),
            False,
            has_heading,
        )
        side = min(width / layout.columns - layout.outline([(0, 0)])[0], _LARGEST)
        size, blocks = layout.place([[(side, side)]] * len(scales))
        super().__init__(Page(size, dpi))
        self._scales, self._images = scales, dict[str, AxesImage]()
        self._heading.set_visible(has_heading)
        for ([box], bar), (name, scale) in zip(blocks, scales.items(), strict=True):
            (axes := self.page.panel(box, name)).set_axis_off()
            self._images[name] = image = add_image(axes, scale, np.array([[0, 0], [1, 1]]))
            image.set_interpolation("antialiased")
            add_bar(self.page, bar, image, scale, name)
        self.moving += self._images.values()
        self._mesh: Any = (None,) * 3
        self._render = Renderer(min(round(side * max(dpi, 150)), 2400))

    def _fill(self, frame: Frame, pixels: Pixels | None) -> None:
        grid = (frame := welded(frame)).grid
        for name, image in self._images.items():
            shares = self._scales[name].shares(frame.fields[name]).clip(0, 1)
            points, box = grid.points.copy(), grid.bounds.copy()
            if not is_in_space(grid):
                axis, height = grid.flat_axes[0], _RELIEF * grid.extent.max()
                points[:, axis] += height * shares
                box[1, axis] += height
            is_known = all(map(np.array_equal, mesh := (points, grid.cells, box), self._mesh))
            image.set_data(self._render(None if is_known else mesh, shares)[::-1])
            self._mesh = mesh

    def close(self) -> None:
        self._render.close()
