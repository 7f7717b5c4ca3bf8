"""The time loop: steps to an end time, with observers between them."""

import math
import time
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import asdict, replace
from typing import TYPE_CHECKING

from ..adapting.limits import MeshLimit
from ..errors import SolverError
from ..parallel import collectively, on_any
from ..timestepping.control import AdaptiveSteps, FixedSteps
from ..timestepping.parameter_jumps import Steering
from ..timestepping.schedule import slack
from .observer import Observer
from .result import RunResult, Stop
from .solution import Solution

if TYPE_CHECKING:
    from .core import Simulation

_SINCE_THE_START = ("largest_repair", "largest_transfer", "moved_mass")


def at_limit(t: float, limit: MeshLimit) -> Stop:
    message = f"At t = {t:.9g} the mesh cannot follow the solution any further: {limit}."
    return Stop("mesh_limit", message)


class TimeLoop:
    """One call of `Simulation.run`. The loop advances `solution`, and the observers see `sim`."""

    def __init__(
        self, sim: "Simulation", solution: Solution, watchers: Sequence[Observer], origin: float
    ) -> None:
        self._sim, self._solution, self._watchers, self._origin = sim, solution, watchers, origin
        self._before, self._clock = replace(solution.statistics), time.perf_counter()

    def run(
        self, t_end: float, control: FixedSteps | AdaptiveSteps, steering: Steering
    ) -> RunResult:
        with ExitStack() as closing:
            self._solution.take_up_changes()
            for watcher in self._watchers:
                closing.callback(watcher.close)
                watcher.origin = self._origin
                with collectively(self._sim.mesh.comm):
                    watcher.start(self._sim, t_end)
            try:
                stop = self._steps(t_end, control, steering)
            except MeshLimit as limit:
                stop = at_limit(self._solution.t, limit)
            except SolverError as error:
                self._finish(Stop("failed", str(error)))
                raise
            return self._finish(stop or Stop("t_end", f"Reached t = {t_end:g}."))

    def _steps(
        self, t_end: float, control: FixedSteps | AdaptiveSteps, steering: Steering
    ) -> Stop | None:
        solution, watchers = self._solution, self._watchers
        stop, on_schedule = self._notify(None), True
        last = t_end - slack(t_end, self._origin)
        while stop is None and solution.t < last:
            past = solution.history
            target = min((w.next_time(past.time) for w in watchers if w.lands), default=math.inf)
            target = t_end if target >= last else target
            jumped = isinstance(control, AdaptiveSteps) and steering.jumped()
            if jumped:
                solution.history = past.without_past()
            solution.take(control.advance, target)
            if jumped and isinstance(control, AdaptiveSteps) and past.steps and not on_schedule:
                steering.judge(past, solution.history, control.rtol)
                solution.notices.give()
            stop, on_schedule = self._notify(past.time), solution.t == target
        if stop is None:
            solution.history = replace(solution.history, time=t_end)
        return stop

    def _notify(self, before: float | None) -> Stop | None:
        sim, comm, stop = self._sim, self._sim.mesh.comm, None
        due = [w for w in self._watchers if w.is_due(before, sim.t, sim.statistics.steps)]
        for watcher in due:
            with collectively(comm):
                answer = watcher.observe(sim)
            if stop is None and isinstance(answer, str | Stop):
                stop = Stop(answer, answer) if isinstance(answer, str) else answer
        if due:
            self._solution.take_up_changes()
            if on_any(comm, stop):
                stop = next(filter(None, comm.allgather(stop)))
        return stop

    def _finish(self, stop: Stop) -> RunResult:
        sim = self._sim
        counts = {k: v - getattr(self._before, k) for k, v in asdict(sim.statistics).items()}
        counts |= {k: float(getattr(sim.statistics, k)) for k in _SINCE_THE_START}
        result = RunResult(
            stop.reason,
            stop.message,
            sim.t,
            mass_drift=sim.mass_drift,
            extra_diffusion_share=sim.extra_diffusion_share,
            seconds=time.perf_counter() - self._clock,
            **counts,
            **stop.findings,
        )
        for watcher in self._watchers:
            with collectively(sim.mesh.comm):
                watcher.finish(sim, result)
        return result
