"""Observers that end a run."""

import numpy as np

from ..errors import InputError, number
from ..fem.cells import place
from ..parallel import largest
from ..simulation import Simulation
from ..stepping.observer import Observer, Stop


class SteadyState(Observer):
    """Ends the run when no field changes by more than `rate` times its size per unit time.

    A change that is slow but speeding up is an instability setting in, so the run goes on.
    """

    def __init__(self, rate: float = 1e-6) -> None:
        super().__init__()
        self.rate = number("The rate of a steady state", rate, above=0)

    def start(self, sim: Simulation, t_end: float) -> None:
        self._least_sizes = np.full(len(sim.fields), 1e-300)

    def observe(self, sim: Simulation) -> Stop | None:
        history = sim.history
        if len(history.steps) < 2:
            return None
        now, before, earlier = (state[:, : sim.graph.owned] for state in history.states[:3])
        parts = [abs(part).max(axis=1, initial=0) for part in (now, now - before, before - earlier)]
        size, change, last_change = largest(sim.mesh.comm, parts)
        # A field that dies out keeps its relative rate, so it is held against what it once was.
        self._least_sizes = np.maximum(self._least_sizes, 1e-6 * size)
        size = np.maximum(size, self._least_sizes)
        rate, last_rate = change / size / history.steps[0], last_change / size / history.steps[1]
        slowing = (rate <= last_rate) | (change <= sim.settings.tol * size)
        if rate.max() > self.rate or not slowing.all():
            return None
        return Stop(
            "steady_state",
            f"Steady at t = {sim.t:.6g}: the relative change per unit time is {rate.max():.2g}.",
        )


class BlowUp(Observer):
    """Ends the run when a rising peak of u has become too narrow for the mesh.

    That is when the peak exceeds `concentration` times the mean density, and its neighbours
    hold on average less than `neighbour_share` of its value. On a fixed mesh a collapse
    saturates, so the time of this stop depends on the mesh. It is not a blow-up time.
    """

    def __init__(self, neighbour_share: float = 0.7, concentration: float = 10.0) -> None:
        super().__init__()
        self.neighbour_share = number("neighbour_share", neighbour_share, above=0)
        self.concentration = number("concentration", concentration, at_least=1)
        if self.neighbour_share >= 1:
            raise InputError(f"neighbour_share is {neighbour_share}. It must be less than 1.")

    def observe(self, sim: Simulation) -> Stop | None:
        peaks = [state[0].max(initial=0.0) for state in sim.history.states[:2]]
        if len(peaks) < 2 or np.less_equal(*largest(sim.mesh.comm, peaks)):
            return None
        message = self.unresolved(sim)
        return None if message is None else Stop("unresolved", message)

    def unresolved(self, sim: Simulation) -> str | None:
        """Says where the peak is too narrow for the mesh, or returns None if it is not."""
        graph, u = sim.graph, sim.history.states[0][0]
        (peak,) = largest(graph.comm, [u.max(initial=0.0)])
        if peak <= self.concentration * sim.history.mass / graph.volume:
            return None
        found = None
        if graph.owned and u[node := u[: graph.owned].argmax()] == peak:
            neighbours = graph.pattern.neighbours[slice(*graph.pattern.row_starts[node : node + 2])]
            if (share := u[neighbours].mean() / peak) < self.neighbour_share:
                found = (
                    f"The solution is not resolved at t = {sim.t:.6g}: u peaks at {peak:.4g} at "
                    f"{place(graph.points[node], sim.mesh.geometry.dim)}, and the neighbouring "
                    f"nodes hold only {share:.0%} of that. This time depends on the mesh and is "
                    "not a blow-up time. Refine the mesh there to go further."
                )
        if not largest(graph.comm, [found is not None])[0]:
            return None
        return next(filter(None, graph.comm.allgather(found)))
