"""The bounds of the nodal values: capacities, and a BDF2 start that keeps sign and mass."""

from typing import Any

import numpy as np

from ...fem.graph import NodeGraph
from ...model.capacity import Capacity
from ...model.capacity_search import cannot_keep, find_capacities
from ...notices import Notices
from ...parallel import largest, total
from ...settings import Settings
from ..coefficients import Coefficients
from ..interface import Array, Bounds, Step
from ..reacting_wall import EXPLICIT
from .equation import Equation

# A field that feeds on itself never recovers from an exact zero, so its start keeps this share.
_SEED = 0.1
_FULL = 1 + 1e-12


class NodalBounds(Bounds):
    """The matrices keep the sign, so this has no correction to make."""

    def __init__(
        self,
        equations: list[Equation],
        coefficients: Coefficients,
        graph: NodeGraph,
        settings: Settings,
        notices: Notices,
    ) -> None:
        self._equations, self._coefficients, self._graph = equations, coefficients, graph
        self._settings, self._notices, self._revision = settings, notices, -1
        self._found: list[Capacity] = []
        self._active: list[Capacity] = []  # Those that the current step keeps to.

    @property
    def _capacities(self) -> list[Capacity]:
        coefficients = self._coefficients
        if self._settings.keeps_sign and self._revision != coefficients.revision:
            self._revision, data = coefficients.revision, coefficients.data.values
            self._found = find_capacities(coefficients.model, data, self._graph, self._notices)
        return self._found

    def _fullest(self, capacity: Capacity, state: Array) -> float:
        return largest(self._graph.comm, [capacity.fill(state).max(initial=0.0)])[0]

    def hold(self, state: Array) -> list[bool]:
        broken = [c for c in self._capacities if self._fullest(c, state) > _FULL]
        return [not any(n in c.weights for c in broken) for n in range(len(state))]

    def start(self, state: Array) -> float:
        for equation, row in zip(self._equations, state, strict=True):
            equation.boundary.impose(row)
        return 0.0

    def begin(self, step: Step) -> None:
        self._active = [capacity for capacity in self._capacities if self._can_keep(capacity, step)]
        for equation in self._equations:
            found = next((c for c in self._active if equation.index in c.weights), None)
            is_plain = found is not None and found.is_plain
            equation.upper_bound = found.size if found and is_plain else np.inf
            equation.capacity = None if is_plain else found

    def _can_keep(self, capacity: Capacity, step: Step) -> bool:
        members, obstacle = [self._equations[index] for index in capacity.weights], None
        fed = any(e.load is not None and e.load.max(initial=0) > 0 for e in members)
        fill, fed = largest(self._graph.comm, [capacity.fill(step.start).max(initial=0), fed])
        if fed or fill > (_FULL if self._settings.repair else 1 + 10 * step.tol):
            obstacle = "a source adds to it" if fed else "it is above the capacity already"
        for boundary in (e.boundary for e in members if e.boundary.parts):
            if capacity.is_plain and boundary.walls:  # What counts is the flux when it is full.
                (full := step.last.copy())[[*capacity.weights]] = capacity.size
                boundary.react(full, EXPLICIT)
            if not capacity.is_plain or boundary.feeds or boundary.highest > capacity.size:
                obstacle = "more can enter through the boundary"
        if obstacle:
            cannot_keep(self._notices, [equation.terms for equation in members], obstacle)
        return not obstacle

    def project(self, state: Array) -> float:
        return max((c.project(state) for c in self._active if not c.is_plain), default=0.0)

    def _among(self, held: list[bool]) -> list[Capacity]:
        return [c for c in self._capacities if all(held[n] for n in c.weights)]

    def confine(self, state: Array, held: list[bool]) -> None:
        for capacity in self._among(held):
            capacity.project(state)

    def room(self, state: Array, held: list[bool] | None = None) -> dict[int, Array]:
        capacities = self._active if held is None else self._among(held)
        return {n: c.room(state) for c in capacities for n in c.weights}

    def limit_extrapolation(self, start: Array, now: Array, greatest: Array) -> bool:
        """It fails if it would overfill a space that fields share, or count mass twice."""
        graph, fields = self._graph, self._coefficients.model.terms
        for equation in (e for e in self._equations if e.boundary.dirichlet and not e.terms.signed):
            # A prescribed value may drop at once. What its start lacks crosses the boundary.
            at = equation.index, equation.boundary.fixed
            start[at] = np.maximum(start[at], _SEED * now[at])
        if not self._settings.keeps_sign:
            return True
        tops = np.full(len(now), np.inf)
        for capacity in (c for c in self._capacities if c.is_plain):
            tops[[*capacity.weights]] = capacity.size
        floors = [_SEED * w if t.rate_varies else 0.0 for t, w in zip(fields, now, strict=True)]
        below = [
            (floor - row).max(initial=0) if np.ndim(floor) else -row.min(initial=0)
            for floor, row in zip(floors, start, strict=True)
        ]
        above = [rows.max(axis=1, initial=0) - tops for rows in (now, start)]
        signed, crosses, overfull, overflows = (
            largest(graph.comm, [-now.min(axis=1, initial=0), below, *above]) > 0
        )
        for n, terms in enumerate(fields):
            floored = not (signed[n] or terms.signed)
            if (floored and crosses[n]) or (overflows[n] and not overfull[n]):
                bounds = (floors[n] if floored else -np.inf, np.inf if overfull[n] else tops[n])
                start[n], shortfall = _limit(now[n], start[n], *bounds, graph)
                # Mass that a reaction has moved to another field would then be there twice.
                feeds = any(n in other.slopes for other in fields if other is not terms)
                if feeds and abs(shortfall) > 1e-12 * greatest[n]:
                    return False
        shared = (c for c in self._capacities if not c.is_plain)
        return not any(self._fullest(c, now) <= _FULL < self._fullest(c, start) for c in shared)


def _limit(
    now: Array, start: Array, floor: Any, top: float, graph: NodeGraph
) -> tuple[Array, float]:
    """Shorten the extrapolation where it would leave [floor, top], and rebalance its mass.

    What a node cannot lose is withheld from the nodes that gain, in proportion, and the other
    way round. So every start lies between those of backward Euler and of BDF2, and tiny tails
    cause a tiny change. Also returns the mass that could not be rebalanced: that happens only
    when a reaction has emptied, or filled, more than the rest can make up for.
    """
    trend = np.clip(start, floor, top) - now
    rises, falls = np.maximum(trend, 0.0), np.minimum(trend, 0.0)
    parts = (rises, falls, trend - (start - now))
    rise, fall, surplus = total(graph.comm, [graph.local_integral(part) for part in parts])
    side, available = (rises, rise) if surplus > 0 else (falls, fall)
    share = surplus / available if abs(surplus) < abs(available) else 1.0
    # The clip only undoes the rounding of the sum.
    return np.clip(now + (trend - share * side), floor, top), surplus - share * available
