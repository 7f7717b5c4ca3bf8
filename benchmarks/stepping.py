"""`stepping="auto"` against `"implicit"`, where IMEX steps pay and where they do not."""

import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import mesh

import chemotaxis_fenicsx as cf
from chemotaxis_fenicsx.cases.bundled import bundled
from chemotaxis_fenicsx.cases.case import read_case
from chemotaxis_fenicsx.cases.setup import build_simulation

from . import ours
from .problems import PATTERN
from .processes import Row, probe

type Make = Callable[[str], tuple[cf.Simulation, float]]

_RTOLS, _TRUTH = (1e-3, 1e-4), 3e-6
# Cases that collapse are followed to these times, and long ones to where they have changed much.
_ENDS = {"blow_up": 6e-5, "collapse": 6e-5, "corner": 2e-3, "critical_mass": 0.02, "stripes": 30}
_ENDS |= {"mimura_tsujikawa": 5, "volume_filling": 10}


def _steady(stepping: str) -> tuple[cf.Simulation, float]:
    problem = replace(PATTERN, diffusion=0.7)
    return ours.simulation(problem, 12, degree=3, stepping=stepping), 1000.0


def _binding(stepping: str) -> tuple[cf.Simulation, float]:
    def field(diffusion: float, sign: int) -> cf.Field:
        return cf.Field(diffusion=diffusion, reaction=lambda a, b, c: sign * 1e4 * (a * b - c))

    model = cf.Model({"a": field(1, -1), "b": field(0.1, -1), "c": field(0.01, 1)})
    initial = {"a": lambda x: 1 + 0.8 * np.cos(np.pi * x[0]), "b": lambda x: 1 + x[1], "c": 0}
    square = mesh.create_unit_square(MPI.COMM_WORLD, 10, 10)
    return cf.Simulation(square, model, initial=initial, degree=3, stepping=stepping), 1.0


def _coarse(stepping: str) -> tuple[cf.Simulation, float]:
    return ours.simulation(PATTERN, 8, degree=3, stepping=stepping), PATTERN.end


def _bundled(name: str) -> Make:
    """A case of a lower degree is run at degree 3, on a fifth of its cells along each axis."""
    tables = read_case(bundled()[name], name).tables
    changes = []
    if tables["solver"]["degree"] == 1:
        cells = np.maximum(np.array(tables["mesh"]["cells"]) // 5, 8 if name != "ball" else 4)
        changes = ["solver.scheme=positive_galerkin", "solver.degree=3", "solver.time_order=4"]
        changes += [f"mesh.cells={cells.tolist()}"]

    def make(stepping: str) -> tuple[cf.Simulation, float]:
        case = read_case(bundled()[name], name, [*changes, f"solver.stepping={stepping}"])
        return build_simulation(case, MPI.COMM_WORLD), _ENDS.get(name, tables["time"]["end"])

    return make


_HARD = {"to a steady state": _steady, "fast binding": _binding, "too coarse a mesh": _coarse}


def compare(name: str) -> dict[str, Any]:
    """CPU seconds with setting up, and the error in time at the nodes of the given mesh.

    Below the tolerance of the run that it is measured against, an error counts as that.
    """
    warnings.simplefilter("ignore")
    make = _HARD.get(name) or _bundled(name)

    def run(stepping: str, rtol: float) -> tuple[float, Any, str]:
        start = time.process_time()
        sim, end = make(stepping)
        kind = sim.run(end, rtol=rtol).stepping
        seconds, points = time.process_time() - start, sim.given_mesh.geometry.x
        if sim.settings.adapt:
            return seconds, np.array([[*sim.values_at(x).values()] for x in points]).T, kind
        return seconds, np.array([field.x.array for field in sim.fields.values()]), kind

    run("auto", 0.1)
    truth, found = run("implicit", _TRUTH)[1], {"auto": [], "implicit": []}
    for rtol in _RTOLS:
        turns = [[run(stepping, rtol) for stepping in found] for _ in range(2)]
        for rows, runs in zip(found.values(), zip(*turns, strict=True), strict=True):
            errors = np.linalg.norm(runs[0][1] - truth, axis=1) / np.linalg.norm(truth, axis=1)
            rows.append(
                [min(each[0] for each in runs), max(float(errors.max()), _TRUTH), runs[0][2]]
            )
    return found


def rows() -> Iterator[Row]:
    """The time at equal error is that at equal `rtol`, times the ratio of the errors to the power
    1/4, which is how the steps of a formula of order 4 go."""
    for name in (*_HARD, *bundled()):
        found = probe("compare", name, module="stepping")
        (seconds, errors), (others, their_errors) = (
            np.exp(np.log([row[:2] for row in found[key]]).mean(axis=0)) for key in found
        )
        ratio, kinds = (
            seconds / others,
            " and ".join(dict.fromkeys(row[2] for row in found["auto"])),
        )
        detail = f"{ratio:.2f} at equal rtol; errors {errors:.1e} and {their_errors:.1e}; {kinds}"
        yield Row(
            f"auto over implicit at equal error: {name}",
            ratio * (errors / their_errors) ** 0.25,
            detail,
        )
