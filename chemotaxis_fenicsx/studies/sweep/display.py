"""Shows how far a sweep has come."""

import sys
import time
from typing import Any

from ...console import can_redraw, show

_LONGEST_SILENCE = 60.0


class Display:
    """One bar on a terminal or in a notebook. In a log, a line for each run, and each minute."""

    def __init__(self, total: int, done: int) -> None:
        self._total = total
        self._clock = self._spoke = time.monotonic()
        self._bar: Any = None
        if can_redraw(sys.stdout):
            from tqdm import tqdm

            layout = "{percentage:3.0f}%|{bar}| {desc} [{elapsed}<{remaining}]"
            options = {"file": sys.stdout, "miniters": 0, "smoothing": 0}
            self._bar = tqdm(total=total, initial=done, bar_format=layout, **options)

    def update(self, done: int, begun: float, news: str = "", *, urgent: bool = False) -> None:
        """`begun` adds up the shares of the runs under way. A bar shows only `urgent` news."""
        state, now = f"{done} of {self._total} runs", time.monotonic()
        if self._bar is not None:
            self._bar.set_description_str(state, refresh=False)
            self._bar.update(min(done + begun, self._total) - self._bar.n)
            if urgent:
                self._bar.write(news, file=sys.stdout)
        elif news or now > self._spoke + _LONGEST_SILENCE:
            self._spoke = now
            line = f"{(done + begun) / self._total:4.0%}  {state}, {now - self._clock:.1f} s"
            show(f"{line}  {news}".rstrip(), sys.stdout)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
