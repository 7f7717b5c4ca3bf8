"""The local error of each field, over what the tolerances allow."""

import numpy as np

from ..discretisation.interface import NEGLIGIBLE, Array
from ..parallel import largest, total
from .bdf import BDF
from .defaults import Defaults
from .history import History

# The last iteration of a step may change it by this share of its error in time.
_SOLVED_TO = 0.3
# A field's departure from its mean counts as at least this share of its size.
_LEAST_CONTRAST = 1e-4


class ErrorNorm:
    """It is the L2 norm. The varying part of the error is also held against the varying part of
    the field, since otherwise a small pattern on a large mean would be stepped over."""

    def __init__(self, bdf: BDF, rtol: float, defaults: Defaults, history: History) -> None:
        self._bdf, self._rtol, self._defaults = bdf, rtol, defaults
        self._contrasts = np.full(len(state := history.states[0]), _LEAST_CONTRAST)
        if history.steps:  # As the last step would have left them.
            units = largest(
                bdf.discretisation.graph.comm, abs(state).max(axis=1, initial=NEGLIGIBLE)
            )
            self._note_contrasts(*self._moments(state, units))

    @property
    def accuracy(self) -> tuple[float, Array | None]:
        """The `tol` and `tolerances` of a solve whose error cannot pass for one in time."""
        settings = self._bdf.settings
        tolerances = np.maximum(_SOLVED_TO * self._rtol * self._contrasts, 1e-13)
        tol = float(tolerances.min())
        return (min(tol, settings.tol), None) if settings.has_own_tol else (tol, tolerances)

    @np.errstate(all="ignore")
    def _note_contrasts(self, size: Array, spread: Array) -> None:
        contrasts = np.maximum(spread / size, _LEAST_CONTRAST)
        self._contrasts = np.fmax(contrasts, np.fmin.reduce(contrasts, initial=1.0))

    def _moments(self, rows: Array, units: Array) -> tuple[Array, Array]:
        """The L2 size of each row, and that of its departure from its mean."""
        graph = self._bdf.discretisation.graph
        rows, weights = rows[..., : graph.owned] / units[:, None], graph.norm_weights
        means, squares = total(graph.comm, [rows @ weights, rows**2 @ weights])
        return np.sqrt(squares), np.sqrt(np.maximum(squares - means**2, 0.0))

    @np.errstate(all="ignore")
    def __call__(self, old: History, new: History, order: int) -> float:
        """The error that the step to `new` has, or would have, with a formula of this order."""
        implicit, discretisation, k = self._bdf.implicit, self._bdf.discretisation, new.steps[0]
        # The distance to the extrapolation, and the local error, are both proportional to the
        # derivative of order + 1 in time. Their ratio depends on the step sizes alone. What cut a
        # step far below the last ones was no smooth change, so those count as short.
        share = old.formula(k, order)[0] / (k + sum(min(past, 2 * k) for past in old.steps[:order]))
        distance = new.states[0] - old.combination(old.weights(k, order))
        # Where a value is prescribed, or has no time derivative, it has no error of its own.
        coefficients = discretisation.coefficients
        for n, equation in enumerate(discretisation.equations):
            distance[n, equation.boundary.fixed] = 0.0
            if not coefficients.has_inertia[n]:
                distance[n] *= coefficients.at_nodes(equation.terms.time_scale, new.states[0]) > 0
        units = implicit.iteration.scales
        sizes, spreads = self._moments(np.array([distance, *new.states[:2]]), units)
        (error, size, last), (error_spread, spread, _) = sizes, spreads
        self._note_contrasts(size, spread)
        atol = self._defaults.atol(discretisation, new, size * units, last * units)
        least = np.maximum(implicit.noise, atol) / units
        spread = np.maximum(spread, _LEAST_CONTRAST * size)
        errors = np.array([error, error_spread]) / np.maximum(
            self._rtol * np.array([size, spread]), least
        )
        return share * float(np.fmin(errors, 1e300).max())
