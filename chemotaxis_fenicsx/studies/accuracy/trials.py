"""Runs a subject with one choice after another, and keeps what each has shown."""

import json
import warnings
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from ...discretisation.interface import Array, TooNarrow
from ...errors import SolverError
from ...fem.resolution import missed_integral
from ...model.smooth_noise import repeating
from ...observers.blow_up import BlowUp
from ...simulation import Observer, Simulation, Stop, solution_of
from .snapshots import Recorder, Snapshot, distances
from .subject import Choice, Subject

TIMES = 20
_OF_STEPS = ("rtol", "max_step")
# A run is given up if this many steps move this share of a mass to keep a sign.
_WINDOW, _MOST_MOVED = 200, 0.05
_NODES_OF_A_CALL = 2000  # An iteration costs as much in Python as this many unknowns do.
_KEPT_RUNS = 3


@dataclass
class Facts:
    """`reason` is that of a `RunResult`, or "crawl". `doubt` names data that the mesh misses."""

    reason: str
    message: str
    nodes: int = 0
    work: float = 0.0
    longest_step: float = 0.0
    doubt: str = ""
    missed: float = 0.0  # The greatest share of an initial mass that the mesh has got wrong.
    blow_up: list[Any] = field(default_factory=list)  # Its time and its error.


@dataclass(frozen=True)
class Run:
    sim: Simulation
    snapshots: list[Snapshot]
    notices: list[str]


def work_of(sim: Simulation) -> float:
    """A measure of the time that a run has taken, which is the same on every machine."""
    unknowns = solution_of(sim).graph.global_size * len(sim.fields)
    return (unknowns + _NODES_OF_A_CALL) * sim.statistics.iterations


class _Guard(Observer):
    """Ends a run whose mesh is too coarse to be worth its steps."""

    may_steer = False

    def __init__(self, pulse: Callable[[Simulation], None]) -> None:
        super().__init__(every_steps=8)
        self._pulse, self._peaks, self._moved, self.longest = pulse, BlowUp(), 0.0, 0.0

    def observe(self, sim: Simulation) -> Stop | None:
        self._pulse(sim)
        statistics, self.longest = (
            sim.statistics,
            max(self.longest, 0.0, *solution_of(sim).history.steps),
        )
        if statistics.steps % _WINDOW == 0:
            moved, self._moved = statistics.moved_mass - self._moved, statistics.moved_mass
            if moved > _MOST_MOVED and statistics.steps > _WINDOW:
                return Stop("crawl", "The mesh is too coarse to keep the sign.")
        return None if sim.settings.adapt else self._peaks.observe(sim)


class Trials:
    """`record` is plain data from which a later search can go on: it runs nothing that it knows.

    `pulse` is called every few steps, and `save` whenever the record has grown.
    """

    def __init__(self, subject: Subject, times: list[float] | None = None) -> None:
        self.subject = subject
        self.record: dict[str, Any] = {"runs": {}, "distances": {}}
        self.times = times or np.linspace(*subject.times, TIMES + 1)[1:].tolist()
        self.pulse: Callable[[Simulation], None] = lambda _: None
        self.save: Callable[[], object] = lambda: None
        self._runs: dict[str, Run] = {}
        self._built: dict[str, tuple[Simulation, list[str]]] = {}

    def build(self, choice: Choice) -> Simulation:
        """The simulation is kept for the next run, if that has the same mesh."""
        settings, _ = split(choice)
        if _key(settings) not in self._built:
            with warnings.catch_warnings(record=True, action="always") as caught:
                sim = self.subject.build(settings)
            self._built = {_key(settings): (sim, [str(each.message) for each in caught])}
        return self._built[_key(settings)][0]

    def facts(self, choice: Choice) -> Facts:
        if _key(choice) not in self.record["runs"]:
            self.run(choice)
        return Facts(**self.record["runs"][_key(choice)])

    def run(self, choice: Choice) -> Run | None:
        """None if it did not reach the end."""
        if (key := _key(choice)) not in self._runs:
            for old in list(self._runs)[: 1 - _KEPT_RUNS]:
                del self._runs[old]
            try:
                facts = self._run(choice)
            except (SolverError, TooNarrow) as error:
                facts = Facts("failed", str(error))
            self.record["runs"][key] = asdict(facts)
            self.save()
        return self._runs.get(key)

    def _run(self, choice: Choice) -> Facts:
        self.build(choice)
        (sim, notices), subject = self._built.popitem()[1], self.subject
        solution, recorder, guard = solution_of(sim), Recorder(self.times), _Guard(self.pulse)
        missed, (_, limits) = _missed_share(sim), split(choice)
        observers = [recorder, guard, *([BlowUp()] if sim.settings.adapt else [])]
        with warnings.catch_warnings(record=True, action="always") as caught:
            result = sim.run(subject.times[1], **{**subject.limits, **limits}, observers=observers)
        facts = Facts(result.reason, result.message, solution.graph.global_size, work_of(sim))
        facts.longest_step, facts.missed = guard.longest, missed
        facts.doubt = solution.notices.about("resolution of ")
        if result.reason == "blow_up":
            facts.blow_up = [result.blow_up_time, result.blow_up_error]
        if result.reason in ("t_end", "blow_up", "mesh_limit"):
            notices += [str(each.message) for each in caught]
            self._runs[_key(choice)] = Run(sim, recorder.snapshots, notices)
        return facts

    def distance(self, coarse: Choice, fine: Choice) -> Array:
        """By time and field."""
        if (key := f"{_key(coarse)} {_key(fine)}") not in self.record["distances"]:
            runs = [run.snapshots for choice in (coarse, fine) if (run := self.run(choice))]
            self.record["distances"][key] = distances(*runs).tolist()
            self.save()
        return np.array(self.record["distances"][key])


def split(choice: Choice) -> tuple[Choice, Choice]:
    """The settings of the mesh and the scheme, and the keywords of `run`."""
    steps = {name: choice[name] for name in _OF_STEPS if name in choice}
    return {name: value for name, value in choice.items() if name not in steps}, steps


def _key(choice: Choice) -> str:
    return json.dumps(choice, sort_keys=True)


def _missed_share(sim: Simulation) -> float:
    """Two runs agree if both miss a narrow feature of the initial data, so those are sampled."""
    solution, shares = solution_of(sim), [0.0]
    with repeating(solution.graph.periods.tolist()):
        for terms, start in zip(solution.equations.terms, solution.starts.values(), strict=True):
            if not (terms.time_scale.is_zero or sim.settings.initial_projection == "conservative"):
                shares.append(missed_integral(start.data, solution.graph))
    return max(shares)
