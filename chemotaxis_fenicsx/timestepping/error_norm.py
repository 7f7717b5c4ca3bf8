"""How large an error in time each field may have."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from ufl.algorithms import extract_coefficients

from ..model.pointwise import constants_of
from ..parallel import largest, total
from .bdf import Stepper
from .history import History

type Array = NDArray[np.float64]

# A field is followed to its relative accuracy down to this share of its greatest size.
_DEEPEST = 1e-12
# One that would fall by this many e-folds within the run, and cannot recover, is being used up.
_USED_UP = 50.0
# The last sweep of a step may change it by this share of its error in time.
_SOLVED_TO = 0.3


class ErrorNorm:
    """The L2 error of each field over what `rtol` allows.

    The varying part of the error is held against the varying part of the field. Otherwise a
    small pattern on a large mean would be stepped over.
    """

    def __init__(self, stepper: Stepper, rtol: float, span: float) -> None:
        self._stepper, self._rtol, self._span = stepper, rtol, span
        self._terms = stepper.scheme.model.terms
        self._lost = np.zeros(len(self._terms), dtype=bool)
        self._rates, self._first_sizes = np.zeros((2, len(self._terms)))  # See `note_arrivals`.
        self._contrast = 1e-4  # The least spread of a field over its size, at the last step.
        self._contrasts = np.full(len(self._terms), 1e-4)  # That of each field.

    @property
    def tol(self) -> float:
        """The tolerance of a solve, tightened where its error would pass for one in time."""
        if self._stepper.settings.solves_to_rtol:
            return max(_SOLVED_TO * self._rtol * self._contrast, 1e-13)
        for_patterns = max(1e-9, 0.01 * self._rtol * self._contrast)
        return min(self._stepper.settings.tol, max(min(0.01 * self._rtol, for_patterns), 1e-13))

    @property
    def allowances(self) -> Array | None:
        """Those of a `Step`, unless the user's `tol` must be obeyed."""
        if not self._stepper.settings.solves_to_rtol:
            return None
        return np.maximum(_SOLVED_TO * self._rtol * self._contrasts, 1e-13)

    def look_at(self, history: History) -> None:
        """Take the contrast from the start of a run, as its last step would have left it."""
        state = history.states[0]
        units = largest(self._stepper.scheme.graph.comm, abs(state).max(axis=1, initial=1e-280))
        with np.errstate(all="ignore"):
            self._note_contrast(*self._moments(state, units))

    def note_arrivals(self, absent: Any, trial: History, is_first: bool) -> None:
        """A field that leaves zero has no size yet against which to measure its error. Until it
        has, the rate of its first trial stands in, over a step. A first step is short already, so
        its whole size does."""
        if (is_new := absent & (self._rates == 0)).any():
            sizes = trial.greatest[is_new] / self._stepper.scheme.graph.volume
            self._rates[is_new], self._first_sizes[is_new] = (
                sizes / trial.steps[0],
                is_first * sizes,
            )

    def _note_contrast(self, size: Array, spread: Array) -> None:
        contrasts = np.maximum(spread / size, 1e-4)
        self._contrast = float(np.fmin.reduce(contrasts, initial=1.0))
        self._contrasts = np.fmax(contrasts, self._contrast)

    def _moments(self, rows: Array, units: Array) -> tuple[Array, Array]:
        """The L2 size of each row, and that of its departure from its mean."""
        graph = self._stepper.scheme.graph
        rows, weights = rows[..., : graph.owned] / units[:, None], graph.norm_weights
        means, squares = total(graph.comm, [rows @ weights, rows**2 @ weights])
        return np.sqrt(squares), np.sqrt(np.maximum(squares - means**2, 0.0))

    def __call__(self, error: Array, new: History) -> Array:
        scheme, rtol = self._stepper.scheme, self._rtol
        greatest = new.greatest / scheme.graph.volume
        units = np.maximum(scheme.scales, _DEEPEST * greatest)
        sizes, spreads = self._moments(np.array([error, *new.states[:2]]), units)
        (error_size, size, last_size), (error_spread, spread, _) = sizes, spreads
        self._note_contrast(size, spread)
        falling = ~((last_size - size) * self._span < _USED_UP * size * new.steps[0])
        depth = np.full(len(size), _DEEPEST)
        for index in np.flatnonzero(falling & (size * units < 10 * rtol * greatest)).tolist():
            if not self._matters_when_small(index, new.states[0]):
                depth[index] = 10 * rtol
        expected = np.maximum(self._rates * new.steps[0], self._first_sizes)
        floor = np.where(greatest <= expected, expected, depth * greatest)
        least = np.maximum(scheme.noise, rtol * floor) / units
        self._watch_recovery(size * units / greatest, new.states[0])
        return np.maximum(
            error_size / np.maximum(rtol * size, least),
            error_spread / np.maximum(rtol * np.maximum(spread, 1e-4 * size), least),
        )

    def _matters_when_small(self, index: int, state: Array) -> bool:
        """Whether a trace of the field can grow back, or steer another as with log sensitivity."""
        scheme, slope = self._stepper.scheme, self._terms[index].slopes.get(index)
        if slope is not None and any(
            constants_of(d) or extract_coefficients(d) for d in slope.data
        ):
            return True
        found = False
        for factor in (1.0, 0.0, 1e3):  # The other fields as they are, gone, and abundant.
            empty = [factor * row if n != index else 0 * row for n, row in enumerate(state)]
            found |= self._grows(index, empty)
            for chi in (chi for terms in self._terms for chi in terms.taxis.values()):
                if index in chi.reads and factor == 1:
                    found |= not np.isfinite(scheme.evaluate(chi, empty)).all()
        return bool(largest(scheme.graph.comm, [found])[0])

    def _grows(self, index: int, state: Any) -> bool:
        slope = self._terms[index].slopes.get(index)
        return slope is not None and bool(np.any(self._stepper.scheme.evaluate(slope, state) > 0))

    def _watch_recovery(self, shares: Array, state: Array) -> None:
        self._lost |= (shares < _DEEPEST) & (shares > 0)
        for index in np.flatnonzero(self._lost & (shares > 1e3 * _DEEPEST)).tolist():
            self._lost[index], name, scheme = False, self._terms[index].name, self._stepper.scheme
            if largest(scheme.graph.comm, [self._grows(index, state)])[0]:
                scheme.notices.add(
                    f"recovery of {name}",
                    f'"{name}" is growing back from below {_DEEPEST:g} of its greatest '
                    "size, where adaptive steps no longer control its error. So the time of its "
                    "return is not reliable. Use fixed steps.",
                )
