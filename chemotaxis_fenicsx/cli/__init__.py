"""The `chemotaxis` command: arguments in, exit status out."""

import argparse
import atexit
import gc
import signal
import sys
import time
import traceback
import warnings
from collections.abc import Sequence
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path
from typing import Any, NoReturn

from mpi4py import MPI

from ..cases import bundled, find_case
from ..cases.case import read_case
from ..cases.job import run_case
from ..console import show
from ..environment import VERSION
from ..errors import InputError, SolverError
from ..parallel import on_root
from ..plots import pictures as plots

_WORLD = MPI.COMM_WORLD
_SHORTCUTS = {"scheme": "solver.scheme", "cells": "mesh.cells", "step": "time.step"}
_EXPECTED = (InputError, SolverError, plots.RenderingError)
_EXAMPLES = {
    "chemotaxis": {
        "cases": "see what is bundled",
        "run gaussian": "run one, into results/gaussian",
        "plot results/gaussian": "draw it",
        "show gaussian > mine.toml": "start a case of your own",
        "run --help": "see the flags of a command",
    },
    "chemotaxis run": {
        "run gaussian": "a bundled case",
        "run mine.toml --cells 128 --out fine": "your own, on a finer mesh",
        "run mine.toml --resume --set time.end=2": "go on with its newest run",
    },
    "chemotaxis cases": {"cases": "each name, and what it shows"},
    "chemotaxis show": {"show gaussian > mine.toml": "start a case of your own"},
    "chemotaxis plot": {
        "plot results/gaussian": "all three pictures",
        "plot results/gaussian --time 0.05 --no-animation": "an earlier frame",
    },
    "chemotaxis verify": {"verify": "the rows on coarse meshes", "verify --full": "all rows"},
}


def _say(text: str) -> None:
    if _WORLD.rank == 0:
        show(text, sys.stdout)


def _run(arguments: argparse.Namespace) -> int:
    if (name := arguments.case or arguments.named_case) is None:
        raise InputError("Name a case file, or one of the cases that `chemotaxis cases` lists.")
    values = {key: getattr(arguments, flag) for flag, key in _SHORTCUTS.items()}
    overrides = [f"{key}={value}" for key, value in values.items() if value is not None]
    case = on_root(_WORLD, lambda: read_case(find_case(name), name, overrides + arguments.set))
    modes = {"resume": arguments.resume, "overwrite": arguments.overwrite}
    return run_case(case, _WORLD, arguments.out, say=_say, **modes)


def _cases(_: argparse.Namespace) -> int:
    for name, path in bundled().items():
        _say(f"{name:22}{path.read_text(encoding='utf-8').splitlines()[0].removeprefix('# ')}")
    return 0


def _show(arguments: argparse.Namespace) -> int:
    _say(find_case(arguments.case).read_text(encoding="utf-8", errors="replace").rstrip())
    return 0


def _plot(arguments: argparse.Namespace) -> int:
    def draw() -> None:
        _say(str(plots.plot_diagnostics(arguments.folder)))
        _say(str(plots.plot_fields(arguments.folder, t=arguments.time)))
        if not arguments.no_animation:
            _say(str(plots.animate(arguments.folder)))

    on_root(_WORLD, draw)
    return 0


def _verify(arguments: argparse.Namespace) -> int:
    from ..verification.report import verify

    return 0 if verify(_WORLD, arguments.out, arguments.full, _say) else 1


def _help(parser: argparse.ArgumentParser) -> int:
    _say(parser.format_help().rstrip())
    return 0


