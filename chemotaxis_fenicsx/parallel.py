"""Small collective operations that keep all ranks on the same path."""

import pickle
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray


@contextmanager
def collectively(comm: MPI.Comm, *, patient: bool = False) -> Iterator[None]:
    """Raise on every rank what the block raises on any. The block must not communicate.

    A `patient` rank sleeps until the others are done, which frees its core for them.
    """
    error: BaseException | None = None
    try:
        yield
    except (Exception, KeyboardInterrupt, SystemExit) as caught:
        error = caught
    if comm.size == 1:
        if error is not None:
            raise error
        return
    if patient:
        request = comm.Ibarrier()
        while not request.Test():
            time.sleep(0.001)
    first = int(-largest(comm, [-comm.size if error is None else -comm.rank])[0])
    if first < comm.size:
        shared = comm.bcast(_portable(error) if comm.rank == first else None, root=first)
        raise error if error is not None and comm.rank == first else shared


def _portable(error: BaseException | None) -> BaseException:
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")


_LASTING: list[MPI.Comm] = []


def lasting(comm: MPI.Comm) -> MPI.Comm:
    """A communicator with the ranks of `comm` that lives as long as the process.

    In parallel, petsc4py only queues a dropped object on its communicator. Each mesh has a
    communicator of its own, whose queue no later simulation could reach.
    """
    for known in _LASTING:
        if comm.Compare(known) in (MPI.IDENT, MPI.CONGRUENT):
            return known
    _LASTING.append(comm.Dup())
    return _LASTING[-1]


def on_root[T](comm: MPI.Comm, task: Callable[[], T]) -> T:
    """Run `task` on rank 0 alone, and give every rank its result or its error."""
    with collectively(comm, patient=True):
        result = task() if comm.rank == 0 else None
    return comm.bcast(result)


def largest(comm: MPI.Comm, values: Any) -> NDArray[np.float64]:
    """Entry-wise maximum over the ranks. NaN counts as infinity, since MPI may drop it."""
    result = np.fmin(values, np.inf, dtype=np.float64)
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, result, MPI.MAX)
    return result


def total(comm: MPI.Comm, values: Any) -> NDArray[np.float64]:
    """Entry-wise sum over the ranks."""
    result = np.array(values, dtype=np.float64)
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, result, MPI.SUM)
    return result


def on_any(comm: MPI.Comm, condition: object) -> bool:
    """Whether `condition` is true on at least one rank."""
    return bool(largest(comm, [bool(condition)])[0] if comm.size > 1 else condition)


def at_nearest(comm: MPI.Comm, points: NDArray[Any], arrays: list[Any], point: Any) -> list[Any]:
    """The entry of each array, or number, at the one of all ranks' `points` nearest to `point`."""
    own = None
    if len(points):
        distances = np.linalg.norm(points - point, axis=1)
        at = distances.argmin()
        own = distances[at], [np.ravel(array)[at if np.ndim(array) else 0] for array in arrays]
    return min(filter(None, comm.allgather(own)), key=lambda found: found[0])[1]
