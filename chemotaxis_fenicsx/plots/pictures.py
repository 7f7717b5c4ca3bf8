"""Pictures of a folder of results. These functions work on files, so call them on one rank."""

import json
import subprocess
import sys
from os import PathLike
from pathlib import Path

import numpy as np

from ..errors import InputError, number
from ..results.folder import DIAGNOSTICS, SERIES
from ..results.index import read_index
from ..results.table import read_table
from .diagnostics import diagnostics_figure

type Location = str | PathLike[str]

_MOST_FRAMES = 60


def plot_fields(
    results: Location, picture: Location | None = None, *, t: float | None = None
) -> Path:
    """Draw every field at the frame nearest to `t`, by default the last. Returns the PNG file.

    `results` is a folder of results or a .pvd file. A volume is shown in three slices
    through the peak of the first field. A flat domain is magnified in steps about a peak that is
    narrower than a pixel.
    """
    series, frames = _frames(results)
    if t is not None:
        time = number("t", t)
        frames = [min(frames, key=lambda frame: abs(frame[0] - time))]
    return _render(frames[-1:], Path(picture or series.with_suffix(".png")))


def animate(results: Location, picture: Location | None = None) -> Path:
    """Draw the fields over time, in up to 60 frames. Returns the GIF file."""
    series, frames = _frames(results)
    chosen = np.linspace(0, len(frames) - 1, min(len(frames), _MOST_FRAMES)).round().astype(int)
    return _render([frames[n] for n in chosen], Path(picture or series.with_suffix(".gif")))


def plot_diagnostics(results: Location, picture: Location | None = None) -> Path:
    """Draw the diagnostics in a folder of results, or in a CSV file. Returns the PNG file."""
    path = _find(results, DIAGNOSTICS)
    try:
        figure = diagnostics_figure(read_table(path))
    except LookupError:
        raise InputError(f"{path} holds no diagnostics, or is damaged.") from None
    picture = Path(picture or path.with_suffix(".png"))
    figure.savefig(picture, dpi=100)
    return picture


def _find(results: Location, name: str) -> Path:
    path = Path(results) / name if Path(results).is_dir() else Path(results)
    if not path.is_file():
        raise InputError(f"There are no results to plot: {path} does not exist.")
    return path


def _frames(results: Location) -> tuple[Path, list[tuple[float, Path]]]:
    series = _find(results, SERIES)
    if not (frames := read_index(series)):
        raise InputError(f"{series} has no frames.")
    return series, frames


class RenderingError(RuntimeError):
    """The picture could not be made. The results are untouched."""


def _render(frames: list[tuple[float, Path]], picture: Path) -> Path:
    # Without a working OpenGL, VTK ends the process that it runs in.
    script = Path(__file__).with_name("render.py")
    request = json.dumps({"frames": frames, "picture": picture}, default=str)
    done = subprocess.run(
        [sys.executable, "-P", script], input=request, capture_output=True, text=True, check=False
    )
    if done.returncode != 0:
        cause = done.stdout.strip() or (
            "Rendering without a display needs EGL and Mesa. On Debian, run "
            "`apt-get install libegl1 libgl1 libgl1-mesa-dri`."
        )
        raise RenderingError(f"{picture} could not be drawn, but the results are kept. {cause}")
    return picture
