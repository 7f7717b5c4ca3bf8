"""The steps of a fit in turn, and what they have found, as fit.json has it."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ...results.fit_folder import FORMAT
from .descent import Objective, Point
from .likelihood import Likelihood
from .problem import Problem
from .profiles import Side, profiles_of, threshold, trading_pairs
from .runs import Runs
from .search import SLACK, Bias, converged, from_starts
from .trial import Level
from .wording import about_parameter, listed

_MOST_RESTARTS = 3


def find(
    problem: Problem, runs: Runs, starts: int, profiled: bool, say: Callable[[str], None]
) -> tuple[dict[str, Any], Objective, Point]:
    answer, likelihood = (
        partial(runs.predict, problem.experiments),
        Likelihood(problem.data, problem.is_lognormal),
    )
    objective, effort = Objective(problem.parameters, likelihood, Level()), dict[str, int]()

    def finish(stage: str) -> None:
        effort[stage] = effort.get(stage, 0) + runs.count - sum(effort.values())

    runs.stage = "Searching"
    best, records = from_starts(objective, starts, answer)
    finish("search")
    solver = problem.experiments[0].case({}, Level()).tables["solver"]
    sides: list[Any] = [None] * len(problem.parameters)
    for restarts in range(_MOST_RESTARTS + 1):
        say(f"  After {runs.count} runs: {listed(objective.values(best.x))}")
        runs.stage = "Checking the mesh and the steps"
        objective, best, bias = converged(
            objective, best, answer, 2**problem.dimension, solver["max_nodes"]
        )
        finish("discretisation")
        if not profiled:
            break
        runs.stage = "Profiling"
        sides = profiles_of(objective, best, answer)
        finish("profiles")
        better = [side.better for pair in sides for side in pair if side.better]
        if not better or restarts == _MOST_RESTARTS:
            break
        start = min(better, key=lambda point: point.deviance).x
        best = objective.descend(start, objective.everything, answer, SLACK) or best
        finish("search")
    parameters = {
        p.name: _parameter(objective, best, n, sides[n]) for n, p in enumerate(problem.parameters)
    }
    names, verdicts = (
        list(parameters),
        [each["verdict"] == "undetermined" for each in parameters.values()],
    )
    pairs = [[names[m], names[n]] for m, n in trading_pairs(objective, best, verdicts)]
    for name, each in parameters.items():
        each["trades_with"] = [
            other for pair in pairs if name in pair for other in pair if other != name
        ]
        each["message"] = about_parameter(name, each)
    found = {
        "format": FORMAT,
        "case": problem.name,
        "parameters": parameters,
        "pairs": pairs,
        "aic": best.deviance + 2 * (len(names) + likelihood.unknowns),
        "deviance": best.deviance,
        "threshold": max(threshold(objective, best, n) for n in objective.everything),
        "sd": {
            name: float(np.sqrt(np.mean(best.sd[rows] ** 2)))
            for name, rows in likelihood.rows.items()
        },
        "noise": "lognormal" if problem.is_lognormal else "normal",
        "rows": len(problem.data),
        "chi_squared": float(np.sum((best.misfit / best.sd) ** 2)),
        "starts": records,
        "starts_agree": all(record["ending"] != "other" for record in records),
        "stepwise": [
            name
            for n, name in enumerate(names)
            if n in best.flat
            and (
                parameters[name]["verdict"] == "determined"
                or np.linalg.norm(best.jacobian([n])) > 1
            )
        ],
        "is_converged": objective.outlook(
            best, objective.everything, best.jacobian(objective.everything)
        )[1]
        < 1
        and not any(s.better for pair in sides for s in pair or ()),
        "discretisation": _discretisation(objective.level, best, bias),
        "conditions": [experiment.settings for experiment in problem.experiments],
        "origin": problem.origin,
        "runs_by_stage": effort,
        "identity": problem.identity,
    }
    return found, objective, best


def _parameter(
    objective: Objective, best: Point, n: int, sides: tuple[Side, Side] | None
) -> dict[str, Any]:
    parameter, everything = objective.parameters[n], objective.everything
    # The optimiser only comes close to a bound, but its last step would land on it.
    x = best.x[n] + objective.outlook(best, everything, best.jacobian(everything))[0][n]
    at_bound = min(x - objective.low[n], objective.high[n] - x) < 1e-6
    value = parameter.value(best.x[n])
    if at_bound and abs(x - best.x[n]) < 0.02:
        value = parameter.low if x - objective.low[n] < 1e-6 else parameter.high
    found: dict[str, Any] = {"value": value, "low": None, "high": None, "verdict": None}
    found |= {"start": parameter.start, "bounds": [parameter.low, parameter.high]}
    if sides is None:
        return found
    for key, side in zip(("low", "high"), sides, strict=True):
        found[key] = None if side.end is None else parameter.value(side.end)
    ends = sum(side.end is not None for side in sides)
    is_held = ends == 1 and value in found["bounds"]
    found["verdict"] = "determined" if ends == 2 else "at_bound" if is_held else "undetermined"
    found["threshold"] = threshold(objective, best, n)
    found["obstacles"] = [side.obstacle for side in sides]
    places, rises = (
        getattr(sides[0], key)[:0:-1] + getattr(sides[1], key) for key in ("places", "rises")
    )
    return found | {"profile": {"values": [*map(parameter.value, places)], "rises": rises}}


def _discretisation(level: Level, best: Point, bias: Bias | None) -> dict[str, Any]:
    found = {"space_levels": level.space, "time_levels": level.time, "nodes": best.nodes}
    if bias is None:
        return found | {"is_fine_enough": False, "shift": None, "relative_shift": None}
    return found | {
        "is_fine_enough": not bias.matters,
        "shift": bias.errors,
        "relative_shift": bias.share,
    }
