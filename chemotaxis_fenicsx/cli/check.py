"""`chemotaxis check`."""

import argparse
from pathlib import Path
from typing import Any

from .parsing import WORLD, add_command, say

_EXAMPLES = {"check results/gaussian": "how far that run is from the true solution"}


def register(commands: Any) -> None:
    add = add_command(
        commands, "check", "estimate the error of a run", _check, _EXAMPLES
    ).add_argument
    add("folder", type=Path, metavar="DIR", help="the folder of a finished run")


def _check(arguments: argparse.Namespace) -> int:
    from ..studies.accuracy.checking import check_folder

    check_folder(arguments.folder, WORLD, say)
    return 0
