"""Holds Ctrl-C and its kin back until the ranks can all stop at the same, safe place.

Python raises from a signal handler wherever it happens to be. Inside a PETSc callback that
leaves vectors locked, and on one rank alone it leaves the others waiting.
"""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from mpi4py import MPI

from .parallel import collectively

_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGALRM)
_waiting: list[tuple[Any, int, Any]] = []
_holds: list[None] = []


def stop_signals() -> list[signal.Signals]:
    """Ctrl-C and SIGTERM, unless ignored, as Ctrl-C is in a background job of a script."""
    return [n for n in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(n) != signal.SIG_IGN]


@contextmanager
def intercepted() -> Iterator[None]:
    """Stand before the Python handlers of signals. That is too dear to do for every step."""
    handlers: dict[int, Any] = {}
    if threading.current_thread() is threading.main_thread():
        handlers = {n: handler for n in _SIGNALS if callable(handler := signal.getsignal(n))}

    def intercept(number: int, frame: Any) -> None:
        if _holds:
            _waiting.append((handlers[number], number, frame))
        else:
            handlers[number](number, frame)

    try:
        for number in handlers:
            signal.signal(number, intercept)
        yield
    finally:
        for number, handler in handlers.items():
            if signal.getsignal(number) is intercept:
                signal.signal(number, handler)


@contextmanager
def held(comm: MPI.Comm) -> Iterator[None]:
    """Put off `intercepted` signals until `deliver`, or the end of the block."""
    _holds.append(None)
    try:
        yield
        if comm.size > 1:
            deliver(comm)
    finally:
        _holds.pop()
        _call_handlers()


def are_waiting() -> bool:
    return bool(_waiting)


def deliver(comm: MPI.Comm) -> None:
    """Call the handlers that were put off, and raise on every rank what any of them raises."""
    with collectively(comm):
        _call_handlers()


def _call_handlers() -> None:
    while _waiting:
        handler, number, frame = _waiting.pop(0)
        holds, _holds[:] = _holds[:], []  # The handler may be that of an outer run.
        try:
            handler(number, frame)
        finally:
            _holds[:] = holds
