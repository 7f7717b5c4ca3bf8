"""`chemotaxis cases` and `chemotaxis show`."""

import argparse
from typing import Any

from ..cases.bundled import bundled, find_case
from .parsing import add_command, say


def register(commands: Any) -> None:
    examples = {"cases": "each name, and what it shows"}
    add_command(commands, "cases", "list the bundled cases", _cases, examples)
    examples = {"show gaussian > mine.toml": "start a case of your own"}
    purpose = "print a bundled case, as a file to start from"
    show = add_command(commands, "show", purpose, _show, examples)
    show.add_argument("case", metavar="CASE", help="a name that `chemotaxis cases` lists")


def _cases(_: argparse.Namespace) -> int:
    for name, path in bundled().items():
        say(f"{name:22}{path.read_text(encoding='utf-8').splitlines()[0].removeprefix('# ')}")
    return 0


def _show(arguments: argparse.Namespace) -> int:
    say(find_case(arguments.case).read_text(encoding="utf-8", errors="replace").rstrip())
    return 0
