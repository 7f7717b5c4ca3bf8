"""Ends a run at a collapse."""

import math
import warnings
from dataclasses import asdict

import numpy as np

from ..errors import AccuracyWarning, InputError, SolverError, number
from ..fem.cells import place
from ..parallel import largest
from ..simulation import Observer, Simulation, Stop, solution_of
from ..simulation.core import with_settings
from .collapse import Peak

# The time is known once the share of it that is left is this much of the tolerance, or is below
# both the tolerance and the second number.
_LEFT, _LITTLE = 0.02, 1e-4
# The run that checks the time is this many times less accurate, in space and in time.
_ROUGHER = 3.0


class BlowUp(Observer):
    """Ends the run at a collapse of a field with taxis.

    With `adapt`, it follows the collapse until its time is known and the peak is at least `peak`.
    A second, rougher run from the initial data then gives the error of that time.

    On a fixed mesh it stops when a rising peak exceeds `concentration` times the mean density,
    and its neighbours hold on average less than `neighbour_share` of its value. There a collapse
    saturates, so the time of that stop depends on the mesh. It is not a blow-up time.
    """

    may_steer = False

    def __init__(
        self, neighbour_share: float = 0.7, concentration: float = 10.0, *, peak: float = 0.0
    ) -> None:
        super().__init__()
        self.neighbour_share = number("neighbour_share", neighbour_share, above=0)
        self.concentration = number("concentration", concentration, at_least=1)
        self.peak = number("peak", peak, at_least=0)
        if self.neighbour_share >= 1:
            raise InputError(f"neighbour_share is {neighbour_share}. It must be less than 1.")
        self._peaks: list[Peak] = []
        self._last: object = None  # The state that was seen last, from which a run may go on.

    def start(self, sim: Simulation, t_end: float) -> None:
        if sim.settings.adapt and solution_of(sim).limits is None:
            raise InputError(
                "Fixed steps cannot follow a collapse to its blow-up time. Leave out the step, "
                "or give rtol in its place."
            )
        if self.peak and not sim.settings.adapt:
            raise InputError("BlowUp(peak=...) needs adapt: a fixed mesh cannot follow a peak.")
        if not self._peaks or self._last is not solution_of(sim).history.states[0]:
            self._peaks = [Peak(index) for index in _followers(sim)]

    def observe(self, sim: Simulation) -> Stop | None:
        if sim.settings.adapt:
            return self._follow(sim)
        for index in _followers(sim):
            peaks = [state[index].max(initial=0.0) for state in solution_of(sim).history.states[:2]]
            rising = len(peaks) == 2 and np.greater(*largest(sim.mesh.comm, peaks))
            if rising and (message := self._narrow_peak(sim, index)):
                return Stop("unresolved", message)
        return None

    def _follow(self, sim: Simulation) -> Stop | None:
        self._last, tolerance = solution_of(sim).history.states[0], sim.settings.mesh_tolerance
        allowed = max(_LEFT * tolerance, min(_LITTLE, tolerance))
        for peak in self._peaks:
            peak.record(sim)
            left = peak.time_left(3)
            is_known = left < allowed * (sim.t - self.origin) and peak.height >= self.peak
            if is_known and peak.feeds_itself(sim):
                return self._report(sim, peak, left)
        return None

    def _report(self, sim: Simulation, peak: Peak, left: float) -> Stop:
        time, dimension = sim.t + left, sim.mesh.geometry.dim
        error, mass = self._error(sim, time), peak.core_mass(sim) * solution_of(sim).graph.dilation
        where = peak.now.place * solution_of(sim).stretch_at(sim.t)
        bound = "Its error is unknown, since a rougher run did not blow up near that time"
        if error is not None:
            error += left
            bound = f"Its error is about {error:.1g}"
        message = (
            f"{list(sim.fields)[peak.index]} blows up at t = {time:.7g}. {bound}. The peak has "
            f"reached {peak.height:.3g} at {place(where, dimension)}, and the mass of "
            f"its core is {mass:.4g}."
        )
        findings: dict[str, object] = {"time": time, "error": error, "mass": mass}
        findings |= {"place": tuple(where[:dimension].tolist())}
        return Stop("blow_up", message, findings={f"blow_up_{k}": v for k, v in findings.items()})

    def _error(self, sim: Simulation, time: float) -> float | None:
        """The distance to the time of a rougher run. Two runs can agree by chance, as errors in
        space and in time cancel, so it is never less than the tolerance.
        """
        span, tolerance = time - self.origin, sim.settings.mesh_tolerance
        peaks = [Peak(index) for index in _followers(sim)]

        def watch(rough: Simulation) -> Stop | None:
            for peak in peaks:
                peak.record(rough)
                if (left := peak.time_left(2)) < tolerance * span:
                    return Stop("blow_up", findings={"blow_up_time": rough.t + left})
            return None

        watcher = Observer(watch)
        watcher.may_steer = False
        limits = solution_of(sim).limits
        assert limits is not None
        rtol = limits.rtol * _ROUGHER ** (1 + 1 / sim.settings.highest_order(True))
        try:
            with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
                rough = with_settings(sim, adapt=min(_ROUGHER * tolerance, (1 + tolerance) / 2))
                other = rough.run(
                    time + span, **asdict(limits) | {"rtol": rtol}, observers=[watcher]
                ).blow_up_time
        except SolverError:
            return None
        return other and math.hypot(other - time, tolerance * span)

    def unresolved(self, sim: Simulation) -> str | None:
        """Says where a peak is too narrow for the mesh, or returns None if none is."""
        return next(filter(None, (self._narrow_peak(sim, n) for n in _followers(sim))), None)

    def _narrow_peak(self, sim: Simulation, index: int) -> str | None:
        graph = solution_of(sim).graph
        u = solution_of(sim).history.states[0][index]
        name = list(sim.fields)[index]
        (peak,) = largest(graph.comm, [u.max(initial=0.0)])
        if (
            sim.settings.adapt
            or peak <= self.concentration * solution_of(sim).history.masses[index] / graph.volume
        ):
            return None
        found, around = None, graph.neighbour_mean(u)
        if graph.owned and u[node := u[: graph.owned].argmax()] == peak:
            share = around[node] / peak
            if share < self.neighbour_share:
                found = (
                    f"The solution is not resolved at t = {sim.t:.6g}: {name} peaks at {peak:.4g} "
                    f"at {place(graph.points[node], sim.mesh.geometry.dim)}, and the neighbouring "
                    f"nodes hold only {share:.0%} of that. This time depends on the mesh and is "
                    "not a blow-up time. Only a finer or adapted mesh goes further."
                )
        if not largest(graph.comm, [found is not None])[0]:
            return None
        return next(filter(None, graph.comm.allgather(found)))


def _followers(sim: Simulation) -> list[int]:
    """The densities that have taxis, or all densities if none has."""
    densities = [terms for terms in solution_of(sim).equations.terms if not terms.signed]
    return [terms.index for terms in [t for t in densities if t.taxis] or densities]
