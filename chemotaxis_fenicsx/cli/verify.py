"""`chemotaxis verify`."""

import argparse
from pathlib import Path
from typing import Any

from ..plots.drawing import default_style
from .parsing import WORLD, add_command, say

_EXAMPLES = {"verify": "the rows on coarse meshes", "verify --full": "all rows"}


def register(commands: Any) -> None:
    purpose = "reproduce the tables of the paper"
    add = add_command(commands, "verify", purpose, _verify, _EXAMPLES).add_argument
    add("--full", action="store_true", help="all 56 rows; goes on if interrupted")
    add("--out", type=Path, metavar="DIR", default=Path("results/verification"))


def _verify(arguments: argparse.Namespace) -> int:
    with default_style():
        from ..studies.verification.report import verify  # It imports Matplotlib.

        return 0 if verify(WORLD, arguments.out, arguments.full, say) else 1
