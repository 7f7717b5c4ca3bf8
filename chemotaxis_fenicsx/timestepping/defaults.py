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
_FEWEST_STEPS = 100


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
        self._supplies = samples.supplies
        self._longest = given.max_step or (span / _FEWEST_STEPS if is_driven else math.inf)
        self._rtol, self._span = given.rtol, span
        self._stated = np.array([given.atol.get(terms.name, np.nan) for terms in self._terms])
        self._is_lost = np.zeros(len(self._terms), dtype=bool)
        self._rates, self._first_sizes = np.zeros((2, len(self._terms)))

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
        if (is_new := (old.greatest == 0) & (self._rates == 0)).any():
            sizes = new.greatest[is_new] / volume
            self._rates[is_new] = sizes / new.steps[0]
            self._first_sizes[is_new] = 0.0 if old.steps else sizes

    def atol(self, discretisation: Discretisation, new: History, size: Array, last: Array) -> Array:
        """For fields that have this L2 `size` in `new`, and had the `last` a step before."""
        greatest, is_open = new.greatest / discretisation.graph.volume, np.isnan(self._stated)
        depth, used_up = np.full(len(size), _DEEPEST), 10 * self._rtol
        falls = ~((last - size) * self._span < _USED_UP * size * new.steps[0])
        for index in np.flatnonzero(is_open & falls & (size < used_up * greatest)).tolist():
            if not self._matters_when_small(discretisation, index, new.states[0]):
                depth[index] = used_up
        self._watch_recovery(discretisation, is_open * size / greatest, new.states[0])
        expected = np.maximum(self._rates * new.steps[0], self._first_sizes)
        least = np.where(greatest <= expected, expected, depth * greatest)
        if self._supplies.any():
            least[self._before_supplies(discretisation, greatest)] = np.inf
        return np.where(is_open, self._rtol * least, self._stated)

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

    def _watch_recovery(self, discretisation: Discretisation, shares: Array, state: Array) -> None:
        self._is_lost |= (shares < _DEEPEST) & (shares > 0)
        for index in np.flatnonzero(self._is_lost & (shares > 1e3 * _DEEPEST)).tolist():
            self._is_lost[index], name = False, self._terms[index].name
            if on_any(discretisation.graph.comm, self._grows(discretisation, index, state)):
                discretisation.notices.add(
                    f"recovery of {name}",
                    f'"{name}" is growing back from below {_DEEPEST:g} of its greatest size, '
                    "where adaptive steps no longer control its error. So the time of its return "
                    "is not reliable. Give it a smaller atol, or use fixed steps.",
                )
