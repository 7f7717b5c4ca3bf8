"""Spreads runs over processes of this machine.

Each is a new interpreter. A fork would share the state of MPI, and `multiprocessing` would run
the user's script again.
"""

import os
import re
import signal
import subprocess
import sys
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from multiprocessing.connection import Pipe, wait
from pathlib import Path
from typing import cast

from ...cases.case import Case
from .interruption import SIGNALS, Interruption
from .task import PULSE, Outcome, Tally, Task, failure, final_outcome, saved_outcome

# By these, MPI would take a worker for a rank of the job that its parent belongs to.
# The other MCA parameters are the user's or the site's, and MPI may not start without them.
_OF_LAUNCHERS = re.compile(
    "PMI_|HYDI_|HYDRA_|MPI_LOCAL|SLURM_|PALS_|I_MPI_HYDRA_|(PMIX|ORTE|PRTE)_(?!MCA_)"
    "|OMPI_(COMM_WORLD|WORLD|UNIVERSE|APP_CTX|NUM_APP|FIRST_RANKS|FILE_LOCATION|COMMAND|ARGV)"
    "|OMPI_MCA_(ess$|ess_base_|pmix$|initial_wdir|num_procs|shmem_RUNTIME)"
    "|OMPI_MCA_orte_(app_|bound_|ess_|launch$|num_|precondition_|.*_uri$|.*_session_dir$)"
)
_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_LONGEST_EXIT = 10.0


def _environment() -> dict[str, str]:
    """That of this process, in which the same modules are found."""
    kept = {key: value for key, value in os.environ.items() if not _OF_LAUNCHERS.match(key)}
    path = [os.path.abspath(entry) for entry in sys.path]
    if (home := os.path.abspath(Path(__file__).parents[3])) not in path:
        path.insert(0, home)
    return kept | dict.fromkeys(_THREADS, "1") | {"PYTHONPATH": os.pathsep.join(path)}


class _Worker:
    def __init__(self) -> None:
        self._connection, theirs = Pipe()
        self.task: str | None = None  # What it has yet to answer.
        program = f"from {__package__}.worker import serve; serve({theirs.fileno()})"
        # It inherits the mask, and so meets no signal in the middle of its imports.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, SIGNALS)
        try:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", program],
                stdin=subprocess.PIPE,
                pass_fds=[theirs.fileno()],
                env=_environment(),
            )
        finally:
            theirs.close()
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def fileno(self) -> int:
        return self._connection.fileno()

    def send(self, case: Task, folder: Path | None) -> None:
        self.task = "a trial" if folder is None else folder.name
        with suppress(ConnectionError):  # Its death shows in the answer.
            self._connection.send((case, folder))

    def receive(self) -> float | Outcome | None:
        """The share of its run that is done, the outcome, or None if it has died."""
        try:
            answer = self._connection.recv()
        except (EOFError, OSError):
            self.task = None
            self.close()
            return None
        if isinstance(answer, dict):
            self.task = None
        return answer

    def interrupt(self, number: int) -> None:
        self._process.send_signal(number)

    def cause_of_death(self) -> str:
        if (status := self._process.returncode) >= 0:
            return f"Its process ended with status {status}."
        hint = " If memory ran out, use fewer --jobs." if status == -signal.SIGKILL else ""
        return f"Its process was ended by signal {-status} ({signal.strsignal(-status)}).{hint}"

    def dismiss(self) -> None:
        self._connection.close()

    def close(self) -> None:
        self.dismiss()
        with self._process:
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(_LONGEST_EXIT if self.task is None else 0)
            self._process.kill()


class Workers:
    """`size` processes, each of which takes the next run when it is free. The dead are replaced.

    Unless they `stay` for later work, they go as soon as a `run` has no more for them.
    """

    def __init__(self, size: int, stay: bool = False) -> None:
        self.size, self._stay = size, stay
        self._all = [_Worker() for _ in range(size)]

    def try_out(self, case: Case) -> Outcome:
        worker = self._living(0)
        worker.send(case, None)
        answer = worker.receive()
        return answer if isinstance(answer, dict) else failure(worker.cause_of_death())

    def run(self, folder: Path, cases: Mapping[str, Task], tally: Tally) -> int:
        """Run each case in the folder of its name. Returns the signal that stopped this, or 0."""
        waiting, told = deque(cases), False
        with Interruption() as interruption:
            while True:
                if interruption.number and not told:
                    waiting, told = deque(), True
                    for worker in self._all:
                        worker.interrupt(interruption.number)
                for place in (n for n, worker in enumerate(self._all) if worker.task is None):
                    if waiting:
                        name = waiting.popleft()
                        self._living(place).send(cases[name], folder / name)
                    elif not self._stay:
                        self._all[place].dismiss()
                if not (busy := {w.fileno(): (w, w.task) for w in self._all if w.task}):
                    return interruption.number
                tally.refresh()
                for descriptor in wait(list(busy), PULSE):
                    worker, name = busy[cast(int, descriptor)]
                    if (news := worker.receive()) is None:
                        # The signal comes twice, and the second may end a worker that has saved.
                        news = (saved_outcome if interruption.number else final_outcome)(
                            folder / name
                        )
                    if news is not None:
                        tally.note(name, news)
                    elif not interruption.number:
                        tally.note(name, failure(worker.cause_of_death()))

    def close(self) -> None:
        for worker in self._all:
            worker.dismiss()
        for worker in self._all:
            worker.close()

    def _living(self, place: int) -> _Worker:
        if not self._all[place].is_alive:
            self._all[place].close()
            self._all[place] = _Worker()
        return self._all[place]
