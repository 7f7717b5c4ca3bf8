"""`chemotaxis fit`."""

import argparse
from pathlib import Path
from typing import Any

from ..studies.fit import STARTS
from .parsing import add_command, say
from .run import add_overrides, overrides

_EXAMPLES = {
    "fit wound": "a bundled case, with made-up measurements",
    "fit mine.toml --out mine": "your own, as its [fit] says",
    "fit mine.toml --out mine --resume": "go on after Ctrl-C or a crash",
}


def register(commands: Any) -> None:
    fit = add_command(
        commands, "fit", "fit the parameters of a case to measurements", _fit, _EXAMPLES
    )
    add = fit.add_argument
    add("case", metavar="CASE", help="a TOML file with [fit], or the name of a bundled case")
    add("--out", type=Path, metavar="DIR", help="the folder (default: a new one under results/)")
    add("--measurements", action="append", type=Path, metavar="FILE", help="in place of the case's")
    add(
        "--starts", type=int, default=STARTS, metavar="N", help=f"of the search (default: {STARTS})"
    )
    add("--no-profiles", action="store_true", help="find the values, but no intervals")
    add("--jobs", type=int, metavar="N", help="runs at a time (default: one on each core)")
    add_overrides(fit)
    add = fit.add_mutually_exclusive_group().add_argument
    add("--resume", action="store_true", help="go on with the fit in the folder")
    add("--overwrite", action="store_true", help="replace the fit in the folder")


def _fit(given: argparse.Namespace) -> int:
    from ..studies.fit.job import Options, run_fit

    options = Options(
        given.starts, not given.no_profiles, given.jobs, given.resume, given.overwrite
    )
    found = run_fit(given.case, overrides(given), given.measurements, given.out, options, say)
    return 128 + found if isinstance(found, int) else 0
