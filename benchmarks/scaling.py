"""How the cost goes with ranks and nodes, and what a run costs before its first step."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from statistics import median

from .processes import ONE_THREAD, ROOT, Row, launcher, probe

_CELLS = {2: (315, 999), 3: (45, 99)}  # 1e5 and 1e6 nodes.


def ranks() -> Iterator[Row]:
    """Two serial runs side by side share the memory bus but never wait, which bounds the gain."""

    def seconds(count: int = 1) -> float:
        return probe("step_time", 640, 2, 0.5, 100, 400, ranks=count)["seconds"]

    gains, ceilings = [], []
    for _ in range(5):
        two, one = seconds(2), seconds()
        with ThreadPoolExecutor() as pool:
            ceilings.append(2 * one / max(pool.map(seconds, (1, 1))))
        gains.append(one / two)
    for measure, values, target in (
        ("2 ranks against 1, 640², k/h² = 0.5", gains, ("≥", 1.7)),
        ("Two serial runs side by side against one", ceilings, ("", 0.0)),
    ):
        detail = f"median of 5, from {min(values):.2f} to {max(values):.2f}"
        yield Row(measure, median(values), *target, detail)


def size() -> Iterator[Row]:
    for dimension, counts in _CELLS.items():
        for ratio, warm_up, steps in ((0.5, 10, 20), (100, 2, 4)):
            small, large = (probe("step_time", n, dimension, ratio, warm_up, steps) for n in counts)
            where = f"{dimension}D, k/h² = {ratio}"
            growth = 10 * (large["seconds"] / large["nodes"]) / (small["seconds"] / small["nodes"])
            detail = f"{small['seconds']:.3g} s to {large['seconds']:.3g} s a step"
            yield Row(f"Time a step, 10⁶ over 10⁵ nodes, {where}", growth, "≤", 13, detail)
            target = ("≤", 1.5) if dimension == 2 else ("", 0.0)
            peak = large["peak_bytes"] / large["nodes"] / 1000
            yield Row(f"Peak kB a node at 10⁶ nodes, {where}", peak, *target)
    found = probe("memory_growth", 32, 20_000)
    yield Row("Memory after 20,000 steps over 1,000", found["late"] / found["early"], "≤", 1.01)


def _command_seconds(*arguments: str, count: int = 1, cold: bool = False, until: str = "") -> float:
    """Seconds until the demo prints `until`, or ends."""
    with tempfile.TemporaryDirectory() as folder:
        caches = dict.fromkeys(("NUMBA_CACHE_DIR", "XDG_CACHE_HOME") if cold else (), folder)
        command = [*launcher(count), sys.executable, str(ROOT / "demos/run.py"), *arguments]
        start, seen = time.perf_counter(), None
        with subprocess.Popen(
            command, cwd=folder, env=ONE_THREAD | caches, stdout=subprocess.PIPE, text=True
        ) as process:
            for line in process.stdout or ():
                if until and until in line:
                    seen = time.perf_counter()
        if process.returncode != 0:
            raise subprocess.CalledProcessError(process.returncode, command)
        return (seen or time.perf_counter()) - start


def startup() -> Iterator[Row]:
    small = ("--case", "top_hat", "--step", "0.005", "--set", "output.picture=false")
    times = [_command_seconds(*small, until="step 1,") for _ in range(6)][1:]
    yield Row("Seconds from the command to the end of the first step", median(times), "≤", 3)
    yield Row("The same with cold caches", _command_seconds(*small, until="step 1,", cold=True))
    times = [_command_seconds(count=2) for _ in range(4)][1:]
    yield Row("Seconds for the demo, 2 ranks, warm caches", median(times), "≤", 15)
    cold = _command_seconds(count=8, cold=True)
    yield Row("Seconds for the demo, 8 ranks, cold caches", cold, "≤", 120)


def traffic() -> Iterator[Row]:
    for count in (2, 4, 8):
        found = probe("traffic", 100_000, 20, ranks=count)
        detail = (
            "{bytes:,.0f} bytes, {reductions:.1f} reductions, {iterations:.2f} iterations; "
            "{rows:,.0f} nodes with the halo, {allocated:,.0f} bytes of temporary arrays"
        ).format(**found)
        measure = f"Messages a step of the busiest of {count} ranks, 10⁵ nodes each"
        yield Row(measure, found["messages"], detail=detail)
