"""`chemotaxis plot` on the results of the demo, against the first release."""

import math
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from itertools import product
from pathlib import Path

from .processes import ONE_THREAD, ROOT, Row, command_seconds
from .release import RELEASE, released_tree


def _plot_seconds(root: Path, results: Path) -> tuple[float, float]:
    """On the clock and of the CPU. They differ, since the release renders on several threads."""
    command = [sys.executable, "-m", "chemotaxis_fenicsx", "plot", str(results)]
    start, before = time.perf_counter(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run(command, cwd=root, env=ONE_THREAD, check=True, stdout=subprocess.DEVNULL)
    used = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    return time.perf_counter() - start, used


def rows() -> Iterator[Row]:
    """The best of three turns each, on the same frames. The release needs PyVista, EGL and Mesa."""
    roots = {"old": released_tree(), "new": ROOT}
    best = dict.fromkeys(roots, (math.inf, math.inf))
    with tempfile.TemporaryDirectory() as folder:
        command_seconds(ROOT, "gaussian", results := Path(folder, "gaussian"))
        for _, name in product(range(3), roots):
            best[name] = tuple(map(min, best[name], _plot_seconds(roots[name], results)))
    titles = f"**`chemotaxis plot` on the demo: speed-up over {RELEASE}**", "The same, in CPU time"
    for title, old, new in zip(titles, best["old"], best["new"], strict=True):
        yield Row(title, old / new, f"{new:.3g} s against {old:.3g} s")
