"""Decides which fields must be non-negative at every point, and has them corrected."""

from functools import partial
from typing import Any

import numpy as np

from ...fem.resolution import missed_moments
from ...model.capacity_search import cannot_keep, find_capacities
from ...notices import Notices
from ...parallel import largest, on_any, total
from ...settings import StepFailure
from ..coefficients import Coefficients
from ..interface import NEGLIGIBLE, Array, Bounds, Step, TooNarrow
from .equation import Equation
from .integrals import Integrals, Sample
from .kernels import has_negative
from .positivity import Positivity, bernstein

# A BDF start that is negative by this share of a mass would overshoot a fall.
_MOST_NEGATIVE = 0.01


class PolynomialBounds(Bounds):
    """A field that its own data drive below zero is left alone: nothing is clipped."""

    def __init__(
        self,
        equations: list[Equation],
        integrals: Integrals,
        sample: Sample,
        coefficients: Coefficients,
        notices: Notices,
    ) -> None:
        self._equations, self._sample, self._graph = equations, sample, integrals.graph
        self._coefficients, self._notices = coefficients, notices
        self._positivity = Positivity(integrals.graph)
        self._tests = bernstein(self._positivity.indices, integrals.pattern).T * integrals.weights
        self._weighted, graph = integrals.weighted, self._graph
        self._plain = graph.patch_volumes / len(self._tests)  # The integral of each such function.
        if graph.symmetry:
            self._plain = self._moments(np.float64(1))
        self.disturbance = np.zeros(len(equations))

    def hold(self, state: Array) -> list[bool]:
        dips = largest(self._graph.comm, [*map(has_negative, state)]).tolist()
        signed = [e.terms.signed and not e.terms.kernel for e in self._equations]
        return [not (is_signed or dip) for is_signed, dip in zip(signed, dips, strict=True)]

    def start(self, state: Array) -> float:
        held, model = self.hold(state), self._coefficients.model
        data = self._coefficients.data.nodal()
        for capacity in find_capacities(model, data, self._graph, Notices()):
            members = [model.terms[n] for n in capacity.weights]
            cannot_keep(self._notices, members, 'of the schemes, only "afc" and "low" keep it')
        for equation, w in zip(self._equations, state, strict=True):
            if equation.boundary.dirichlet:  # Through Bernstein's basis, a jump leaves no dip.
                equation.boundary.impose(imposed := w.copy())
                w += self._positivity.extension(imposed - w, equation.boundary.fixed)
                equation.boundary.impose(w)
        try:
            return self._correct(state, held, None)
        except StepFailure:
            raise TooNarrow from None

    def add_missed(self, state: Array, data: list[Any]) -> None:
        """Each of Bernstein's coefficients takes its share, which is a lumped L2 projection."""
        graph, held, indices = self._graph, self.hold(state), self._positivity.indices
        for w, given in zip(state, data, strict=True):
            moments = missed_moments(given, graph, partial(bernstein, indices))
            masses = graph.extend(graph.summed(moments * graph.volumes))
            w += self._positivity.values_of(masses / self._plain)
        try:
            self._correct(state, held, None)
        except StepFailure:
            raise TooNarrow from None

    def begin(self, step: Step) -> None:
        self._sample.floored = self.hold(step.last)

    def limit_extrapolation(self, start: Array, now: Array, greatest: Array) -> bool:
        graph, own = self._graph, slice(self._graph.owned)
        if not on_any(graph.comm, has_negative(start.ravel())):
            return True
        sums = [rows[:, own] @ graph.norm_weights for rows in (np.maximum(-start, 0), abs(now))]
        below, size = total(graph.comm, sums)
        overshot = (below > _MOST_NEGATIVE * size) & self._coefficients.has_inertia
        return not (overshot.any() and (overshot & self.hold(now)).any())

    def confine(self, state: Array, held: list[bool]) -> None:
        self._correct(state, held, None)

    def restore(self, state: Array, step: Step) -> float:
        share = self._correct(state, self._sample.floored, step)
        if share:
            self._pass_on(self._sample.move_to(state), step.size)
        return share

    def _correct(self, state: Array, held: list[bool], step: Step | None) -> float:
        graph, share, own = self._graph, 0.0, slice(self._graph.owned)
        self.disturbance.fill(0.0)
        for n, (equation, w) in enumerate(zip(self._equations, state, strict=True)):
            if not held[n] or equation.boundary.lowest < 0 or equation.terms.kernel:
                continue
            if not self._positivity.holds(w):
                if step is not None and self._is_drained(equation, step):
                    continue
                before, masses = w[own].copy(), self._masses(equation, state, plain=step is None)
                is_open = bool(equation.boundary.dirichlet) or not self._coefficients.has_inertia[n]
                moved = self._positivity.correct(w, masses, equation.boundary.fixed, is_open)
                sums = [graph.norm_weights @ (w[own] - before) ** 2, masses[own] @ abs(before)]
                inflow = sum(
                    (p.supply - p.rate * p.values(w)).sum() for p in equation.boundary.natural
                )
                squares, mass, inflow = total(graph.comm, [*sums, inflow])
                if step is not None and not step.is_initial:
                    # A field that fills through a wall has next to no mass at first, in a layer
                    # that no mesh resolves. So what enters within the run counts too.
                    mass = max(mass, self._coefficients.model.duration * inflow)
                self.disturbance[n] = np.sqrt(squares)
                share = max(share, moved / max(mass, step.greatest[n] if step else 0, NEGLIGIBLE))
            np.maximum(w, 0.0, out=w)  # After the proof, only round-off is below zero.
        return float(share)

    def _pass_on(self, sample: Sample, step: float) -> None:
        """A fast reaction hands the correction of one field on to the others within a step."""
        passed = np.zeros(len(self._equations))
        for n in np.flatnonzero(self.disturbance).tolist():
            source = self._equations[n]
            for other in (e for e in self._equations if e is not source and n in e.terms.slopes):
                scale = source.time_scale(sample)
                inertia = scale / step + abs(source.reaction_slope(n, sample))
                gains = (
                    abs(other.reaction_slope(n, sample))
                    * scale
                    / inertia
                    / other.time_scale(sample)
                )
                gain = np.max(gains, where=np.isfinite(gains), initial=0.0)
                passed[other.index] += gain * self.disturbance[n]
        self.disturbance += largest(self._graph.comm, passed)

    def _masses(self, equation: Equation, state: Array, plain: bool) -> Array:
        """What each Bernstein function adds to the amount that the equation conserves."""
        n, coefficients = equation.index, self._coefficients
        if plain or coefficients.time_scale[n] > 0 or not coefficients.has_inertia[n]:
            return self._plain
        return self._moments(equation.time_scale(self._sample.move_to(state))) + NEGLIGIBLE

    def _moments(self, values: Any) -> Array:
        """The integral of each Bernstein function times these values at the points."""
        graph = self._graph
        values = np.broadcast_to(self._weighted(values), (self._tests.shape[1], len(graph.volumes)))
        return graph.extend(graph.summed(self._tests @ values * graph.volumes))

    def _is_drained(self, equation: Equation, step: Step) -> bool:
        terms, at_nodes = equation.terms, self._coefficients.at_nodes
        empty = [0 * row if n == terms.index else row for n, row in enumerate(step.last)]
        drained = equation.boundary.takes or np.any(at_nodes(terms.reaction, empty) < 0)
        if not terms.source.is_zero:
            scale = equation.time_scale(self._sample.move_to(step.last))
            held = (
                scale * np.maximum(equation.start, 0.0) * (1 - 1e-9)
            )  # It may be used up exactly.
            drained = drained or np.any(
                held + step.size * self._coefficients.data(terms.source) < 0
            )
        return on_any(self._graph.comm, drained)
