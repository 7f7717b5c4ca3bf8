"""Moves the rows of arrays between ranks, in messages of bounded size."""

from collections.abc import Iterator
from typing import Any

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from .parallel import collectively

LONGEST_MESSAGE = 2**28  # Bytes. Before MPI 4, a count had to fit into 31 bits.


class Routes:
    """Takes row n of an array to the rank `destinations[n]`, and answers back."""

    def __init__(self, comm: MPI.Comm, destinations: NDArray[Any]) -> None:
        self._comm, self._order = comm, np.argsort(destinations, kind="stable")
        self._leaving = np.bincount(destinations, minlength=comm.size)
        self._arriving = np.empty_like(self._leaving)
        comm.Alltoall(self._leaving, self._arriving)

    def send(self, rows: NDArray[Any]) -> NDArray[Any]:
        """The rows that come to this rank."""
        return self._exchange(rows, self._order, self._leaving, self._arriving)

    def answer(self, rows: NDArray[Any]) -> NDArray[Any]:
        """From a row for each that came, one for each that was sent."""
        ordered = self._exchange(rows, slice(None), self._arriving, self._leaving)
        with collectively(self._comm):
            answers = np.empty_like(ordered)
            answers[self._order] = ordered
        return answers

    def _exchange(self, rows: NDArray[Any], order: Any, leaving: Any, arriving: Any) -> Any:
        comm = self._comm
        if comm.size == 1:
            return np.ascontiguousarray(rows[order])
        with collectively(comm):  # One rank alone may run out of memory.
            out = np.ascontiguousarray(rows[order])
            into = np.empty((arriving.sum(), *rows.shape[1:]), rows.dtype)
        requests = [comm.Irecv(piece, rank) for rank, piece in _messages(into, arriving)]
        requests += [comm.Isend(piece, rank) for rank, piece in _messages(out, leaving)]
        MPI.Request.Waitall(requests)
        return into


def _messages(rows: NDArray[Any], counts: Any) -> Iterator[tuple[int, NDArray[np.uint8]]]:
    for rank, share in enumerate(np.split(rows, np.cumsum(counts)[:-1])):
        data = share.reshape(-1).view(np.uint8)
        for start in range(0, len(data), LONGEST_MESSAGE):
            yield rank, data[start : start + LONGEST_MESSAGE]


class Lookup:
    """Finds the rows `wanted` of arrays of which each rank holds the next `count` rows."""

    def __init__(self, comm: MPI.Comm, count: int, wanted: NDArray[np.int64]) -> None:
        ends = np.cumsum(comm.allgather(count))
        self._routes = Routes(comm, np.searchsorted(ends, wanted, side="right"))
        self._asked = self._routes.send(wanted) - (ends[comm.rank] - count)
        self.each_once = bool((np.bincount(self._asked, minlength=count) == 1).all())  # Here.

    def __call__(self, rows: NDArray[Any]) -> NDArray[Any]:
        return self._routes.answer(rows[self._asked])


def fetch(comm: MPI.Comm, rows: NDArray[Any], wanted: NDArray[Any]) -> NDArray[Any]:
    """The same for one array, of which a row may be wanted many times."""
    if comm.size == 1:
        return rows[wanted]
    numbers, places = np.unique(wanted, return_inverse=True)
    return Lookup(comm, len(rows), numbers)(rows)[places]
