"""The time that each code needs for a given error on the cosine problem."""

import json
import subprocess
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .processes import LIMIT, Row, probe

# For each code, (cells a side, steps) from coarse to fine. They were chosen by trial, so that
# the errors in space and time balance, and so that two of them bracket each target.
_LADDERS = {
    "Ours": ("chemotaxis-fenicsx", [(64, 28), (80, 36), (200, 80), (250, 100)]),
    "DolfinxNewton": ("DOLFINx, P1, Newton", [(44, 20), (56, 24), (150, 60), (180, 70)]),
    "DolfinxSplit": ("DOLFINx, P2, explicit drift", [(10, 32), (12, 40), (14, 120), (16, 150)]),
    "FiPy": ("FiPy", [(72, 28), (96, 36), (180, 90), (260, 130)]),
    "PyPde": ("py-pde", [(128, 6700), (160, 10_400), (480, 93_600)]),
}
_TARGETS = (1e-3, 1e-4)


def _climb(name: str) -> list[dict[str, Any]]:
    runs = []
    for cells, steps in _LADDERS[name][1]:
        try:
            runs.append(probe("accuracy", name, cells, steps, limit=LIMIT) | {"cells": cells})
        except subprocess.TimeoutExpired:
            break
    return runs


def _time_to(error: float, runs: list[dict[str, Any]]) -> tuple[float, bool]:
    """Seconds by log-log interpolation, and whether the error was reached at all."""
    if not runs or runs[-1]["error"] > error:
        stopped = LIMIT - max((run["compile"] for run in runs), default=0)
        return stopped, False
    errors, seconds = np.log([(run["error"], run["seconds"]) for run in reversed(runs)]).T
    return float(np.exp(np.interp(np.log(error), errors, seconds))), True


def rows(out: Path) -> Iterator[Row]:
    runs = {name: _climb(name) for name in _LADDERS}
    (out / "accuracy_runs.json").write_text(json.dumps(runs, indent=2))
    _plot(runs).savefig(out / "accuracy.png", dpi=100)
    for error in _TARGETS:
        ours, reached = _time_to(error, runs["Ours"])
        if not reached:
            raise RuntimeError(f"Our finest run does not reach the error {error:g}.")
        for name in list(_LADDERS)[1:]:
            seconds, reached = _time_to(error, runs[name])
            if not reached and len(runs[name]) == len(_LADDERS[name][1]):
                raise RuntimeError(f"The finest run of {name} does not reach the error {error:g}.")
            detail = f"{'' if reached else 'stopped: over '}{seconds:.3g} s against {ours:.3g} s"
            measure = f"Speed-up to an error of {error:.0e} over {_LADDERS[name][0]}"
            yield Row(measure, seconds / ours, "≥", 5, detail)
    for name, (label, _) in _LADDERS.items():
        longest = max((run["compile"] for run in runs[name]), default=np.nan)
        yield Row(f"Seconds to compile or load, {label}", longest, detail="not counted above")


def _plot(runs: dict[str, list[dict[str, Any]]]) -> Figure:
    figure = Figure(figsize=(7.5, 4.6), layout="constrained")
    axes = figure.subplots()
    for name, (label, _) in _LADDERS.items():
        seconds, errors = ([run[key] for run in runs[name]] for key in ("seconds", "error"))
        axes.loglog(seconds, errors, "o-", label=label, linewidth=3 if name == "Ours" else 1.2)
    for error in _TARGETS:
        axes.axhline(error, color="grey", linestyle=":")
    axes.set(xlabel="seconds on one core", ylabel="$L^2$ error of u at T = 0.1")
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return figure
