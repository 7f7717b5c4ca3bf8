"""What `chemotaxis sweep` adds to the solves of its runs, and how often it compiles."""

import csv
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from .processes import ONE_THREAD, ROOT, Row, launcher

_RUNS, _TURNS = 20, 3
_SIZES = {
    "32², 100 steps": ("--cells=32", "--step=1e-3"),
    "16², 10 steps": ("--cells=16", "--step=1e-2"),  # Starting Python outweighs these solves.
}


def _sweep(
    out: Path, runs: int, *flags: str, ranks: int = 1, **environment: str
) -> tuple[float, float]:
    """The seconds of the whole command, and the sum of those of its solves."""
    values = ",".join(f"{0.1 * (n + 1):g}" for n in range(runs))
    command = [*launcher(ranks), sys.executable, "-m", "chemotaxis_fenicsx", "sweep", "gaussian"]
    command += ["--set=model.sensitivity=chi", f"--vary=parameters.chi={values}", f"--out={out}"]
    start = time.perf_counter()
    subprocess.run(
        [*command, *flags],
        cwd=ROOT,
        env=ONE_THREAD | environment,
        check=True,
        stdout=subprocess.DEVNULL,
    )
    seconds = time.perf_counter() - start
    with open(out / "sweep.csv", newline="") as table:
        return seconds, sum(float(row["seconds"]) for row in csv.DictReader(table))


def overhead() -> Iterator[Row]:
    cores = min(len(os.sched_getaffinity(0)), _RUNS)
    ways = [
        (f"{cores} workers", cores, (f"--jobs={cores}",), 1),
        (f"{cores} ranks", cores, (), cores),
    ]
    ways = [*ways[: 2 * (cores > 1)], ("one process", 1, ("--jobs=1",), 1)]
    with tempfile.TemporaryDirectory() as folder:
        _sweep(Path(folder) / "compiling", 1, "--cells=4", "--jobs=1")
        for size, small in _SIZES.items():
            for way, used, flags, ranks in ways:
                outs = (Path(tempfile.mkdtemp(dir=folder)) for _ in range(_TURNS))
                turns = [_sweep(out, _RUNS, *small, *flags, ranks=ranks) for out in outs]
                ratio, whole, solves = statistics.median_low((w / s, w, s) for w, s in turns)
                detail = f"{whole:.3g} s against {solves:.3g} s; {used * ratio:.3g} per core used"
                yield Row(f"{_RUNS} runs of {size}, on {way}, over their solves", ratio, detail)


def compiling() -> Iterator[Row]:
    """With empty caches, one run in one process against all the runs on two workers."""
    found = []
    for runs, jobs in ((1, 1), (_RUNS, 2)):
        with tempfile.TemporaryDirectory() as folder:
            caches = dict.fromkeys(("XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), f"{folder}/cache")
            before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
            _sweep(
                Path(folder) / "out", runs, "--cells=4", "--step=0.05", f"--jobs={jobs}", **caches
            )
            seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
            found.append((seconds, len([*Path(folder).rglob("*.so")])))
    (one, forms_of_one), (many, forms) = found
    detail = f"{many:.3g} s against {one:.3g} s"
    yield Row(f"CPU time of {_RUNS} tiny runs over one, with empty caches", many / one, detail)
    yield Row(f"Forms compiled for {_RUNS} runs", forms, f"{forms_of_one} for one run")


def rows() -> Iterator[Row]:
    yield from overhead()
    yield from compiling()
