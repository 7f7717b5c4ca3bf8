"""`chemotaxis sweep`."""

import argparse
from pathlib import Path
from typing import Any

from .parsing import add_command, say
from .run import add_overrides, overrides

_EXAMPLES = {
    "sweep gaussian --vary model.sensitivity=1,2,4": "three runs, on all cores",
    "sweep gaussian --vary model.sensitivity=8 --resume": "add a fourth",
    "sweep cosine --vary mesh.cells=8,16 --vary time.end=1,2": "all four pairs",
}


def register(commands: Any) -> None:
    purpose = "run a case for several values of its keys"
    sweep = add_command(commands, "sweep", purpose, _sweep, _EXAMPLES)
    add = sweep.add_argument
    add("case", metavar="CASE", help="a TOML file, or the name of a bundled case")
    use = "a key and its values; repeat it for all combinations"
    add("--vary", action="append", default=[], metavar="KEY=A,B,C", help=use)
    add("--out", type=Path, metavar="DIR", help="the folder (default: a new one under results/)")
    add("--jobs", type=int, metavar="N", help="runs at a time (default: one on each core)")
    add_overrides(sweep)
    add = sweep.add_mutually_exclusive_group().add_argument
    add("--resume", action="store_true", help="do only what the folder is missing")
    add("--overwrite", action="store_true", help="replace the sweep in the folder")


def _sweep(arguments: argparse.Namespace) -> int:
    from ..studies.sweep.job import run_sweep
    from ..studies.sweep.values import parse_vary

    ending = run_sweep(
        arguments.case,
        parse_vary(arguments.vary),
        overrides(arguments),
        arguments.out,
        jobs=arguments.jobs,
        resume=arguments.resume,
        overwrite=arguments.overwrite,
        say=say,
    )
    if ending.signal:
        return 128 + ending.signal
    return 0 if ending.succeeded else 1
