"""Today's solver against the first release, which runs today's measuring code."""

import io
import shutil
import subprocess
import tarfile
import tempfile
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np

from .accuracy import climb, speed_up
from .cache import cached
from .crossing import described, time_to
from .ladders import BALL_RTOLS, OURS, RELEASED_PATTERN
from .processes import ROOT, Row, command_seconds, probe

RELEASE = "985d897"
_BALL_RTOL, _BALL_REFERENCE_RTOL = 1e-3, 2e-5


def released_tree() -> Path:
    """A folder with the released package, and with these benchmarks."""

    def extract(folder: Path) -> None:
        command = ["git", "archive", RELEASE, "chemotaxis_fenicsx"]
        with tarfile.open(fileobj=io.BytesIO(subprocess.check_output(command, cwd=ROOT))) as tar:
            tar.extractall(folder, filter="data")

    tree = cached(RELEASE, extract)
    shutil.rmtree(tree / "benchmarks", ignore_errors=True)
    shutil.copytree(ROOT / "benchmarks", tree / "benchmarks")
    return tree


def pattern() -> Iterator[Row]:
    [ladder] = (
        each for each in OURS if (each.problem, each.settings.get("scheme")) == ("pattern", "afc")
    )
    old = time_to(1e-2, climb(RELEASED_PATTERN, released_tree()))
    new = time_to(1e-2, climb(ladder))
    title = "pattern to 1e-02, adaptive afc"
    for name, found in ((f"at {RELEASE}", old), ("today", new)):
        yield Row(f"{title}: seconds {name}", found.seconds, found.detail, not found.reached)
    yield speed_up(f"**{title}: speed-up over {RELEASE}**", new, old)


def ball() -> Iterator[Row]:
    """The error is the distance from a much tighter run of the release, on the same mesh."""
    tree = released_tree()
    files = probe("prepare", _BALL_REFERENCE_RTOL, module="ball", root=tree)
    [old] = probe("climb", *files, [_BALL_RTOL], 0.0, module="ball", root=tree)
    runs = probe("climb", *files, BALL_RTOLS, old["error"], module="ball")
    new = time_to(old["error"], runs)
    title = f"Ball of {old['nodes']:,} nodes, adaptive afc"
    yield Row(f"{title}: seconds at {RELEASE}", old["seconds"], described(old))
    yield Row(f"{title}: seconds today, at that error", new.seconds, new.detail, not new.reached)
    yield speed_up(f"**{title}: speed-up over {RELEASE}**", new, time_to(old["error"], [old]))


def _distance(old: Path, new: Path) -> float:
    """Between u in the last frames, at the old nodes, relative to its spread about its mean."""
    import pyvista

    frames = []
    for folder in (old, new):
        reader = pyvista.get_reader(folder / "fields.pvd")
        reader.set_active_time_value(reader.time_values[-1])
        frames.append(reader.read().combine())
    sampled = pyvista.PolyData(frames[0].points).sample(frames[1])
    return float(np.sqrt(np.mean((sampled["u"] - frames[0]["u"]) ** 2)) / np.std(frames[0]["u"]))


def command() -> Iterator[Row]:
    """The better of two turns each, since a machine's speed drifts."""
    case, roots = "mimura_tsujikawa", {"old": released_tree(), "new": ROOT}
    seconds = dict.fromkeys(roots, np.inf)
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder)
        for name, root in roots.items():
            command_seconds(root, case, out / f"short-{name}", "time.end=0.5")  # Compiles.
        for turn, name in product(range(2), roots):
            taken = command_seconds(roots[name], case, out / f"{name}-{turn}")
            seconds[name] = min(seconds[name], taken)
        distance = _distance(out / "old-0", out / "new-0")
    detail = f"{seconds['new']:.3g} s against {seconds['old']:.3g} s, without the picture"
    measure = f"**`chemotaxis run {case}`: speed-up over {RELEASE}**"
    yield Row(measure, seconds["old"] / seconds["new"], detail)
    detail = "root mean square, over the standard deviation of u"
    yield Row("Distance between the two final patterns", distance, detail)
