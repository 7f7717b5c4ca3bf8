"""`chemotaxis plot`."""

import argparse
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..parallel import on_root
from ..plots import pictures
from ..plots.layout import DPI
from ..results.fit_folder import holds_fit
from ..results.folder import DIAGNOSTICS, PICTURE_FORMATS, SERIES, SPACE_TIME
from .parsing import WORLD, add_command, say

_EXAMPLES = {
    "plot results/gaussian": "all pictures",
    "plot results/gaussian --time 0.05 --no-animation": "an earlier frame",
    "plot results/ball --3d": "a volume as isosurfaces",
    "plot results/gaussian --format pdf --mesh": "for a paper, with the cells",
}


def register(commands: Any) -> None:
    purpose = "draw the fields, the diagnostics and an animation"
    add = add_command(commands, "plot", purpose, _plot, _EXAMPLES).add_argument
    add("folder", type=Path, metavar="DIR", help="a folder of results, or that of a fit")
    add("--time", type=float, help="the time to draw (default: the last)")
    add("--format", choices=PICTURE_FORMATS, default="png", help="of all but the animation")
    add("--dpi", type=float, default=DPI, help=f"pixels to the inch (default: {DPI})")
    add(
        "--log",
        action=argparse.BooleanOptionalAction,
        help="logarithmic scales for the fields (default: where a peak needs one)",
    )
    add("--mesh", action="store_true", help="draw the cells")
    add("--3d", dest="in_space", action="store_true", help="also draw fields_3d.png, by PyVista")
    add("--no-animation", action="store_true", help="leave out fields.gif")


def _plot(arguments: argparse.Namespace) -> int:
    folder, dpi = arguments.folder, arguments.dpi
    style = {"log": arguments.log, "mesh": arguments.mesh}

    def named(name: str) -> Path:
        return (folder / name).with_suffix(f".{arguments.format}")

    def draw() -> None:
        if holds_fit(folder):
            for path in pictures.plot_fit(folder, arguments.format, dpi):
                say(str(path))
            return
        say(str(pictures.plot_diagnostics(folder, named(DIAGNOSTICS), dpi=dpi)))
        say(str(pictures.plot_fields(folder, named(SERIES), t=arguments.time, dpi=dpi, **style)))
        if pictures.has_space_time(folder):
            say(str(pictures.plot_space_time(folder, named(SPACE_TIME), dpi=dpi, **style)))
        if not arguments.no_animation:
            say(str(pictures.animate(folder, progress=True, **style)))
        if arguments.in_space:  # Last, so that the others are there even without OpenGL.
            options = {"t": arguments.time, "log": arguments.log, "dpi": dpi}
            say(str(pictures.plot_3d(folder, named("fields_3d"), **options)))

    if folder.is_file():
        raise InputError(f"{folder} is a file. Name the folder of results that holds it.")
    on_root(WORLD, draw)
    return 0
