"""`chemotaxis plot`."""

import argparse
from pathlib import Path
from typing import Any

from ..parallel import on_root
from ..plots import pictures
from .parsing import WORLD, add_command, say

_EXAMPLES = {
    "plot results/gaussian": "all three pictures",
    "plot results/gaussian --time 0.05 --no-animation": "an earlier frame",
}


def register(commands: Any) -> None:
    purpose = "draw the fields, the diagnostics and an animation"
    add = add_command(commands, "plot", purpose, _plot, _EXAMPLES).add_argument
    add("folder", type=Path, metavar="DIR", help="a folder of results")
    add("--time", type=float, help="the time to draw (default: the last)")
    add("--no-animation", action="store_true", help="leave out fields.gif")


def _plot(arguments: argparse.Namespace) -> int:
    def draw() -> None:
        say(str(pictures.plot_diagnostics(arguments.folder)))
        say(str(pictures.plot_fields(arguments.folder, t=arguments.time)))
        if not arguments.no_animation:
            say(str(pictures.animate(arguments.folder)))

    on_root(WORLD, draw)
    return 0
