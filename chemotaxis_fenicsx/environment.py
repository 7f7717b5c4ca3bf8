"""Checks the FEniCSx installation before anything else imports it."""

import functools
import gc
import importlib.util
import os
import platform
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

from threadpoolctl import ThreadpoolController

VERSION = "0.1.0"

_FROZEN_BY_PYTHON = 1000  # At most. With more, the program has called `gc.freeze` itself.
_ADVICE = (
    'On Linux x86_64, run `pip install ".[dolfinx]"` in the source folder. Elsewhere, run '
    '`conda install -c conda-forge "python>=3.12" fenics-dolfinx=0.11 "petsc=*=real*"`.'
)


@contextmanager
def collector_paused() -> Iterator[None]:
    """Do not search for garbage in a block that makes many lasting objects, as imports do."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def age_objects() -> None:
    """File all objects as old ones, which spares the two searches that would age them.

    Garbage among them waits for a rare full search, so this suits imports and nothing that recurs.
    """
    if gc.get_freeze_count() < _FROZEN_BY_PYTHON:
        gc.freeze()
        gc.unfreeze()


def require_dolfinx() -> None:
    """Import MPI, then DOLFINx and PETSc, and say what to do if they do not suit."""
    if sys.platform == "win32":
        raise ImportError(
            "chemotaxis_fenicsx does not run on Windows itself, since it needs PETSc and POSIX. "
            "Install it in the Windows Subsystem for Linux (WSL), which `wsl --install` sets up."
        )
    try:
        from mpi4py import MPI  # noqa: F401, I001  (MPI must start before DOLFINx and PETSc)
        import dolfinx
        from petsc4py import PETSc
    except (ImportError, RuntimeError) as error:
        raise ImportError(
            f"chemotaxis_fenicsx needs DOLFINx 0.11 with petsc4py ({error}). {_ADVICE}"
        ) from error
    import numpy as np

    if tuple(map(int, dolfinx.__version__.split(".")[:2])) < (0, 11):
        raise ImportError(
            f"chemotaxis_fenicsx needs DOLFINx 0.11, not {dolfinx.__version__}. {_ADVICE}"
        )
    if (scalar := np.dtype(PETSc.ScalarType)) != np.float64:
        raise ImportError(
            f"chemotaxis_fenicsx needs a real, double-precision PETSc, not {scalar}. {_ADVICE}"
        )
    _keep_ignoring_signals()


def _keep_ignoring_signals() -> None:
    """PETSc takes over signals that the process ignored, and aborts on them.

    Python ignores SIGPIPE, so that a closed pipe is an exception. nohup ignores SIGHUP, and a
    script's background job SIGQUIT.
    """
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGPIPE, signal.SIGHUP, signal.SIGQUIT):
            if (handler := signal.getsignal(number)) not in (None, signal.SIG_DFL):
                signal.signal(number, handler)


def import_h5py() -> None:
    """Import h5py so that it calls the HDF5 that it was built for.

    Once PETSc has started, its HDF5 is visible to the whole process. An h5py wheel, which
    brings another version, would bind to that one and fail.
    """
    flags = sys.getdlopenflags()
    spec = importlib.util.find_spec("h5py")
    if spec and spec.origin and (Path(spec.origin).parents[1] / "h5py.libs").is_dir():
        sys.setdlopenflags(flags | getattr(os, "RTLD_DEEPBIND", 0))
    try:
        importlib.import_module("h5py")
    finally:
        sys.setdlopenflags(flags)


def versions() -> dict[str, str]:
    """The versions of everything that a result depends on."""
    found = {"chemotaxis_fenicsx": VERSION, "python": platform.python_version()}
    for name in ("dolfinx", "ufl", "petsc4py", "mpi4py", "numba", "numpy"):
        found[name] = importlib.import_module(name).__version__
    return found


@functools.cache
def _thread_pools(has_scipy: bool) -> ThreadpoolController:
    """The libraries are looked for again once SciPy has brought a BLAS of its own."""
    return ThreadpoolController()


def one_blas_thread() -> AbstractContextManager[object]:
    """Keep BLAS on one thread for a block, so that its threads do not compete with ranks."""
    return _thread_pools("scipy.linalg" in sys.modules).limit(limits=1, user_api="blas")
