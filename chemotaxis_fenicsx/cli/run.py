"""`chemotaxis run`."""

import argparse
from pathlib import Path
from typing import Any

from ..cases.bundled import find_case
from ..cases.case import read_case
from ..errors import InputError
from ..parallel import on_root
from ..studies.accuracy.job import run_as_asked
from .parsing import WORLD, Parser, add_command, say

_SHORTCUTS = {
    "scheme": "solver.scheme",
    "cells": "mesh.cells",
    "step": "time.step",
    "accuracy": "solver.accuracy",
}
_EXAMPLES = {
    "run gaussian": "a bundled case",
    "run mine.toml --accuracy 0.01": "your own, with an error below 1%",
    "run mine.toml --cells 128 --out fine": "on a finer mesh",
    "run mine.toml --resume --set time.end=2": "go on with its newest run",
}


def register(commands: Any) -> None:
    run = add_command(commands, "run", "run a case", _run, _EXAMPLES)
    add = run.add_argument
    add("case", nargs="?", metavar="CASE", help="a TOML file, or the name of a bundled case")
    add("--case", dest="named_case", metavar="CASE", help="the same, as a flag")
    add("--out", type=Path, metavar="DIR", help="the folder (default: a new one under results/)")
    add_overrides(run)
    add = run.add_mutually_exclusive_group().add_argument
    add("--resume", action="store_true", help="go on from the checkpoint in the folder")
    add("--overwrite", action="store_true", help="replace the results in the folder")


def add_overrides(parser: Parser) -> None:
    add = parser.add_argument
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="as in time.end=0.2")
    for flag, key in _SHORTCUTS.items():
        add(f"--{flag}", help=f"short for --set {key}={flag.upper()}")


def overrides(arguments: argparse.Namespace) -> list[str]:
    values = {key: getattr(arguments, flag) for flag, key in _SHORTCUTS.items()}
    return [f"{key}={value}" for key, value in values.items() if value is not None] + arguments.set


def _run(arguments: argparse.Namespace) -> int:
    if (name := arguments.case or arguments.named_case) is None:
        raise InputError("Name a case file, or one of the cases that `chemotaxis cases` lists.")
    case = on_root(WORLD, lambda: read_case(find_case(name), name, overrides(arguments)))
    modes = {"resume": arguments.resume, "overwrite": arguments.overwrite}
    return run_as_asked(case, WORLD, arguments.out, say=say, **modes)
