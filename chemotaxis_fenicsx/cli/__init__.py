"""The `chemotaxis` command: arguments in, exit status out."""

import argparse
import atexit
import gc
import os
import signal
import sys
import time
import traceback
import warnings
from collections.abc import Sequence
from contextlib import redirect_stdout
from io import StringIO, TextIOWrapper
from pathlib import Path

from mpi4py import MPI

from ..console import show
from ..environment import VERSION
from ..errors import InputError, SolverError
from ..interrupts import stop_signals
from ..plots.drawing import RenderingError
from . import cases, check, fit, plot, report, run, sweep, verify
from .parsing import WORLD, Parser, say

_EXPECTED = (InputError, SolverError, RenderingError)
_TRACEBACK = "CHEMOTAXIS_TRACEBACK"
_EXAMPLES = {
    "cases": "see what is bundled",
    "run gaussian": "run one, into results/gaussian",
    "check results/gaussian": "estimate its error",
    "plot results/gaussian": "draw it",
    "report results/gaussian": "put it all on one page",
    "fit wound": "fit a model to measurements",
    "show gaussian > mine.toml": "start a case of your own",
    "run --help": "see the flags of a command",
}


def _help(parser: argparse.ArgumentParser) -> int:
    say(parser.format_help().rstrip())
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = Parser("chemotaxis", _EXAMPLES, description="Solves Keller-Segel systems.")
    parser.add_argument("--version", action="version", version=VERSION)
    commands = parser.add_subparsers(metavar="COMMAND")
    parser.set_defaults(command=lambda _: _help(parser))
    for module in (run, check, cases, plot, sweep, fit, report, verify):
        module.register(commands)
    return parser


def _parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    printed = StringIO()
    try:
        with redirect_stdout(printed):
            return _parser().parse_args(arguments)
    finally:
        if printed.getvalue():
            say(printed.getvalue().rstrip())


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    if WORLD.rank == 0:
        show(f"notice: {message}", sys.stderr)


def _describe(error: Exception) -> str:
    if isinstance(error, _EXPECTED):
        return f"error: {error}"
    if isinstance(error, OSError):
        place = f"{error.filename}: " if error.filename else ""
        return f"error: {place}{error.strerror or error}."
    if isinstance(error, MemoryError):
        return "error: out of memory. Use a coarser mesh, or more machines."
    if os.environ.get(_TRACEBACK):
        return "".join(traceback.format_exception(error)).rstrip()
    last = traceback.extract_tb(error.__traceback__)[-1]
    headline = str(error).strip().partition("\n")[0].rstrip(".")
    return (
        f"error: unexpected {type(error).__name__} at {Path(last.filename).name}:{last.lineno}: "
        f"{headline}. Set {_TRACEBACK}=1 to see the calls that led there, and please report them."
    )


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
        WORLD.Abort(status)
    return status


def main(arguments: Sequence[str] | None = None) -> int:
    rescue = WORLD.Dup()
    if arguments is None:  # The process is ours, and the modules last as long as it does.
        gc.freeze()
    atexit.register(gc.freeze)  # Python would search all its objects for cycles as it exits.
    # Outside the time loop there is nothing to save, so a signal just ends the process.
    for number in stop_signals():
        signal.signal(number, signal.SIG_DFL)
    if isinstance(sys.stdout, TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")  # The locale may lack a name's letters.
    warnings.showwarning = _show_warning
    try:
        parsed = _parse(arguments)
        return parsed.command(parsed)
    except Exception as error:
        return _fail(error, rescue)
