"""The `atol`, `max_step` and `breakpoints` of adaptive steps, where the user gives none."""

import math
from typing import Any

import numpy as np
from ufl.algorithms import extract_coefficients

from ..discretisation.interface import Array, Discretisation
from ..model.pointwise import constants_of
from ..parallel import on_any
from .history import History
from .limits import Limits
from .pulses import STEPS_A_PULSE, pulses_in
from .time_samples import TimeSamples

# A field is followed to its relative accuracy down to this share of its greatest size.
_DEEPEST = 1e-12
# One that would fall by this many e-folds within the run, and cannot recover, is being used up.
_USED_UP = 50.0
# No estimate can foresee that something is switched on, so a driven model gets this many steps.
FEWEST_STEPS = 100


class Defaults:
    """`span` is the length of the whole simulation. `steered` says that the user's code may change
    the model after any step."""

    def __init__(
        self,
        discretisation: Discretisation,
        given: Limits,
        times: tuple[float, float],
        span: float,
        steered: bool,
    ) -> None:
        samples, self._terms = TimeSamples(discretisation, *times), discretisation.model.terms
        self.breakpoints = np.union1d(samples.jumps, given.breakpoints)
        self._starts, self._widths = pulses_in(samples, discretisation.notices)
        switched = (c for t in self._terms for c in t.coefficients if c.switches_on_fields)
        is_driven = steered or samples.is_driven or any(switched)
        self._supplies, self._has_supplies = samples.supplies, samples.supplies.any()
        self._longest = given.max_step or (span / FEWEST_STEPS if is_driven else math.inf)
        self._rtol, self._span = given.rtol, span
        self._stated = [given.atol.get(terms.name) for terms in self._terms]
        self._is_lost = [False] * len(self._terms)
        self._rates, self._first_sizes = np.zeros((2, len(self._terms))).tolist()

    def max_step(self, time: float) -> float:
        """Steps are a fraction of a pulse within it, and for as long again on either side."""
        if not len(self._starts):
            return self._longest
        ahead = self._starts + 2 * self._widths > time
        starts, widths = self._starts[ahead], self._widths[ahead]
        limits = np.maximum(starts - widths - time, widths / STEPS_A_PULSE)
        return float(limits.min(initial=self._longest))

    def note_trial(self, old: History, new: History, volume: float) -> None:
        """A field that leaves zero has no size yet against which to measure its error. Until it
        has, the rate of its first trial stands in, over a step. A first step is short already, so
        its whole size does."""
        for n, was in enumerate(old.greatest.tolist()):
            if was == 0 == self._rates[n]:
                size = float(new.greatest[n]) / volume
                self._rates[n], self._first_sizes[n] = (
                    size / new.steps[0],
                    0.0 if old.steps else size,
                )

    def atol(
        self, discretisation: Discretisation, n: int, new: History, size: float, last: float
    ) -> float:
        """For field n, which has this L2 `size` in `new`, and had the `last` a step before."""
        if (stated := self._stated[n]) is not None:
            return stated
        volume, step, depth = discretisation.graph.volume, new.steps[0], _DEEPEST
        greatest, used_up = float(new.greatest[n]) / volume, 10 * self._rtol
        if size < used_up * greatest and not (last - size) * self._span < _USED_UP * size * step:
            depth = depth if self._matters_when_small(discretisation, n, new.states[0]) else used_up
        if self._is_lost[n] or 0 < size < _DEEPEST * greatest:
            self._watch_recovery(discretisation, n, size / (greatest or math.inf), new.states[0])
        if self._has_supplies and n in self._before_supplies(discretisation, new.greatest / volume):
            return math.inf
        expected = max(self._rates[n] * step, self._first_sizes[n])
        return self._rtol * (expected if greatest <= expected else depth * greatest)

    def _before_supplies(self, discretisation: Discretisation, greatest: Array) -> list[int]:
        """The fields that hold only the faint tail of a dose that lies ahead, or what that made."""
        found = np.flatnonzero(greatest < _DEEPEST * self._supplies).tolist()
        for terms in (self._terms[n] for n in discretisation.model.field_order * 2 if found):
            feeders, is_fed = (
                terms.slopes.keys() - {terms.index},
                terms.source.data or terms.boundary,
            )
            if self._rates[terms.index] and feeders and feeders <= {*found} and not is_fed:
                made = discretisation.coefficients.at_nodes(terms.reaction, 0 * greatest)
                found += [] if on_any(discretisation.graph.comm, np.any(made)) else [terms.index]
        return found

    def _matters_when_small(self, discretisation: Discretisation, index: int, state: Array) -> bool:
        """Whether a trace of the field can grow back, or steer another as with log sensitivity."""
        slope = self._terms[index].slopes.get(index)
        if slope and any(constants_of(d) or extract_coefficients(d) for d in slope.data):
            return True
        found = False
        for factor in (1.0, 0.0, 1e3):  # The other fields as they are, gone, and abundant.
            empty = [factor * row if n != index else 0 * row for n, row in enumerate(state)]
            found |= self._grows(discretisation, index, empty)
            for chi in (chi for terms in self._terms for chi in terms.taxis.values()):
                if index in chi.reads and factor == 1:
                    found |= not np.isfinite(discretisation.coefficients.at_nodes(chi, empty)).all()
        return on_any(discretisation.graph.comm, found)

    def _grows(self, discretisation: Discretisation, index: int, state: Any) -> bool:
        slope = self._terms[index].slopes.get(index)
        return bool(slope and np.any(discretisation.coefficients.at_nodes(slope, state) > 0))

    def _watch_recovery(
        self, discretisation: Discretisation, index: int, share: float, state: Array
    ) -> None:
        self._is_lost[index], name = share <= 1e3 * _DEEPEST, self._terms[index].name
        comm = discretisation.graph.comm
        if not self._is_lost[index] and on_any(comm, self._grows(discretisation, index, state)):
            discretisation.notices.add(
                f"recovery of {name}",
                f'"{name}" is growing back from below {_DEEPEST:g} of its greatest size, '
                "where adaptive steps no longer control its error. So the time of its return "
                "is not reliable. Give it a smaller atol, or use fixed steps.",
            )
