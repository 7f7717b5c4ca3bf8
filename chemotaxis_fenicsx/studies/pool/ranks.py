"""Spreads runs over the ranks of a communicator, each run on one.

A rank that is free claims the next run by creating a file, which only one can do. So none waits
for a dispatcher. Rank 0 works too, and reads the others' news between its steps.
"""

import os
import shutil
import signal
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

from mpi4py import MPI

from ...cases.case import Case
from ...errors import InputError
from ...parallel import collectively, largest, on_root
from ...simulation import Simulation, Stop
from .interruption import Interruption
from .task import Outcome, Pulse, Runner, Tally, Task

_CLAIMS = ".sweep-claims-"
_STOP = "stop"
_NAP = 0.01


class Ranks:
    """The ranks of `comm`. Any one may try a case out, and `run` is collective."""

    def __init__(self, comm: MPI.Comm) -> None:
        self._comm, self._runner, self.size = comm, Runner(), comm.size

    def try_out(self, case: Case) -> Outcome:
        return self._runner.try_out(case)

    def run(self, folder: Path, cases: Mapping[str, Task], tally: Tally) -> int:
        """Run each case in the folder of its name. Returns the signal that stopped this, or 0."""
        comm = self._comm
        with Interruption() as interruption:
            with _claims_in(folder, comm) as claims:
                shift = _Shift(comm, claims, tally, interruption)
                with shift.guard():
                    for name in shift.claim_from(cases):
                        pulse = _Listener(partial(shift.report, name), interruption)
                        shift.tell(name, self._runner.run(cases[name], folder / name, pulse))
                shift.wind_up()
            return int(largest(comm, [interruption.number])[0])

    def close(self) -> None:
        """The ranks are the caller's, and live on."""


@contextmanager
def _claims_in(folder: Path, comm: MPI.Comm) -> Iterator[Path]:
    def create() -> Path:
        for left_over in folder.glob(f"{_CLAIMS}*"):
            shutil.rmtree(left_over, ignore_errors=True)
        return Path(tempfile.mkdtemp(prefix=_CLAIMS, dir=folder))

    claims = on_root(comm, create)
    try:
        with collectively(comm):
            if not claims.is_dir():
                raise InputError(f"Rank {comm.rank} does not see {folder}. All ranks must.")
        yield claims
    finally:
        if comm.rank == 0:
            shutil.rmtree(claims, ignore_errors=True)


class _Listener(Pulse):
    """Takes the signals from the checkpoint, which would drop one that follows the last step."""

    def __init__(self, report: Callable[[float], Stop | None], interruption: Interruption) -> None:
        super().__init__(report)
        self._interruption = interruption

    def start(self, sim: Simulation, t_end: float) -> None:
        super().start(sim, t_end)
        self._interruption.listen()


class _Shift:
    """One rank's dealings with the others. After a signal or an error on one, all stop."""

    def __init__(
        self, comm: MPI.Comm, claims: Path, tally: Tally, interruption: Interruption
    ) -> None:
        self._comm, self._claims, self._tally = comm.Dup(), claims, tally
        self._interruption = interruption
        self._error: Exception | None = None
        self._sent: list[MPI.Request] = []
        self._at_work = comm.size if comm.rank == 0 else 0

    @contextmanager
    def guard(self) -> Iterator[None]:
        """Keep an error until all ranks can raise it."""
        try:
            yield
        except Exception as error:
            self._error = self._error or error

    def claim_from(self, names: Iterable[str]) -> Iterator[str]:
        for name in names:
            if self._is_over():
                return
            try:
                (self._claims / name).touch(exist_ok=False)
            except FileExistsError:
                continue
            yield name

    def report(self, name: str, share: float) -> Stop | None:
        self.tell(name, share)
        if not self._is_over():
            return None
        number = self._interruption.number
        cause = f"by {signal.Signals(number).name}" if number else "with the sweep"
        return Stop("interrupted", f"Stopped {cause} after {share:.0%} of its time.")

    def tell(self, name: str, news: float | Outcome | None) -> None:
        """Pass on a share, an outcome, or None once this rank has no more work."""
        if self._comm.rank == 0:
            self._note(name, news)
        else:
            self._sent.append(self._comm.isend((name, news), dest=0))
        self._exchange()

    def wind_up(self) -> None:
        """Wait, without taking a core, until all news has reached rank 0."""
        self.tell("", None)
        self._is_over()
        while self._at_work or self._sent:
            time.sleep(_NAP)
            self._exchange()
            self._is_over()
        try:
            with collectively(self._comm, patient=True):
                if self._error:
                    raise self._error
        finally:
            self._comm.Free()

    def _is_over(self) -> bool:
        """Whether this rank or another wants to stop. The others learn it from a file."""
        if not (self._interruption.number or self._error):
            return os.path.exists(self._claims / _STOP)
        with suppress(OSError):  # Then they finish their work first.
            (self._claims / _STOP).touch()
        return True

    def _exchange(self) -> None:
        self._sent = [request for request in self._sent if not request.Test()]
        if self._comm.rank == 0:
            while message := self._comm.improbe():
                self._note(*message.recv())
            with self.guard():
                self._tally.refresh()

    def _note(self, name: str, news: float | Outcome | None) -> None:
        if news is None:
            self._at_work -= 1
        else:
            with self.guard():
                self._tally.note(name, news)
