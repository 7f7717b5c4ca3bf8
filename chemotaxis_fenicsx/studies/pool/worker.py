"""The program of a worker process: cases in, progress and outcomes out."""

import gc
import os
import signal
import threading
from contextlib import suppress
from multiprocessing.connection import Connection

from ...interrupts import stop_signals
from .task import Pulse, Runner


def serve(descriptor: int) -> None:
    """Answer each (case, folder) with an outcome. Without a folder, only try the case out."""
    threading.Thread(target=_end_with_parent, daemon=True).start()
    # A run saves itself when it gets a signal. Between runs there is nothing to save.
    for number in (heard := stop_signals()):
        signal.signal(number, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, heard)
    os.set_inheritable(descriptor, False)
    gc.freeze()  # Collections between runs need not search the modules.
    parent, runner = Connection(descriptor), Runner()
    with suppress(EOFError, ConnectionError):
        while True:
            case, folder = parent.recv()
            if folder is None:
                parent.send(runner.try_out(case))
            else:
                parent.send(runner.run(case, folder, Pulse(parent.send)))
    gc.freeze()


def _end_with_parent() -> None:
    """Nothing is ever written to the standard input, which ends when the parent is gone."""
    os.read(0, 1)
    os._exit(1)
