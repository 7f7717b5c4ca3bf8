"""Decides which fields must be non-negative, and has them corrected."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...fem.points import PointData
from ...model.pointwise import Pointwise
from ...parallel import largest, on_any, total
from ..interface import NEGLIGIBLE, Array, Step
from .equation import Equation
from .integrals import Integrals, Sample
from .positivity import Positivity, bernstein


class Signs:
    """A field that its own data drive below zero is left alone: nothing is clipped."""

    def __init__(
        self,
        equations: list[Equation],
        integrals: Integrals,
        data: PointData,
        evaluate: Callable[[Pointwise, Any], Any],
    ) -> None:
        self._equations, self._integrals, self._graph = equations, integrals, integrals.graph
        self._data, self._evaluate, self._positivity = data, evaluate, Positivity(integrals.graph)
        self._tests = bernstein(self._positivity.indices, integrals.pattern).T * integrals.weights
        self.disturbance = np.zeros(len(equations))  # The L2 size of the last corrections.
        self.unkept: list[Equation] = []  # Those that were last left negative.

    def impose(self, state: Array) -> None:
        """Give initial data their prescribed values, with no dip beside a jump."""
        for equation, w in zip(self._equations, state, strict=True):
            if equation.sides.prescribed:
                equation.sides.impose(imposed := w.copy())
                w += self._positivity.extension(imposed - w, equation.sides.fixed)
                equation.sides.impose(w)

    def restore(
        self, state: Array, kept: list[bool], step: Step | None, initial: bool = False
    ) -> float:
        """Correct the fields that are to be `kept`. Returns the greatest share of a mass moved."""
        graph, share = self._graph, 0.0
        self.disturbance.fill(0.0)
        self.unkept = []
        for equation, w in zip(self._equations, state, strict=True):
            if equation.terms.signed:
                continue
            if not kept[equation.index] or equation.sides.lowest < 0:
                self.unkept.append(equation)
                continue
            if not self._positivity.holds(w):
                if step is not None and not initial and self._is_drained(equation, step):
                    self.unkept.append(equation)
                    continue
                before, masses = (
                    w[: graph.owned].copy(),
                    self._masses(equation, state, kept, initial),
                )
                is_open = bool(equation.sides.prescribed) or not equation.has_inertia
                moved = self._positivity.correct(w, masses, equation.sides.fixed, is_open)
                squares = graph.norm_weights @ (w[: graph.owned] - before) ** 2
                squares, mass = total(graph.comm, [squares, masses[: graph.owned] @ abs(before)])
                self.disturbance[equation.index] = np.sqrt(squares)
                greatest = 0.0 if step is None else step.greatest[equation.index]
                share = max(share, moved / max(mass, greatest, NEGLIGIBLE))
            np.maximum(w, 0.0, out=w)  # After the proof, only round-off is below zero.
        if step is not None and self.disturbance.any():
            self._pass_on(state, kept, step.size)
        return float(share)

    def _pass_on(self, state: Array, kept: list[bool], step: float) -> None:
        """A fast reaction hands the correction of one field on to the others within a step."""
        sample, passed = Sample(self._integrals, state, kept), np.zeros(len(state))
        for n in np.flatnonzero(self.disturbance).tolist():
            source = self._equations[n]
            scale = source.time_scale(sample)
            inertia = scale / step + abs(source.reaction_slope(n, sample))
            for other in (e for e in self._equations if e is not source and n in e.terms.slopes):
                with np.errstate(all="ignore"):
                    gains = (
                        abs(other.reaction_slope(n, sample))
                        * scale
                        / (inertia * other.time_scale(sample))
                    )
                gain = np.max(gains, where=np.isfinite(gains), initial=0.0)
                passed[other.index] += gain * self.disturbance[n]
        self.disturbance += largest(self._graph.comm, passed)

    def _masses(self, equation: Equation, state: Array, kept: list[bool], plain: bool) -> Array:
        """What each Bernstein function adds to the amount that the equation conserves."""
        graph = self._graph
        if plain or equation.uniform_time_scale or not equation.has_inertia:
            return graph.patch_volumes / len(self._tests)
        scale = equation.time_scale(Sample(self._integrals, state, kept))
        scale = np.broadcast_to(scale, (self._tests.shape[1], len(graph.volumes)))
        return graph.extend(graph.summed(self._tests @ scale * graph.volumes)) + NEGLIGIBLE

    def _is_drained(self, equation: Equation, step: Step) -> bool:
        terms, last = equation.terms, step.last
        empty = [0 * row if n == terms.index else row for n, row in enumerate(last)]
        drained = equation.sides.takes or np.any(self._evaluate(terms.reaction, empty) < 0)
        if not terms.source.is_zero:
            sample = Sample(self._integrals, last, [True] * len(last))
            held = equation.time_scale(sample) * np.maximum(sample.values(terms.index), 0.0)
            drained = drained or np.any(held + step.size * self._data(terms.source) < 0)
        return on_any(self._graph.comm, drained)
