"""`chemotaxis fit` against a SciPy script, each as a whole command, on a scratch assay.

The table is made up, unless SCRATCH_ASSAY names one with the columns t, x, replicate and density.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from .processes import Row
from .scratch import LENGTH, finite_differences, initial

_CASE = """
mesh = { shape = "interval", upper = 1900, cells = 76 }
parameters = { D = 3000, rate = 0.005 }
fields.u = { diffusion = "D", reaction = "rate*u*(1 - u/0.0017)" }
[fit]
parameters = { D = [10, 1e5], rate = [1e-3, 1] }
observables.density = "u"
start_from_data = true
"""
_SETTINGS = {"its defaults": [], "degree 2 and rtol 1e-3": ["solver.degree=2", "time.rtol=1e-3"]}


def _made_up() -> str:
    random, x, lines = (
        np.random.default_rng(0),
        np.arange(25, LENGTH, 50),
        ["t,x,replicate,density"],
    )
    for t in (0, 12, 24, 36, 48):
        means = np.interp(x, *finite_differences(400, 1e-6, t)()) if t else initial(x)
        for place, mean in zip(x, means, strict=True):
            lines += [f"{t},{place},{n},{mean * random.lognormal(0, 0.15):.3e}" for n in (1, 2, 3)]
    return "\n".join(lines)


def _timed(*arguments: object) -> tuple[float, str]:
    """The least of three, so with warm caches."""
    seconds = []
    for _ in range(3):
        start = time.perf_counter()
        done = subprocess.run(
            [sys.executable, *map(str, arguments)], check=True, capture_output=True
        )
        seconds.append(time.perf_counter() - start)
    return min(seconds), done.stdout.decode()


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        case, table, out = (Path(name, file) for file in ("case.toml", "table.csv", "fit"))
        case.write_text(_CASE)
        real = os.environ.get("SCRATCH_ASSAY")
        table.write_text(Path(real).read_text() if real else _made_up())
        peer, printed = _timed(Path(__file__).with_name("scipy_fit.py"), table)
        for label, settings in _SETTINGS.items():
            flags = [
                "--measurements",
                table,
                "--out",
                out,
                "--overwrite",
                *(f"--set={s}" for s in settings),
            ]
            ours, _ = _timed("-m", "chemotaxis_fenicsx", "fit", case, *flags)
            found = json.loads((out / "fit.json").read_text())
            gap = max(
                abs(found["parameters"][name][key] / value - 1)
                for name, values in json.loads(printed).items()
                for key, value in zip(("value", "low", "high"), values, strict=True)
            )
            detail = f"{ours:.1f} s, {found['runs']} runs, against {peer:.1f} s; {gap:.1%} apart"
            yield Row(
                f"`chemotaxis fit` with {label}, over a SciPy script", round(ours / peer, 1), detail
            )
