"""What the general model costs: against the first release, with many fields, and when open."""

import io
import subprocess
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median

from .processes import ROOT, Row, probe

RELEASE = "985d897"  # It knew cells and their signals alone.


@contextmanager
def released_tree() -> Iterator[Path]:
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
        yield Path(folder)


def release() -> Iterator[Row]:
    """The two versions take turns, since a machine's speed drifts."""
    with released_tree() as tree:
        for cells, ratio, steps, target in ((320, 0.5, 300, ("≤", 1.05)), (32, 0.5, 1000, ("", 0))):
            ratios = []
            for _ in range(5):
                old, new = (
                    probe("step_time", cells, 2, ratio, 60, steps, root=root)["seconds"]
                    for root in (tree, ROOT)
                )
                ratios.append(new / old)
            detail = f"median of 5, from {min(ratios):.2f} to {max(ratios):.2f}"
            measure = f"A step of the minimal model over one at {RELEASE}, {cells}²"
            yield Row(measure, median(ratios), *target, detail)


def fields() -> Iterator[Row]:
    found = {count: probe("chain", 160, count) for count in (2, 5, 10, 20)}
    for key, measure, unit, scale in (
        ("seconds", "Time of a sweep", "ms", 1e3),
        ("bytes", "Memory", "MB", 1e-6),
    ):
        detail = ", ".join(f"{n}: {scale * f[key]:.3g} {unit}" for n, f in found.items())
        early, late = ((found[b][key] - found[a][key]) / (b - a) for a, b in ((2, 10), (10, 20)))
        what = f"{measure} for each further field, from 10 to 20 over from 2 to 10"
        yield Row(what, late / early, detail=detail)


def boundaries() -> Iterator[Row]:
    found = probe("open_sweeps", 320)
    for name in ("boundary data", "a steady velocity"):
        yield Row(f"A sweep with {name} over a closed one", found[name], "≤", 1.2)
    yield Row("Assemblies of that velocity in the whole run", found["assemblies"], "≤", 1)
