"""Starts Python in other processes, always with a time limit."""

import os
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

ROOT = Path(__file__).parents[1]
COMMAND = ("-m", "chemotaxis_fenicsx")
LIMIT = 900  # Seconds. It only ends a hang, so it allows for cold caches on a busy machine.
os.environ["CHEMOTAXIS_TRACEBACK"] = "1"  # So that an unexpected error shows as one.
if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:  # In the background. Children inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)
# os.environ dates from before MPI started here, so it has none of this process's MPI state.
ENVIRONMENT = os.environ | {
    "PYTHONPATH": os.pathsep.join([str(ROOT), str(ROOT / "tests")]),
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    # A rank that waits must sleep, since the one that it waits for may need its core.
    "MPIR_CVAR_ENABLE_HEAVY_YIELD": "1",
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1",  # Also where DOLFINx and PETSc poll for themselves.
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT": "32",
    "MPI4PY_RC_THREAD_LEVEL": "serialized",  # At the level "multiple", MPICH sleeps far more often.
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "PYTHONDONTWRITEBYTECODE": "",  # Or each process compiles the whole package.
}


@contextmanager
def started(*arguments, ranks=None, environment=None, **options):
    mpirun = shutil.which("mpirun", path=Path(sys.executable).parent) or "mpirun"
    launcher = [] if ranks is None else [mpirun, "-n", ranks]
    with subprocess.Popen(
        [str(word) for word in (*launcher, sys.executable, *arguments)],
        env=ENVIRONMENT | (environment or {}),
        text=True,
        start_new_session=True,
        **dict.fromkeys(("stdout", "stderr"), subprocess.PIPE) | options,
        stdin=subprocess.DEVNULL,
    ) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                kill(process)


def kill(process):
    """kill -9 for a process and all that it started. Ranks may be in sessions of their own."""
    parents = {}
    for status in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            parents[int(status.parent.name)] = int(status.read_text().rpartition(")")[2].split()[1])
    family = [process.pid]
    for pid in family:
        family += [child for child, parent in parents.items() if parent == pid]
    for pid in reversed(family):
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)


def python(*arguments, status=0, limit=LIMIT, **options):
    with started(*arguments, **options) as process:
        out, err = process.communicate(timeout=limit)
    assert process.returncode == status, out + err
    return subprocess.CompletedProcess(arguments, status, out, err)
