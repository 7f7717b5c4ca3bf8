"""`chemotaxis report`."""

import argparse
from pathlib import Path
from typing import Any

from ..cases.report import write_report
from ..parallel import on_root
from .parsing import WORLD, add_command, say

_EXAMPLES = {
    "report results/gaussian": "a run",
    "report results/gaussian-sweep": "a sweep",
}


def register(commands: Any) -> None:
    purpose = "write report.html, one page on a run, a sweep or a fit"
    add = add_command(commands, "report", purpose, _report, _EXAMPLES).add_argument
    add("folder", type=Path, metavar="DIR", help="the folder of a run, a sweep or a fit")


def _report(arguments: argparse.Namespace) -> int:
    say(str(on_root(WORLD, lambda: write_report(arguments.folder))))
    return 0
