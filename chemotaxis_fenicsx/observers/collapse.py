"""Tells a blow-up from a peak that only grows large, and extrapolates its time."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..model.pointwise import Pointwise
from ..parallel import at_nearest, largest, total
from ..simulation import Simulation, solution_of

type Array = NDArray[np.float64]

# Each decade of a blow-up takes at most this share of the time of the one before.
_QUICKENING = 0.6
# The core reaches this many times as far as the half of its peak: 99% of it, in two dimensions.
_CORE = 16.0
_AHEAD = 10.0 ** np.arange(0, 32, 2)


@dataclass(frozen=True)
class Sighting:
    """All fields at the highest node of one of them."""

    time: float
    values: Array
    place: Array


class Peak:
    """The history of the maximum of one field, since it last began to rise."""

    def __init__(self, index: int) -> None:
        self.index = index
        self._seen: list[Sighting] = []

    @property
    def now(self) -> Sighting:
        return self._seen[-1]

    @property
    def height(self) -> float:
        return float(self.now.values[self.index])

    def record(self, sim: Simulation) -> None:
        graph, state = solution_of(sim).graph, solution_of(sim).history.states[0]
        own = None
        if graph.owned:
            node = state[self.index, : graph.owned].argmax()
            own = Sighting(sim.t, state[:, node].copy(), graph.points[node].copy())
        new = max(filter(None, graph.comm.allgather(own)), key=lambda s: s.values[self.index])
        while self._seen and not 0 < self.height < new.values[self.index]:
            self._seen.pop()
        self._seen.append(new)

    def _before(self, decades: Any) -> Array:
        """The time and the values of the fields, when the peak was so many decades lower."""
        rows = np.array([[s.time - self.now.time, *s.values] for s in self._seen])
        heights = np.log10(rows[:, 1 + self.index] / self.height)
        return np.array([np.interp(-decades, heights, column) for column in rows.T])

    def time_left(self, decades: int) -> float:
        """Infinity, unless each of the last decades took far less time than the one before."""
        if not self.height > 10**decades * self._seen[0].values[self.index]:
            return math.inf
        spans = -np.diff(self._before(np.arange(decades + 1))[0])
        if not (spans[:-1] < _QUICKENING * spans[1:]).all():
            return math.inf
        return float(spans[0] ** 2 / (spans[1] - spans[0]))  # The rest of a geometric series.

    def core_mass(self, sim: Simulation) -> float:
        graph = solution_of(sim).graph
        values = solution_of(sim).history.states[0][self.index, : graph.owned]
        distances = np.linalg.norm(
            graph.wrapped(graph.points[: graph.owned] - self.now.place), axis=1
        )
        (width,) = -largest(graph.comm, [-distances[values < self.height / 2].min(initial=np.inf)])
        return float(
            total(graph.comm, [graph.local_integral(values * (distances < _CORE * width))])[0]
        )

    def feeds_itself(self, sim: Simulation) -> bool:
        """Whether the peak makes what draws it together, and nothing ahead can end that.

        Cells that fall into a well of signal that was there already stop at its bottom. And a
        coefficient that is not yet one power of the density, as in volume filling, may stop them.
        """
        discretisation = solution_of(sim).discrete.discretisation
        model = discretisation.model
        graph = discretisation.graph
        nodal = discretisation.coefficients.data.nodal()
        near = at_nearest(graph.comm, graph.points, [*nodal.values()], self.now.place)
        data = dict(zip(nodal, near, strict=True))
        terms, now, (ago, *then) = model.terms[self.index], self.now.values, self._before(2)
        rises = now - then

        def value(part: Pointwise, scaled: Any = (), factor: Any = 1.0) -> Any:
            unknowns = [*now, self._slope(sim, part, rises)]
            return part([v * factor if n in scaled else v for n, v in enumerate(unknowns)], data)

        pull = sum(value(chi) * rises[other] for other, chi in terms.drifts.items())
        spread = max(map(value, terms.diffusion)) * math.log(100)
        growth = value(terms.reaction) / value(terms.time_scale) / self.height * -ago
        if not (pull > spread / 4 or growth > math.log(100) / 2):
            return False
        together = np.flatnonzero(abs(now) > 10 * np.abs(then)).tolist()
        trials = [(part, together) for each in model.terms for part in each.coefficients]
        for other in (*terms.drifts, model.slope_index):
            trials += [(part, [other]) for part in (*terms.diffusion, *terms.drifts.values())]
        return all(_is_one_power(value(part, scaled, _AHEAD)) for part, scaled in trials)

    def _slope(self, sim: Simulation, part: Pointwise, rises: Array) -> float:
        """About the slope of the signal that a sensitivity follows, within the core."""
        followed = [
            n
            for n, chi in solution_of(sim).equations.terms[self.index].taxis.items()
            if chi is part
        ]
        if not followed or solution_of(sim).equations.slope_index not in part.reads:
            return 1.0
        width = (self.core_mass(sim) / self.height) ** (1 / sim.mesh.topology.dim)
        return float(abs(rises[followed[0]]) / width)


def _is_one_power(values: Any) -> bool:
    if np.ndim(values) == 0 or not values.any():
        return True
    with np.errstate(all="ignore"):
        exponents = np.log(values[1:] / values[:-1]) / np.log(_AHEAD[1])
    return bool(np.ptp(exponents) < 0.1)
