"""Small collective operations that keep all ranks on the same path."""

import math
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
    comm.Allreduce(MPI.IN_PLACE, result, MPI.MAX)
    return result


def total(comm: MPI.Comm, values: Any) -> NDArray[np.float64]:
    """Entry-wise sum over the ranks."""
    result = np.array(values, dtype=np.float64)
    comm.Allreduce(MPI.IN_PLACE, result, MPI.SUM)
    return result


def on_any(comm: MPI.Comm, condition: object) -> bool:
    """Whether `condition` is true on at least one rank."""
    return bool(largest(comm, [bool(condition)])[0])


def at_nearest(comm: MPI.Comm, points: NDArray[Any], arrays: list[Any], point: Any) -> list[Any]:
    """The entry of each array, or number, at the one of all ranks' `points` nearest to `point`."""
    own = None
    if len(points):
        distances = np.linalg.norm(points - point, axis=1)
        at = distances.argmin()
        own = distances[at], [np.ravel(array)[at if np.ndim(array) else 0] for array in arrays]
    return min(filter(None, comm.allgather(own)), key=lambda found: found[0])[1]


class Post:
    """Sends row n of an array to the rank `ranks[n]`, and brings answers back."""

    def __init__(self, comm: MPI.Comm, ranks: NDArray[Any]) -> None:
        self._comm, self._order = comm, np.argsort(ranks, kind="stable")
        self._sent = np.bincount(ranks, minlength=comm.size)
        self._received = np.array(comm.alltoall(self._sent.tolist()))

    def send(self, rows: NDArray[Any]) -> NDArray[Any]:
        """The rows that are meant for this rank, in the order of their senders."""
        return self._swap(rows[self._order], self._sent, self._received)

    def answer(self, rows: NDArray[Any]) -> NDArray[Any]:
        """From a row for each that was received, one for each that was sent."""
        found = self._swap(rows, self._received, self._sent)
        ordered = np.empty_like(found)
        ordered[self._order] = found
        return ordered

    def _swap(self, rows: NDArray[Any], out: NDArray[Any], back: NDArray[Any]) -> NDArray[Any]:
        if self._comm.size == 1:
            return rows
        found = np.empty((back.sum(), *rows.shape[1:]), dtype=rows.dtype)
        row = MPI.BYTE.Create_contiguous(rows.itemsize * math.prod(rows.shape[1:])).Commit()
        self._comm.Alltoallv([np.ascontiguousarray(rows), out, row], [found, back, row])
        row.Free()
        return found


def fetch(comm: MPI.Comm, rows: NDArray[Any], wanted: NDArray[Any]) -> NDArray[Any]:
    """The rows with the numbers `wanted` of an array that each rank holds one block of."""
    if comm.size == 1:
        return rows[wanted]
    ends = np.cumsum(comm.allgather(len(rows)))
    numbers, places = np.unique(wanted, return_inverse=True)
    post = Post(comm, np.searchsorted(ends, numbers, side="right"))
    return post.answer(rows[post.send(numbers) - (ends[comm.rank] - len(rows))])[places]
