"""The local error of each field, over what the tolerances allow."""

import math
from typing import Annotated, Any

import numba
import numpy as np

from ..compiled import FloatBlocks, FloatRows, Floats, kernel, summing_kernel
from ..discretisation.interface import NEGLIGIBLE, Array
from ..parallel import largest, total
from .bdf import BDF
from .defaults import Defaults
from .formulas import error_constant, extrapolation_weights
from .history import History

_States = Annotated[Any, numba.types.UniTuple(numba.float64[:, ::1], 7)]

# The last iteration of a step may change it by this share of its error in time.
_SOLVED_TO = 0.3
# A field's departure from its mean counts as at least this share of its size.
_LEAST_CONTRAST = 1e-4
# In a field that starts uniform, it counts as what it will be after the first step that was tried,
# but as no more than this many times what it is.
_AHEAD = 16.0


@summing_kernel
def _moments(
    states: _States, rows: FloatRows, units: Floats, weights: Floats, counted: FloatRows
) -> Any:
    """By field, the means and mean squares of the first two states, and of three combinations.

    `rows` has the factors of those on the states, and `counted` their weights for each field.
    """
    found = np.empty((2, len(units), 5))
    for n in range(len(units)):
        unit, counts = 1 / units[n], counted[n]
        new, a, b, c = states[0][n], states[1][n], states[2][n], states[3][n]
        d, e, f = states[4][n], states[5][n], states[6][n]
        for m in range(2):
            w, mean, square = states[m][n], 0.0, 0.0
            for i in range(len(weights)):
                mean += weights[i] * (unit * w[i])
                square += weights[i] * (unit * w[i]) ** 2
            found[0, n, m], found[1, n, m] = mean, square
        for m in range(3):
            to_a, to_b, to_c, to_d, to_e, to_f = rows[m]
            mean = square = 0.0
            for i in range(len(counts)):
                past = to_a * a[i] + to_b * b[i] + to_c * c[i]
                distance = (new[i] - past - to_d * d[i] - to_e * e[i] - to_f * f[i]) * unit
                mean += counts[i] * distance
                square += counts[i] * distance * distance
            found[0, n, 2 + m], found[1, n, 2 + m] = mean, square
    return found


@kernel
def _norms(moments: FloatBlocks) -> FloatBlocks:
    """In place of the means and the mean squares, the norms about the means and about zero."""
    for n, m in np.ndindex(moments.shape[1:]):
        mean, square = moments[0, n, m], moments[1, n, m]
        moments[0, n, m], moments[1, n, m] = np.sqrt(max(square - mean**2, 0.0)), np.sqrt(square)
    return moments


