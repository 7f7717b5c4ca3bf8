"""One simulation of a fit. A process keeps what it has built, and changes only Constants."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np

from ...cases.case import Case, checked_case
from ...cases.data_section import Files
from ...cases.setup import build_simulation
from ...cases.tables import Table
from ...settings import Settings
from ...simulation import Observer, Simulation, Stop, solution_of
from ..pool.task import Outcome, Pulse, failure
from .observing import Reader, Request

_MOST_KEPT = 12


class Level(NamedTuple):
    """How often the error in space, and that in time, has been cut to about a quarter."""

    space: int = 0
    time: int = 0

    def parts(self, time_order: int) -> int:
        """Into how many a step is cut."""
        return (2 if time_order > 1 else 4) ** self.time


@dataclass(frozen=True)
class Experiment:
    """One condition: the unchecked case with its settings, and what was measured.

    `constants` are the parameters that vary and stand only where a Constant may. `known` are the
    names that an observable may use.
    """

    source: str
    settings: dict[str, float]
    tables: Table
    files: Files
    request: Request
    constants: tuple[str, ...]
    known: tuple[str, ...]
    identity: str

    def case(self, values: Mapping[str, float], level: Level) -> Case:
        tables = self.tables | {"parameters": self.tables["parameters"] | {**values}}
        case = checked_case(tables, self.source, lambda _: False)
        mesh, time, solver = (case.tables[section] for section in ("mesh", "time", "solver"))
        if level.space and solver["adapt"]:
            tolerance = Settings(adapt=solver["adapt"], degree=solver["degree"]).mesh_tolerance
            solver["adapt"] = tolerance / 4**level.space
        elif "cells" in mesh:
            mesh["cells"] = (np.array(mesh["cells"]) * 2**level.space).tolist()
        else:
            solver["refine"] += level.space
        if "step" in time:
            time["step"] /= level.parts(solver["time_order"])
        else:
            time["rtol"] /= (8 if solver["time_order"] > 1 else 16) ** level.time
        return case


class _Guard(Observer):
    """Parameters that are far off can make a run crawl."""

    may_steer = False

    def __init__(self, most_steps: int) -> None:
        super().__init__(every_steps=most_steps)

    def observe(self, sim: Simulation) -> Stop | None:
        steps = sim.statistics.steps
        return (
            Stop("crawl", f"It had reached only t = {sim.t:.3g} in {steps:,} steps.")
            if steps
            else None
        )


_built: dict[str, tuple[Simulation, dict[str, Any], Reader]] = {}  # From the oldest.


def forget_simulations() -> None:
    _built.clear()


@dataclass(frozen=True)
class Trial:
    """A task for the pool. Its outcome has the predicted `values`, and the `effort` of its solver,
    which two runs share if they have made the same choices of steps and meshes."""

    experiment: Experiment
    values: dict[str, float]
    level: Level
    most_steps: int

    def __call__(self, pulse: Pulse) -> Outcome:
        experiment = self.experiment
        case = experiment.case(self.values, self.level)
        parameters, time = case.tables["parameters"], case.tables["time"]
        fixed = {name: v for name, v in parameters.items() if name not in experiment.constants}
        key = json.dumps([case.tables | {"parameters": fixed}, experiment.identity], default=str)
        if built := _built.pop(key, None):
            for name, constant in built[1].items():
                constant.value = parameters[name]
            built[0].reset()
        else:
            constants = dict.fromkeys(experiment.constants)
            built = (
                build_simulation(case, MPI.COMM_SELF, experiment.files, constants),
                constants,
                Reader(
                    experiment.request,
                    experiment.known,
                    self.level.parts(case.tables["solver"]["time_order"]),
                ),
            )
        sim, _, reader = built
        reader.parameters = parameters
        limits = {name: value for name, value in time.items() if name not in ("end", "step")}
        observers = [reader, pulse, *([] if "step" in time else [_Guard(self.most_steps)])]
        result = sim.run(
            experiment.request.times[-1], time.get("step"), **limits, observers=observers
        )
        _built[key] = built
        for old in list(_built)[:-_MOST_KEPT]:
            del _built[old]
        if result.reason != "t_end":
            return failure(result.message) | (
                {"reason": "interrupted"} if result.reason == "interrupted" else {}
            )
        if not np.isfinite(reader.values).all():
            name = list(experiment.request.formulas)[
                experiment.request.which[(~np.isfinite(reader.values)).argmax()]
            ]
            return failure(f'The observable "{name}" is not finite.')
        effort = [count for count in asdict(sim.statistics).values() if isinstance(count, int)]
        return {
            "reason": "t_end",
            "values": reader.values,
            "effort": effort,
            "nodes": solution_of(sim).graph.global_size,
        }
