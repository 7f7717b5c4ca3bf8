"""How large an error in time each field may have."""

import numpy as np
from numpy.typing import NDArray
from ufl.algorithms import extract_coefficients

from ..model.pointwise import constants_of
from ..parallel import largest, total
from ..schemes.afc.system import System
from .history import History

type Array = NDArray[np.float64]

# A field is followed to its relative accuracy down to this share of its greatest size.
_DEEPEST = 1e-12
# One that would fall by this many e-folds within the run, and cannot recover, is being used up.
_USED_UP = 50.0


class ErrorNorm:
    """The L2 error of each field over what `rtol` allows.

    The varying part of the error is held against the varying part of the field. Otherwise a
    small pattern on a large mean would be stepped over.
    """

    def __init__(self, system: System, rtol: float, span: float) -> None:
        self._system, self._rtol, self._span = system, rtol, span
        self._weights = system.graph.mass[: system.graph.owned] / system.graph.volume
        self._lost = np.zeros(len(system.equations), dtype=bool)
        self._contrast = 1e-4  # The least spread of a field over its size, at the last step.

    @property
    def tol(self) -> float:
        """The tolerance of a solve, tightened where its error would pass for one in time."""
        for_patterns = max(1e-9, 0.01 * self._rtol * self._contrast)
        return min(self._system.settings.tol, max(min(0.01 * self._rtol, for_patterns), 1e-13))

    def _moments(self, rows: Array, units: Array) -> tuple[Array, Array]:
        """The L2 size of each row, and that of its departure from its mean."""
        rows = rows[..., : len(self._weights)] / units[:, None]
        sums = [rows @ self._weights, rows**2 @ self._weights]
        means, squares = total(self._system.graph.comm, sums)
        return np.sqrt(squares), np.sqrt(np.maximum(squares - means**2, 0.0))

    def __call__(self, error: Array, new: History) -> Array:
        system, rtol = self._system, self._rtol
        greatest = new.greatest / system.graph.volume
        units = np.maximum(system.scales, _DEEPEST * greatest)
        sizes, spreads = self._moments(np.array([error, *new.states[:2]]), units)
        (error_size, size, last_size), (error_spread, spread, _) = sizes, spreads
        self._contrast = float(np.fmin.reduce(np.maximum(spread / size, 1e-4), initial=1.0))
        falling = ~((last_size - size) * self._span < _USED_UP * size * new.steps[0])
        depth = np.full(len(size), _DEEPEST)
        for index in np.flatnonzero(falling & (size * units < 10 * rtol * greatest)).tolist():
            if not self._matters_when_small(index, new.states[0]):
                depth[index] = 10 * rtol
        least = np.maximum(10 * system.tol * system.scales, rtol * depth * greatest) / units
        self._watch_recovery(size * units / greatest, new.states[0])
        return np.maximum(
            error_size / np.maximum(rtol * size, least),
            error_spread / np.maximum(rtol * np.maximum(spread, 1e-4 * size), least),
        )

    def _matters_when_small(self, index: int, state: Array) -> bool:
        """Whether a trace of the field can grow back, or steer another as with log sensitivity."""
        coefficients, equation = self._system.coefficients, self._system.equations[index]
        slope = equation.terms.slopes.get(index)
        if slope is not None and any(
            constants_of(d) or extract_coefficients(d) for d in slope.data
        ):
            return True
        found = False
        for factor in (1.0, 0.0, 1e3):  # The other fields as they are, gone, and abundant.
            empty = [factor * row if n != index else 0 * row for n, row in enumerate(state)]
            found |= bool(np.any(equation.reaction.slope(empty, index) > 0))
            for chi in (chi for terms in coefficients.terms for chi in terms.taxis.values()):
                if index in chi.reads and factor == 1:
                    found |= not np.isfinite(coefficients(chi, empty)).all()
        return bool(largest(self._system.graph.comm, [found])[0])

    def _watch_recovery(self, shares: Array, state: Array) -> None:
        self._lost |= (shares < _DEEPEST) & (shares > 0)
        for index in np.flatnonzero(self._lost & (shares > 1e3 * _DEEPEST)).tolist():
            self._lost[index], equation = False, self._system.equations[index]
            grows = np.any(equation.reaction.slope(state, index) > 0)
            if largest(self._system.graph.comm, [grows])[0]:
                self._system.notices.add(
                    f"recovery of {equation.name}",
                    f'"{equation.name}" is growing back from below {_DEEPEST:g} of its greatest '
                    "size, where adaptive steps no longer control its error. So the time of its "
                    "return is not reliable. Use fixed steps.",
                )