class ErrorNorm:
    """It is the L2 norm. The varying part of the error is also held against the varying part of
    the field, since otherwise a small pattern on a large mean would be stepped over.

    `roughness` is the last step's distance from its extrapolation, over that from the one of the
    next lower degree. Above 1 the states zigzag, as they do at the limit of stability.
    """

    def __init__(
        self, bdf: BDF, rtol: float, defaults: Defaults, history: History, first: float
    ) -> None:
        """`first` is the step that a run with no past tries first."""
        self._bdf, self._rtol, self._defaults, self.roughness = bdf, rtol, defaults, 0.0
        self._counted: tuple[Any, Array] = None, np.empty(0)
        self._note_contrasts([math.nan] * len(state := history.states[0]))
        comm, self._start, self._first = bdf.discretisation.graph.comm, history.time, first
        high, low = largest(comm, [(s * state).max(axis=1, initial=-np.inf) for s in (1, -1)])
        self._was_uniform = ((high + low <= 1e-12 * abs(high)) & (not history.steps)).tolist()
        if history.steps:  # As the last step would have left them.
            self._measure((state,), np.zeros((3, 6)), np.maximum(np.maximum(high, low), NEGLIGIBLE))

    def _note_contrasts(self, contrasts: list[float]) -> None:
        """Set `accuracy`: the `tol` and `tolerances` of a solve whose error cannot pass for one in
        time. A field of zero has no contrast, and takes the least of the others."""
        settings, known = self._bdf.settings, [c for c in contrasts if c == c]
        least, unit = min(known, default=_LEAST_CONTRAST), _SOLVED_TO * self._rtol
        tolerances = [max(unit * (c if c == c else least), 1e-13) for c in contrasts]
        tol = min(tolerances)
        self.accuracy: tuple[float, Array | None] = (
            (min(tol, settings.tol), None) if settings.has_own_tol else (tol, np.array(tolerances))
        )

    def _weights_of_errors(self, state: Array) -> Array:
        """Where a value is prescribed, or has no time derivative, it has no error of its own."""
        discretisation = self._bdf.discretisation
        graph, coefficients = discretisation.graph, discretisation.coefficients
        if self._counted[0] != (key := (discretisation, coefficients.revision)):
            counted = np.tile(graph.norm_weights, (len(state), 1))
            for n, equation in enumerate(discretisation.equations):
                counted[n, equation.boundary.owned] = 0.0
                if not (coefficients.has_inertia[n] or equation.terms.time_scale.is_zero):
                    scale = coefficients.at_nodes(equation.terms.time_scale, state)
                    counted[n] *= np.broadcast_to(scale, graph.size)[: graph.owned] > 0
                    key = None  # It may change with the state.
                counted[n] *= not equation.terms.time_scale.is_zero
            self._counted = key, counted
        return self._counted[1]

    def _measure(self, states: tuple[Array, ...], rows: Array, units: Array) -> list[Any]:
        """By field, the L2 sizes of the rows of `_moments`, and those about their means."""
        graph, counted = self._bdf.discretisation.graph, self._weights_of_errors(states[0])
        found = _moments((states * 7)[:7], rows, units, graph.norm_weights, counted)
        spreads, sizes = _norms(total(graph.comm, found)).tolist()
        contrasts = [s[0] / w[0] if w[0] else math.nan for s, w in zip(spreads, sizes, strict=True)]
        self._note_contrasts([max(contrast, _LEAST_CONTRAST) for contrast in contrasts])
        return [sizes, spreads]

    def __call__(self, old: History, new: History, order: int) -> dict[int, float]:
        """The error of the step to `new` at this order, and what it would be at the next ones."""
        bdf, k, units = self._bdf, new.steps[0], self._bdf.solver.scales
        rows = extrapolation_weights(old.steps, k)[order - 1 : order + 2]
        sizes, spreads = self._measure((new.states[0], *old.states), rows, units)
        distances = [0.0] * 3
        for n, (unit, noise) in enumerate(
            zip(units.tolist(), bdf.solver.noise.tolist(), strict=True)
        ):
            size, last = sizes[n][:2]
            atol = self._defaults.atol(bdf.discretisation, n, new, size * unit, last * unit)
            least = max(noise / unit, atol / unit, 1e-300)
            spread = max(spreads[n][0], _LEAST_CONTRAST * size)
            if self._was_uniform[n] and (age := new.time - self._start) < self._first:
                spread = max(spread, min(self._first / age, _AHEAD) * spreads[n][0])
            for norms, scale in ((sizes[n], size), (spreads[n], spread)):
                allowed = max(self._rtol * scale, least)
                for m in range(3):
                    if not (ratio := norms[2 + m] / allowed) <= distances[m]:
                        distances[m] = ratio if ratio < 1e300 else 1e300
        self.roughness = distances[1] / (distances[0] + 1e-300)
        # An explicit term has `order` times the error of an implicit one.
        is_imex, stretch = bdf.took_imex, max(bdf.imex.stretch - 1, 1.0)
        return {
            q: (q * stretch if is_imex else 1.0) * error_constant(old.steps, k, q) * distance
            for q, distance in enumerate(distances, order - 1)
            if 0 < q <= len(old.steps)
        }
