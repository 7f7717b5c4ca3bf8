"""Times a code on a problem, and gives its true error.

    python -m benchmarks.timed pattern ours cells=24 degree=4 time_order=4 rtol=1e-4

Settings with commas, as in cells=24,32 rtol=1e-4,1e-5, make several runs.
"""

import argparse
import gc
import json
import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from . import dolfinx_peers, ours, volume_peers
from .norms import Solution, relative_errors
from .problems import PROBLEMS, Problem
from .spectral import reference
from .stopwatch import Stopwatch

CODES: dict[str, Callable[..., Solution]] = {
    "ours": ours.solve,
    "explicit": dolfinx_peers.explicit_drift,
    "newton": dolfinx_peers.newton,
    "fipy": volume_peers.with_fipy,
    "py-pde": volume_peers.with_py_pde,
}
_REPEATS, _REPEAT_SECONDS = 7, 1.5


def _compile(problem: Problem, code: str, settings: dict[str, Any]) -> None:
    """A few short steps on a small mesh compile or load what the timed run needs."""
    if code == "py-pde":  # It compiles for each grid anew, and pauses the watch for that.
        return
    small = {"cells": min(settings["cells"], 8)} | ({"steps": 5} if "steps" in settings else {})
    share = 5 / settings["steps"] if "steps" in settings else 0.05
    with warnings.catch_warnings(action="ignore"):
        CODES[code](replace(problem, end=share * problem.end), Stopwatch(), **settings | small)


def measure(
    name: str, code: str, settings: dict[str, Any], limit: float = math.inf
) -> dict[str, Any]:
    """The least CPU time of some runs, and the error. That is None for a run past `limit`."""
    problem, times = PROBLEMS[name], []
    truth = reference(problem)
    _compile(problem, code, settings)
    while len(times) < (1 if code == "py-pde" else _REPEATS) and sum(times) < _REPEAT_SECONDS:
        gc.collect()
        watch = Stopwatch(limit)
        try:
            solution = CODES[code](problem, watch, **settings)
        except TimeoutError:
            return {"settings": settings, "seconds": limit, "error": None}
        times.append(watch.seconds)
    distance, excess = relative_errors(solution, truth)
    if not math.isfinite(distance):
        raise FloatingPointError(f"{code} diverged on {name} with {settings}.")
    error = abs(excess) if problem.norm_only else distance
    found = {"error": error, "distance": distance, "excess": excess}
    return {"settings": settings, "seconds": min(times)} | found


def climb(name: str, code: str, rungs: list[dict[str, Any]], limit: float) -> list[dict[str, Any]]:
    """The runs of a ladder, up to the first that is stopped."""
    runs = []
    for settings in rungs:
        runs.append(measure(name, code, settings, limit))
        if runs[-1]["error"] is None:
            break
    return runs


def _value(text: str) -> Any:
    try:
        return json.loads(text.lower())
    except json.JSONDecodeError:
        return text


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.timed",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("problem", choices=PROBLEMS)
    parser.add_argument("code", choices=CODES)
    parser.add_argument("settings", nargs="+", metavar="KEY=VALUE")
    arguments = parser.parse_args()
    pairs = (word.partition("=") for word in arguments.settings)
    lists = {key: [_value(text) for text in texts.split(",")] for key, _, texts in pairs}
    for n in range(max(map(len, lists.values()))):
        settings = {key: values[min(n, len(values) - 1)] for key, values in lists.items()}
        run = measure(arguments.problem, arguments.code, settings)
        figures = "{seconds:.3g} s, L2 error {distance:.2e}, norm off by {excess:+.2e}"
        print(*(f"{k}={v}" for k, v in settings.items()), figures.format(**run), flush=True)


if __name__ == "__main__":
    main()
