"""Lets several of SciPy's optimisers share batches of runs.

An optimiser calls its function and waits, so each has a thread. But only one thread is awake at a
time, and they take turns in a fixed order, so the result does not depend on chance.
"""

from collections.abc import Callable, Sequence
from queue import SimpleQueue
from threading import Thread
from typing import Any

type Ask = Callable[[list[Any]], list[Any]]  # From requests to their answers.


class _Abandoned(BaseException):
    """Unwinds a thread whose answer will not come."""


def in_lockstep[T](jobs: Sequence[Callable[[Ask], T]], answer: Ask) -> list[T]:
    """The result of each job. What they all ask for in one turn goes to `answer` as one list."""
    news: SimpleQueue[tuple[str, Any]] = SimpleQueue()
    inboxes: dict[int, SimpleQueue[Any]] = {n: SimpleQueue() for n in range(len(jobs))}

    def work(job: Callable[[Ask], T], inbox: SimpleQueue[Any]) -> None:
        def wait() -> Any:
            if (found := inbox.get()) is None:
                raise _Abandoned
            return found

        def ask(requests: list[Any]) -> list[Any]:
            news.put(("asks", requests))
            return wait()

        try:
            wait()
            news.put(("done", job(ask)))
        except BaseException as error:
            news.put(("fails", error))

    for job, inbox in zip(jobs, inboxes.values(), strict=True):
        Thread(target=work, args=(job, inbox), daemon=True).start()
    results, answers = dict[int, T](), {n: list[Any]() for n in inboxes}
    try:
        while answers:
            asked: dict[int, Any] = {}
            for n, given in answers.items():
                inboxes[n].put(given)
                kind, content = news.get()
                if kind == "fails":
                    raise content
                (asked if kind == "asks" else results)[n] = content
            found = iter(answer([request for each in asked.values() for request in each]))
            answers = {n: [next(found) for _ in each] for n, each in asked.items()}
    finally:
        for inbox in inboxes.values():
            inbox.put(None)
    return [results[n] for n in range(len(jobs))]
