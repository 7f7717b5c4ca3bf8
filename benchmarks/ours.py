"""This package on a problem."""

from typing import Any

from dolfinx import fem

import chemotaxis_fenicsx as cf

from .problems import Problem
from .stopwatch import Stopwatch


def simulation(problem: Problem, cells: int, **settings: Any) -> cf.Simulation:
    growth = {"growth": lambda u, c: problem.growth * u * (1 - u)} if problem.growth else {}
    model = cf.KellerSegel(
        cell_diffusion=problem.diffusion, sensitivity=problem.sensitivity, **growth
    )
    return cf.Simulation(problem.simplices(cells), model, problem.u0, problem.c0, **settings)


def solve(
    problem: Problem,
    watch: Stopwatch,
    cells: int,
    rtol: float | None = None,
    steps: int | None = None,
    **settings: Any,
) -> fem.Function:
    """Adaptive steps, unless their number is given. The run is never stopped for its time."""
    sim = simulation(problem, cells, **settings)
    result = sim.run(problem.end, problem.end / steps if steps else None, rtol=rtol)
    if result.reason != "t_end":
        raise RuntimeError(f"The run ended early. {result.message}")
    return sim.u
