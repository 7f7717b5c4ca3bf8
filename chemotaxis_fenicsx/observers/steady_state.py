"""Ends a run at a steady state."""

import numpy as np

from ..errors import number
from ..parallel import largest
from ..simulation import Observer, Simulation, Stop, solution_of
from ..timestepping.time_samples import TimeSamples, rises_of

# With no rate given, a field is steady once this share of its whole change is all that is left.
_LEFT = 1e-4


class _Lulls:
    """The times at which a function of t changes at under half of a speed that it has later."""

    def __init__(self, samples: TimeSamples) -> None:
        self._times = times = samples.times_with_rows()
        self._is_lull = np.zeros(len(times), dtype=bool)
        for clock in samples.clocks:
            speeds = abs(rises_of(clock(times))) / np.diff(times)
            self._is_lull[:-1] |= np.maximum.accumulate(speeds[::-1])[::-1] > 2 * speeds

    def __contains__(self, time: float) -> bool:
        """A jump lies anywhere between two samples, so the interval before counts too."""
        after = int(np.searchsorted(self._times, time, side="right"))
        return bool(self._is_lull[max(after - 2, 0) : after].any())


class SteadyState(Observer):
    """Ends the run when the fields have stopped changing.

    That is when none changes by more than `rate` times its size per unit time. Without a rate,
    it is when the change still to come is a tiny share of that so far, in any unit of time.
    A change that is slow but speeding up is an instability setting in, so the run goes on.
    So it does before a pulse or a switch in the model's functions of t, a breakpoint, or an
    event, and while the domain grows.
    """

    may_steer = False

    def __init__(self, rate: float | None = None) -> None:
        super().__init__()
        self.rate = None if rate is None else number("The rate of a steady state", rate, above=0)
        self._end, self._least_sizes, self._travel = 0.0, np.zeros(0), np.zeros(0)
        self._lulls: _Lulls | None = None

    def start(self, sim: Simulation, t_end: float) -> None:
        self._end, self._least_sizes = t_end, np.full(len(sim.fields), 1e-300)
        self._travel = np.zeros((2, len(sim.fields)))
        self._lulls = _Lulls(TimeSamples(solution_of(sim).discrete.discretisation, sim.t, t_end))

    def observe(self, sim: Simulation) -> Stop | None:
        history, comm = solution_of(sim).history, sim.mesh.comm
        if len(history.steps) < 2:
            return None
        now, before, earlier = (
            state[:, : solution_of(sim).graph.owned] for state in history.states[:3]
        )
        changes = np.array([now - before, before - earlier])
        size = largest(comm, abs(now).max(axis=1, initial=0))
        # A field that dies out keeps its relative rate, so it is held against what it once was.
        self._least_sizes = np.maximum(self._least_sizes, 1e-6 * size)
        size = np.maximum(size, self._least_sizes)
        rises, falls = largest(comm, [(s * changes).max(axis=2, initial=-np.inf) for s in (1, -1)])
        # How much each field has changed, and how unevenly: a pattern may be small on its mean.
        moved = np.array([np.maximum(rises, falls), rises + falls]).swapaxes(0, 1)
        rate, last_rate = moved / size / np.array(history.steps[:2])[:, None, None]
        self._travel += moved[0] if self._travel.any() else moved.sum(axis=0)
        noise = moved[0] <= sim.settings.tol * size
        if self.rate is None:
            with np.errstate(all="ignore"):
                fading = np.where(noise, 0.0, history.steps[0] * last_rate / (last_rate - rate))
            left = rate * np.maximum(fading, self._end - sim.t)
            settled = left <= _LEFT * self._travel / size + sim.settings.tol
            steady = (moved[0] <= 1e-14 * size) | (settled & ((rate < last_rate) | noise))
        else:
            steady = ((rate <= self.rate) & ((rate <= last_rate) | noise))[0]
        is_early = any(history.time <= time < self._end for time in solution_of(sim).breakpoints)
        solution = solution_of(sim)
        is_early |= solution.agenda.is_awaited(sim.t, self._end)
        is_early |= (solution.stretch_at(sim.t) != solution.stretch_at(self._end)).any()
        if is_early or not steady.all() or (self._lulls and sim.t in self._lulls):
            return None
        speed = abs(rate[0].max())
        return Stop(
            "steady_state",
            f"Steady at t = {sim.t:.6g}: the relative change per unit time is {speed:.2g}.",
        )
