"""The equation of one field within a step, and one correction towards its solution."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError, SolverError
from ...fem.graph import NodeGraph
from ...fem.loads import Load
from ...fem.nodal import refuse_where
from ...parallel import largest
from ...settings import Settings, StepFailure
from ...solvers.linear import LinearSolver
from ...solvers.options import UserOptions
from ...solvers.vectors import weighted_magnitude
from . import assembly
from .coefficients import Coefficients
from .fluxes import Fluxes, Limiter

# Below this size a field has too few digits left for a relative tolerance.
NEGLIGIBLE = 1e-280

# The residual decides the solution, so near it a matrix that is this many sweeps old will do.
_OLDEST_MATRIX = 32

_ZERO, _ONE = np.zeros(1), np.ones(1)


def _nodal(values: Any) -> NDArray[np.float64]:
    return np.atleast_1d(np.asarray(values, dtype=np.float64))


class Equation:
    """Row `index` of the state: the cells if it is 0, else a signal.

    `floor` and `top` are the bounds that the scheme guarantees for the current data.
    """

    def __init__(
        self,
        name: str,
        index: int,
        graph: NodeGraph,
        coefficients: Coefficients,
        limiter: Limiter,
        settings: Settings,
        options: UserOptions,
    ) -> None:
        self.name, self.index, self.terms = name, index, coefficients.terms[index]
        self._graph, self._coefficients, self._settings = graph, coefficients, settings
        self._fluxes = Fluxes(graph, limiter, settings)
        self.linear = LinearSolver(
            name, graph, options, symmetric=index > 0 and not graph.obtuse_share
        )
        source = self.terms.source
        self.source = None if source is None else Load(self.terms.source_name, source, graph)
        self._residual = np.empty(graph.size)
        self._per_mass = 1 / graph.mass[: graph.owned]
        self._version = self._matrix_age = 0
        self._assembled_step: float | None = None
        self.load: NDArray[np.float64] | None = None
        self.floor, self.top = -np.inf, np.inf

    def begin(self, start: NDArray[np.float64], step: float, time: float, capacity: float) -> None:
        """Pose time_scale (w - start) = step * (the rest of the equation at `time`)."""
        graph, owned = self._graph, self._graph.owned
        self.start, self.step = start, step
        if self._version != self._coefficients.version:
            self._read_coefficients()
        if self.source is not None:
            self.load = self.source.at(time)
        load = _ZERO if self.load is None else self.load
        given = start
        if self.load is not None:
            given = (graph.mass * self._time_scale * start)[:owned] + step * load
        bounded = np.isfinite(capacity) and self._settings.keeps_sign
        overfull = not bounded or start.max(initial=0) > capacity or load.max(initial=0) > 0
        broken, signed, overfull = largest(
            graph.comm, [not np.isfinite(load).all(), given.min(initial=0.0) < 0, overfull]
        )
        if broken:
            raise SolverError(f"{self.terms.source_name} is not finite at t = {time:.6g}.")
        self._signed_data = bool(signed) or not self._settings.keeps_sign
        self.floor = -np.inf if self._signed_data else 0.0
        self.top = np.inf if overfull else capacity

    def _read_coefficients(self) -> None:
        value, terms = self._coefficients, self.terms
        self._version, self._assembled_step = value.version, None
        self._time_scale = _nodal(value(terms.time_scale))
        least_here = self._time_scale.min(initial=np.inf)
        self.least_time_scale = -largest(self._graph.comm, [-least_here])[0]
        self._production = _nodal(value(terms.production))
        self._decay = _nodal(value(terms.decay))
        if not terms.diffusion.is_nonlinear:
            self._fluxes.set_diffusion(value(terms.diffusion))
        if self.index > 0:
            self._fluxes.settle_without_drift()
        self._is_linear = self._fluxes.only_diffusion and value.slopes[self.index].is_zero

    def correct(
        self,
        state: NDArray[np.float64],
        correction: NDArray[np.float64],
        scale: float,
        cells_signed: bool,
    ) -> None:
        """Freeze the coefficients at `state`, solve, and write the change to `correction`."""
        graph, terms, w = self._graph, self.terms, state[self.index]
        residual = self._residual[: graph.owned]
        negative_diffusion = False
        if terms.diffusion.is_nonlinear:
            diffusion = self._coefficients(terms.diffusion, state)
            signed_scheme = self._settings.scheme == "galerkin"
            negative_diffusion = not signed_scheme and np.min(diffusion, initial=0) < 0
            self._fluxes.set_diffusion(diffusion)
        drains = self._start_residual(state) or (cells_signed and not terms.production.is_zero)
        if self.index == 0:
            self._fluxes.update_drift(self._coefficients, state, self.top)
        self._fluxes.add_to_residual(w, self.step, self.top, self._residual)
        if self.load is not None:
            residual += self.step * self.load

        size, drains, negative_diffusion = largest(
            graph.comm, [weighted_magnitude(residual, self._per_mass), drains, negative_diffusion]
        )
        if negative_diffusion:
            raise StepFailure(f"{terms.diffusion.name} became negative")
        if not np.isfinite(size):
            raise StepFailure(self._not_finite(state))
        self.floor = -np.inf if drains or self._signed_data else 0.0
        if size < 1e-300:
            correction.fill(0.0)
            return
        # For an M-matrix, residual / (time_scale m_i) bounds the error of the iterate.
        bound = self._settings.tol * scale * self.least_time_scale
        settled, near = (self.linear.can_smooth and size <= n * bound for n in (1, 100))
        self._matrix_age += 1
        current = self._is_linear or (near and self._matrix_age <= _OLDEST_MATRIX)
        if not (current and self._assembled_step == self.step):
            self._assemble(state)
        if settled:
            self.linear.smooth(residual, correction)
        else:
            self.linear.solve(residual, correction, size, self.step)

    def _not_finite(self, state: NDArray[np.float64]) -> str:
        """Name the coefficient that has no value at a finite state, if there is one."""
        parts = [self.terms.diffusion, self.terms.reaction, *self._coefficients.sensitivities]
        try:
            for part in parts:
                values = self._coefficients(part, state) + 0 * state[0]
                bad = ~np.isfinite(values) & np.isfinite(state).all(axis=0)
                refuse_where(self._graph, part.name, values, bad, "It must be finite, also at 0")
        except InputError as error:
            return str(error)
        return f"a value in the equation for {self.name} is not finite"

    def _start_residual(self, state: NDArray[np.float64]) -> bool:
        """Write the lumped terms. Returns whether the reaction drains a node that is empty."""
        w, reaction = state[self.index], self.terms.reaction
        supply, rate, drains = state[0], self._production, False
        if not reaction.is_zero:
            supply, rate = _nodal(self._coefficients(reaction, state)), _ONE
            empty = [np.float64(0) if i == self.index else row for i, row in enumerate(state)]
            when_empty = np.fmin(self._coefficients(reaction, empty), 0.0)
            drains, self._loss = bool(np.any(when_empty < 0)), when_empty - supply
        terms = (self._time_scale, supply, rate, self._decay)
        assembly.lumped_residual(self._graph.mass, w, self.start, self.step, *terms, self._residual)
        return drains

    def _assemble(self, state: NDArray[np.float64]) -> None:
        decay = self._decay if self.terms.reaction.is_zero else self._decay + self._damping(state)
        diagonal = self._graph.mass * (self._time_scale + self.step * decay)
        w, patankar = state[self.index], self.floor == 0.0
        self._fluxes.write_matrix(w, self.step, patankar, diagonal, self.linear.values)
        self.linear.matrix.assemble()
        self._assembled_step, self._matrix_age = self.step, 0

    def _damping(self, state: NDArray[np.float64]) -> NDArray[np.float64]:
        """The rate sigma in f(w_new) ~ f(w) - sigma (w_new - w). It leaves the limit as it is.

        sigma >= loss / w keeps the right side non-negative, and sigma >= -f' makes the
        iteration converge like Newton's where the reaction is stiff.
        """
        w = state[self.index]
        slope = self._coefficients(self._coefficients.slopes[self.index], state)
        with np.errstate(all="ignore"):
            damping = np.fmax(np.where(w > 0, self._loss / w, 0.0), np.fmax(-slope, 0.0))
        damping[np.isinf(damping)] = 0.0
        return damping
