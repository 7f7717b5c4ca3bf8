"""The CPU time of one run."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager


class Stopwatch:
    def __init__(self, limit: float = math.inf) -> None:
        self._start, self._limit = time.process_time(), limit

    @property
    def seconds(self) -> float:
        return time.process_time() - self._start

    def check(self) -> None:
        if self.seconds > self._limit:
            raise TimeoutError(f"The run was stopped after {self._limit:g} s.")

    @contextmanager
    def paused(self) -> Iterator[None]:
        before = time.process_time()
        yield
        self._start += time.process_time() - before
