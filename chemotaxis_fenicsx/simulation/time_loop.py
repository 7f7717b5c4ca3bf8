"""The time loop: steps to an end time, with observers between them."""

import math
import time
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import asdict, replace

from ..adapting.limits import MeshLimit
from ..errors import SolverError
from ..interrupts import intercepted
from ..parallel import collectively, on_any
from ..timestepping.control import StepControl
from ..timestepping.schedule import slack
from .observer import Observer, Watched
from .result import RunResult, Stop
from .solution import Solution

_SINCE_THE_START = ("largest_repair", "largest_transfer", "moved_mass")


def at_limit(t: float, limit: MeshLimit) -> Stop:
    message = f"At t = {t:.9g} the mesh cannot follow the solution any further: {limit}."
    return Stop("mesh_limit", message)


def _joined(names: Iterable[str]) -> str:
    return "+".join(sorted(names)) or "none"


class TimeLoop:
    """One call of `Simulation.run`. The loop advances `solution`, and the observers see `sim`."""

    def __init__(self, sim: Watched, solution: Solution, watchers: Sequence[Observer]) -> None:
        self._sim, self._solution, self._watchers = sim, solution, watchers
        self._before, self._clock = replace(solution.statistics), time.perf_counter()
        self._solves, self._kinds = (
            solution.problem.options.iterations.copy(),
            solution.bdf.taken.copy(),
        )

    def run(self, t_end: float, control: StepControl) -> RunResult:
        solution, watchers, origin = self._solution, self._watchers, self._solution.problem.origin
        with ExitStack() as closing:
            for watcher in watchers:
                closing.callback(watcher.close)
                watcher.origin = origin
                with collectively(self._sim.mesh.comm):
                    watcher.start(self._sim, t_end)
            closing.enter_context(intercepted())
            try:
                solution.agenda.arm()
                stop, last = self._notify(None), t_end - slack(t_end, origin)
                while stop is None and (now := solution.t) < last:
                    target = min((w.next_time(now) for w in watchers if w.lands), default=math.inf)
                    solution.take_step(control, t_end if target >= last else target)
                    stop = self._notify(now)
                if stop is None:
                    solution.history = replace(solution.history, time=t_end)
            except MeshLimit as limit:
                stop = at_limit(solution.t, limit)
            except SolverError as error:
                self._finish(Stop("failed", str(error)))
                raise
            return self._finish(stop or Stop("t_end", f"Reached t = {t_end:g}."))

    def _notify(self, before: float | None) -> Stop | None:
        """Let the events happen that are due, and then call the observers that are."""
        self._solution.let_events_happen(self._announce_event)
        if not self._watchers:
            return None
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

    def _announce_event(self) -> None:
        for watcher in self._watchers:
            with collectively(self._sim.mesh.comm):
                watcher.before_event(self._sim)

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
            linear_solver=_joined(self._solution.problem.options.iterations - self._solves),
            stepping=_joined(self._solution.bdf.taken - self._kinds),
            event_times=sim.event_times,
            **counts,
            **stop.findings,
        )
        for watcher in self._watchers:
            with collectively(sim.mesh.comm):
                watcher.finish(sim, result)
        return result
