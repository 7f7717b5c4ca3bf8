"""The estimated errors of one known case, beside the true ones, and what the estimates cost."""

import json
import shutil
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

import chemotaxis_fenicsx as cf
from chemotaxis_fenicsx.cases.case import read_case
from chemotaxis_fenicsx.cases.coarse_mesh import uncertainties
from chemotaxis_fenicsx.cases.setup import build_simulation
from chemotaxis_fenicsx.studies.accuracy.job import run_as_asked

from . import known
from .meshes import write_gmsh
from .norms import at_quadrature_points

type Result = dict[str, Any]


def true_errors(sim: cf.Simulation, truth: known.Truth) -> list[float]:
    """The relative L2 error of each field."""
    samples = [at_quadrature_points(field) for field in sim.fields.values()]
    x, _, weights = samples[0]
    pairs = zip((values for _, values, _ in samples), truth(x), strict=True)
    return [float(np.sqrt(weights @ (u - exact) ** 2 / (weights @ exact**2))) for u, exact in pairs]


def _timed[T](task: Callable[[], T]) -> tuple[T, float]:
    start = time.process_time()
    return task(), time.process_time() - start


class Trial:
    """Runs a known case as the command does, but for the picture, in a folder of its own."""

    def __init__(self, name: str, home: Path) -> None:
        self._truth, self._out = known.truth(name), home / "out"
        self._case = Path(shutil.copy(known.case_file(name), home))
        if "square.msh" in self._case.read_text():
            write_gmsh(home / "square.msh", "square", 0.4)

    def run(self, *overrides: str, case: Path | None = None) -> Result:
        """The summary, with the true errors and the seconds of the whole run."""
        case = case or self._case
        read = read_case(case, str(case), ["output.picture=false", *overrides])
        modes = {"resume": False, "overwrite": True, "say": lambda _: None}
        _, seconds = _timed(partial(run_as_asked, read, MPI.COMM_WORLD, self._out, **modes))
        sim = build_simulation(read_case(self._out / "case.toml", "saved"), MPI.COMM_WORLD)
        cf.load_checkpoint(self._out / "checkpoint.h5", sim)
        found = json.loads((self._out / "summary.json").read_text())
        _, look = _timed(partial(uncertainties, sim))
        errors = true_errors(sim, self._truth)
        return found | {
            "true": errors,
            "cost": seconds,
            "look": look,
        }

    def checked(self, *overrides: str) -> Result:
        run = self.run(*overrides)
        check, seconds = _timed(partial(cf.check, self._out))
        fields = check["fields"].values()
        return {
            "true": run["true"],
            "estimated": [field["error"] for field in fields],
            "space": max(field["space"] for field in fields),
            "reliable": check["reliable"],
            "flags": check["flags"],
            "cost": seconds / run["cost"],
        }

    def warned(self, factor: float) -> Result | None:
        """With so many times the cells, and steps so tight that the error is that in space."""
        mesh = read_case(self._case, "case").tables["mesh"]
        if "cells" not in mesh:
            return None
        cells = np.maximum(np.rint(factor * np.array(mesh["cells"])), 2).astype(int).tolist()
        run = self.run(
            f"mesh.cells={cells}", "time.rtol=1e-5" if len(cells) == 1 else "time.rtol=1e-4"
        )
        is_warned = any("too coarse" in text or "narrower than" in text for text in run["warnings"])
        return {
            "true": max(run["true"]),
            "warned": is_warned,
            "cost": run["look"] / run["cost"],
        }

    def to_accuracy(self, accuracy: float, with_cost: bool) -> Result:
        run = self.run(f"solver.accuracy={accuracy}")
        found = {key: run[key] for key in ("estimated_error", "accuracy_reached", "nodes", "steps")}
        found |= {"true": max(run["true"]), "seconds": run["cost"]}
        if with_cost and run["accuracy_reached"] and found["true"] <= accuracy:
            found["cost"] = run["cost"] / self._cheapest(accuracy)
        return found

    def _cheapest(self, accuracy: float) -> float:
        """The seconds of one run, with the found settings as rough as the true error allows."""
        case = Path(shutil.copy(self._out / "case.toml", self._out.with_name("found.toml")))
        case.write_text(case.read_text().replace("../square.msh", "square.msh"))
        tables = read_case(case, "found").tables
        cells, solver = np.array(tables["mesh"].get("cells", 0)), tables["solver"]
        options = {
            "time.rtol": [min(tables["time"]["rtol"] * 6**n, 0.1) for n in range(1, 4)],
            "mesh.cells": [
                np.rint(cells / 1.4**n).astype(int).tolist()
                for n in range(1, 9)
                if cells.min() > 2 * 1.4**n
            ],
            "solver.degree": [] if cells.any() else range(solver["degree"] - 1, 1, -1),
        }
        kept, best = {}, self.run(case=case)["cost"]
        for key in reversed(options):
            for value in options[key]:
                try:
                    run = self.run(
                        *(f"{k}={v}" for k, v in (kept | {key: value}).items()), case=case
                    )
                except cf.SolverError:
                    break
                if max(run["true"]) > accuracy:
                    break
                kept[key], best = value, min(best, run["cost"])
        return best


def measure(name: str, parts: list[str]) -> Result:
    warnings.simplefilter("ignore")
    warnings.simplefilter("always", cf.AccuracyWarning)
    warnings.showwarning = lambda *_, **__: None
    with tempfile.TemporaryDirectory() as home:
        trial, found = Trial(name, Path(home)), {}
        for settings in ((), ("solver.degree=2",)):  # These load and compile what the others need.
            trial.run("time.end=1e-6", "output.every=1", *settings)
        if "check" in parts:
            found["check"] = trial.checked()
        if "warning" in parts:
            found["warning"] = [*filter(None, map(trial.warned, (0.5, 1, 2)))]
        if "accuracy" in parts:
            found["accuracy"] = {
                accuracy: trial.to_accuracy(accuracy, "cost" in parts) for accuracy in (1e-2, 1e-3)
            }
    return found