class _Parser(argparse.ArgumentParser):
    def __init__(self, prog: str, **options: Any) -> None:
        examples = _EXAMPLES.get(prog, {})
        width = max(map(len, examples), default=0)
        lines = [f"  chemotaxis {words:{width}}  # {use}" for words, use in examples.items()]
        options["formatter_class"] = argparse.RawDescriptionHelpFormatter
        super().__init__(prog, epilog="\n".join(["examples:", *lines]), **options)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="chemotaxis", description="Solves Keller-Segel systems.")
    parser.add_argument("--version", action="version", version=VERSION)
    commands = parser.add_subparsers(metavar="COMMAND")
    parser.set_defaults(command=lambda _: _help(parser))

    run = commands.add_parser("run", help="run a case")
    run.set_defaults(command=_run)
    add = run.add_argument
    add("case", nargs="?", metavar="CASE", help="a TOML file, or the name of a bundled case")
    add("--case", dest="named_case", metavar="CASE", help="the same, as a flag")
    add("--out", type=Path, metavar="DIR", help="the folder (default: a new one under results/)")
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="as in time.end=0.2")
    for flag, key in _SHORTCUTS.items():
        add(f"--{flag}", help=f"short for --set {key}={flag.upper()}")
    add = run.add_mutually_exclusive_group().add_argument
    add("--resume", action="store_true", help="go on from the checkpoint in the folder")
    add("--overwrite", action="store_true", help="replace the results in the folder")

    commands.add_parser("cases", help="list the bundled cases").set_defaults(command=_cases)

    source = commands.add_parser("show", help="print a bundled case, as a file to start from")
    source.set_defaults(command=_show)
    source.add_argument("case", metavar="CASE", help="a name that `chemotaxis cases` lists")

    plot = commands.add_parser("plot", help="draw the fields, the diagnostics and an animation")
    plot.set_defaults(command=_plot)
    plot.add_argument("folder", type=Path, metavar="DIR", help="a folder of results")
    plot.add_argument("--time", type=float, help="the time to draw (default: the last)")
    plot.add_argument("--no-animation", action="store_true", help="leave out fields.gif")

    verify = commands.add_parser("verify", help="reproduce the tables of the paper")
    verify.set_defaults(command=_verify)
    verify.add_argument("--full", action="store_true", help="all 56 rows; goes on if interrupted")
    verify.add_argument("--out", type=Path, metavar="DIR", default=Path("results/verification"))
    return parser


def _parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    printed = StringIO()
    try:
        with redirect_stdout(printed):
            return _parser().parse_args(arguments)
    finally:
        if printed.getvalue():
            _say(printed.getvalue().rstrip())


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    if _WORLD.rank == 0:
        show(f"notice: {message}", sys.stderr)


def _describe(error: Exception) -> str:
    if isinstance(error, _EXPECTED):
        return f"error: {error}"
    if isinstance(error, OSError) and error.filename:
        return f"error: {error.filename}: {error.strerror}."
    if isinstance(error, MemoryError):
        return "error: out of memory. Use a coarser mesh, or more machines."
    return "".join(traceback.format_exception(error)).rstrip()


def _fail(error: Exception, rescue: MPI.Intracomm) -> int:
    """Report once. If the other ranks have not failed too, they are waiting, so end them."""
    status = 2 if isinstance(error, InputError) else 1
    everyone, deadline = rescue.Ibarrier(), time.monotonic() + 2 + min(0.1 * rescue.rank, 2)
    while not (together := everyone.Test()) and time.monotonic() < deadline:
        time.sleep(0.005)
    if rescue.rank == 0 or not together:
        show(_describe(error), sys.stderr)
    if together:
        rescue.Barrier()  # A launcher may end all ranks as soon as one has exited.
    else:
        time.sleep(0.1)  # Let the launcher pass the message on.
        _WORLD.Abort(status)
    return status


def main(arguments: Sequence[str] | None = None) -> int:
    rescue = _WORLD.Dup()
    atexit.register(gc.freeze)  # Python would search all its objects for cycles as it exits.
    # Outside the time loop there is nothing to save, so a signal just ends the process.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_DFL)
    warnings.showwarning = _show_warning
    try:
        parsed = _parse(arguments)
        return parsed.command(parsed)
    except Exception as error:
        return _fail(error, rescue)
