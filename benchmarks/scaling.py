"""How the cost goes with ranks and nodes, and what a run costs before its first step."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from statistics import median
from typing import Any

from .processes import ONE_THREAD, ROOT, Row, launcher, probe

# For each k / h^2, the steps before the timing and in it.
_STEPS = {0.5: (10, 20), 100: (2, 4)}


def step() -> Iterator[Row]:
    """The first 2,000 steps of the paper's reference run."""
    found = probe("step_cost", 320, 5e-6, 2000)
    detail = f"first 100 steps {found['first']:.1f}, last 100 {found['last']:.1f}; "
    detail += f"a mat-vec takes {1e3 * found['mat_vec_seconds']:.2f} ms"
    yield Row("One afc step, 320², k = 5e-6, in mat-vecs", found["mean"], detail)


def ranks() -> Iterator[Row]:
    """One rank and two take turns, since a machine's speed drifts."""
    for run in (("pattern", 640, 1, 1e-3), ("wide", 76, 4, 1e-2)):
        pairs = [[probe("pattern_time", *run, ranks=n) for n in (1, 2)] for _ in range(3)]
        seconds = [[found["set-up"] + found["run"] for found in pair] for pair in pairs]
        gains = [one / two for one, two in seconds]
        one, two = map(median, zip(*seconds, strict=True))
        detail = f"median of 3, from {min(gains):.2f} to {max(gains):.2f}; "
        detail += f"{one:.3g} s against {two:.3g} s, for {pairs[0][0]['steps']} steps"
        measure = "2 ranks against 1: {}, {}², degree {}, rtol = {:g}".format(*run)
        yield Row(measure, median(gains), detail)


def linear_solvers() -> Iterator[Row]:
    """Whole runs of the pattern case, with the same steps."""
    for name, cells, settings in (("afc", 160, {}), ("degree 4", 32, {"degree": 4})):
        seconds = probe("linear_solvers", cells, settings)
        detail = f"{seconds['petsc']:.3g} s against {seconds['builtin']:.3g} s"
        measure = f"PETSc's linear solvers over ours: pattern, {cells}², {name}"
        yield Row(measure, seconds["petsc"] / seconds["builtin"], detail)


def _tenfold(name: str, dimension: int, **settings: Any) -> Iterator[Row]:
    for ratio, counts in _STEPS.items():
        small, large = (
            probe("step_time", n, dimension, ratio, *counts, settings) for n in (10**5, 10**6)
        )
        where = f"{name}, {dimension}D, k/h² = {ratio}"
        growth = 10 * (large["seconds"] / large["nodes"]) / (small["seconds"] / small["nodes"])
        detail = " to ".join(
            f"{r['seconds']:.3g} s at {r['nodes']:,} nodes" for r in (small, large)
        )
        yield Row(f"Time a step for ten times the nodes: {where}", growth, detail)
        peak = large["peak_bytes"] / large["nodes"] / 1000
        yield Row(f"Peak kB a node: {where}", peak, f"the whole process, {large['nodes']:,} nodes")


def size() -> Iterator[Row]:
    yield from _tenfold("afc", 2)
    yield from _tenfold("positive_galerkin of degree 3", 2, degree=3)
    yield from _tenfold("the same with IMEX steps", 2, degree=3, stepping="imex", time_order=2)


def size_in_space() -> Iterator[Row]:
    yield from _tenfold("afc", 3)


def memory() -> Iterator[Row]:
    found = probe("memory_growth", 32, 20_000)
    yield Row("Memory after 20,000 steps over 1,000", found["late"] / found["early"])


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
    yield Row("Seconds from the command to the end of the first step", median(times))
    yield Row("The same with cold caches", _command_seconds(*small, until="step 1,", cold=True))
    times = [_command_seconds(count=2) for _ in range(4)][1:]
    yield Row("Seconds for the demo, 2 ranks, warm caches", median(times))
    cold = _command_seconds(count=8, cold=True)
    yield Row("Seconds for the demo, 8 ranks, cold caches", cold)


def traffic() -> Iterator[Row]:
    for count in (2, 4, 8):
        found = probe("traffic", 100_000, 20, ranks=count)
        detail = (
            "{bytes:,.0f} bytes, {reductions:.1f} reductions, {iterations:.2f} iterations; "
            "{rows:,.0f} nodes with the halo, {allocated:,.0f} bytes of temporary arrays"
        ).format(**found)
        measure = f"Messages a step of the busiest of {count} ranks, 10⁵ nodes each"
        yield Row(measure, found["messages"], detail=detail)
