"""Shows how many frames are done."""

import sys
import time
from collections.abc import Iterator

from ..console import can_redraw, show

_PATIENCE = 5.0  # Seconds.


def counted(numbers: list[int], task: str) -> Iterator[int]:
    """A bar on a terminal. In a log, a line at the end, and for each quarter that takes long."""
    if can_redraw(sys.stdout):
        from tqdm import tqdm

        layout = "{percentage:3.0f}%|{bar}| {desc} frame {n} of {total} [{elapsed}<{remaining}]"
        yield from tqdm(numbers, task, bar_format=layout, file=sys.stdout)
        return
    count, spoke = len(numbers), time.monotonic()
    for done, number in enumerate(numbers, 1):
        yield number
        ends_a_quarter = 4 * done // count > 4 * (done - 1) // count
        if done == count or (ends_a_quarter and time.monotonic() > spoke + _PATIENCE):
            show(f"{done / count:4.0%}  {task} frame {done} of {count}", sys.stdout)
            spoke = time.monotonic()
