"""The M-matrix of one field, whose correction keeps the sign of every iterate."""

import numpy as np

from ...linalg.iterative import IterativeSolver
from ...linalg.options import LinearOptions
from ..interface import Array, Linearisation
from .equation import Equation

# The residual decides the solution, so within this many tolerances of it an old matrix will do.
_NEAR = 100
# A reaction this many times faster than the step can make a correction small but not final.
_STIFF = 10.0


class PicardMatrix(Linearisation):
    """T, D and the limiter are frozen, and losses enter with Patankar's weights."""

    def __init__(self, equation: Equation, options: LinearOptions) -> None:
        self._equation, terms = equation, equation.terms
        self.solver, self._version = None, equation.version
        if not equation.is_local:
            symmetric, elliptic = equation.fluxes.only_diffusion, terms.time_scale.is_zero
            self.solver = IterativeSolver(terms.name, equation.graph, options, symmetric, elliptic)
        self._has_constant_diagonal = not (terms.time_scale.is_nonlinear or terms.wall_fluxes) and (
            terms.linear is not None or terms.index not in terms.slopes
        )
        self._stiff: tuple[Array, Array] | None = None

    def reset(self) -> None:
        self.step = 0.0
        if self.solver is not None:
            self.solver.reset()

    def solve(self, state: Array, residuals: list[Array], corrections: Array, small: Array) -> None:
        equation, solver, (residual,) = self._equation, self.solver, residuals
        n, size = equation.index, equation.check(state, residual)
        correction = corrections[n]
        if size < 1e-300:
            correction.fill(0.0)
        elif solver is None:
            np.divide(residual, self._diagonal(state)[: len(correction)], out=correction)
            correction[residual == 0] = 0.0
        else:
            # For an M-matrix, residual / (time_scale m_i) bounds the error of the iterate.
            bound = small[n] * equation.coefficients.least_time_scale[n] * solver.can_smooth
            serves = size <= _NEAR * bound
            serves |= self._has_constant_diagonal and equation.fluxes.only_diffusion
            if not (serves and (self.step, self._version) == (equation.step, equation.version)):
                equation.write_matrix(state, self._diagonal(state), solver.values)
                solver.values_changed()
                self.step, self._version = equation.step, equation.version
            if size <= bound:
                solver.smooth(residual, correction)
            else:
                solver.solve(residual, correction, size, equation.step, equation.is_inexact)
        self.hidden_error = self._hidden(state[n, : len(correction)], correction)

    def _diagonal(self, state: Array) -> Array:
        equation, self._stiff = self._equation, None
        damping, newton = equation.reaction.damping(state)
        scale, step = equation.time_scale, equation.step
        inertia = scale + step * damping
        if equation.coefficients.least_time_scale[equation.index] and equation.terms.linear is None:
            stiffness = inertia / scale
            if stiffness.max(initial=0.0) > _STIFF:
                self._stiff = stiffness, inertia / (scale + step * newton)
        return equation.graph.mass * inertia

    def _hidden(self, w: Array, correction: Array) -> float:
        """The error that a stiff reaction may hide behind a small correction.

        A damping above Newton's shortens the correction by their ratio. And a node that rises
        from almost nothing, where saturating uptake is steepest, may still be far from its end.
        """
        if self._stiff is None:
            return 0.0
        stiffness, shortening = (values[: len(w)] for values in self._stiff)
        rise, new = np.maximum(correction, 0.0), abs(w + correction)
        climbing = np.fmin(rise * stiffness, 1e-6 * new.max(initial=0.0) * rise / new)
        return float(np.fmax(abs(correction) * shortening, climbing).max(initial=0.0))
