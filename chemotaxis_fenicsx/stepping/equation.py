"""The equation of one field within a step, and one correction towards its solution."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..afc import assembly
from ..errors import SolverError
from ..fem.graph import NodeGraph
from ..fem.loads import Load
from ..parallel import largest, on_any
from .coefficients import Coefficients
from .fluxes import Drift, Limiter
from .linear import LinearSolver
from .settings import Settings, StepFailure
from .vectors import magnitude

# Below this size a field has too few digits left for a relative tolerance.
NEGLIGIBLE = 1e-280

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
    ) -> None:
        self.name, self.index, self.terms = name, index, coefficients.terms[index]
        self._graph, self._coefficients, self._settings = graph, coefficients, settings
        self._limiter, self._drift = limiter, Drift(graph)
        self._edge_mass = graph.edge_mass() if settings.scheme == "galerkin" else None
        self.linear = LinearSolver(
            name, graph, settings, symmetric=index > 0 and not graph.obtuse_share
        )
        source = self.terms.source
        self.source = None if source is None else Load(self.terms.source_name, source, graph)
        self._diagonal, self._residual = np.empty(graph.size), np.empty(graph.size)
        self._per_mass = 1 / graph.mass[: graph.owned]
        self._version = 0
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
        self.top = np.inf if overfull or signed else capacity

    def _read_coefficients(self) -> None:
        value, terms = self._coefficients, self.terms
        self._version, self._assembled_step = value.version, None
        self._time_scale = _nodal(value(terms.time_scale))
        self._least_time_scale = -largest(
            self._graph.comm, [-self._time_scale.min(initial=np.inf)]
        )[0]
        self._production = _nodal(value(terms.production))
        self._decay = _nodal(value(terms.decay))
        self._is_linear = False
        if not terms.diffusion.is_nonlinear:
            self._set_diffusion(value(terms.diffusion))
            complete = self._graph.counted_edges
            obtuse = on_any(self._graph.comm, (self._stiffness[complete] > 0).any())
            self._is_linear = self.index > 0 and not obtuse and self._edge_mass is None
            self._is_linear &= self._coefficients.slopes[self.index].is_zero

    def _set_diffusion(self, diffusion: Any) -> None:
        if np.ndim(diffusion) == 0:
            self._stiffness = diffusion * self._graph.stiffness
        else:
            self._stiffness = self._graph.weighted_stiffness(diffusion)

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
            negative_diffusion = self._edge_mass is None and np.min(diffusion, initial=0) < 0
            self._set_diffusion(diffusion)
        drains = self._start_rows(state) or (cells_signed and not terms.production.is_zero)
        if self.index == 0:
            self._drift.update(self._coefficients, state, self.top)
        self._add_fluxes(w)
        if self.load is not None:
            residual += self.step * self.load

        size, drains, negative_diffusion = largest(
            graph.comm, [magnitude(residual * self._per_mass), drains, negative_diffusion]
        )
        if negative_diffusion:
            raise StepFailure(f"{terms.diffusion.name} became negative")
        if not np.isfinite(size):
            raise StepFailure(f"a value in the equation for {self.name} is not finite")
        self.floor = -np.inf if drains or self._signed_data else 0.0
        if size > 1e-300:
            # For an M-matrix, residual / (time_scale m_i) bounds the error of the iterate.
            settled = size <= self._settings.tol * scale * self._least_time_scale
            solution = self.linear.solve(residual, size, self.step, settled)
            np.multiply(solution, size, out=correction)
        else:
            correction.fill(0.0)

    def _start_rows(self, state: NDArray[np.float64]) -> bool:
        """Write the lumped terms. Returns whether the reaction drains a node that is empty."""
        w, reaction = state[self.index], self.terms.reaction
        supply, rate, damping, drains = state[0], self._production, _ZERO, False
        if not reaction.is_zero:
            supply, rate = _nodal(self._coefficients(reaction, state)), _ONE
            empty = [np.float64(0) if i == self.index else row for i, row in enumerate(state)]
            when_empty = np.fmin(self._coefficients(reaction, empty), 0.0)
            drains = bool(np.any(when_empty < 0))
            damping = self._damping(state, when_empty - supply)
        assembly.start_rows(
            self._graph.mass,
            w,
            self.start,
            self.step,
            self._time_scale,
            supply,
            rate,
            self._decay,
            damping,
            self._diagonal,
            self._residual,
        )
        return drains

    def _damping(self, state: NDArray[np.float64], loss: Any) -> NDArray[np.float64]:
        """The rate sigma in f(w_new) ~ f(w) - sigma (w_new - w).

        sigma >= loss / w keeps the right side non-negative, and sigma >= -f' makes the
        iteration converge like Newton's where the reaction is stiff.
        """
        w = state[self.index]
        slope = self._coefficients(self._coefficients.slopes[self.index], state)
        with np.errstate(all="ignore"):
            damping = np.fmax(np.where(w > 0, loss / w, 0.0), np.fmax(-slope, 0.0))
        damping[np.isinf(damping)] = 0.0
        return damping

    def _add_fluxes(self, w: NDArray[np.float64]) -> None:
        graph, drift, step, stiffness = self._graph, self._drift, self.step, self._stiffness
        if self._is_linear and self._assembled_step == step:
            assembly.add_diffusion(graph.edges, w, step, stiffness, self._residual)
            return
        common = (graph.edges, graph.pattern.edge_slots, w, step, drift.tau)
        outputs = (self.linear.values, self._diagonal, self._residual)
        if self._edge_mass is not None:
            nodal = (self._diagonal / graph.mass, self._residual / graph.mass)
            assembly.add_galerkin_fluxes(*common, stiffness, self._edge_mass, *nodal, *outputs)
        else:
            ratios = self._limiter.ratios(w, drift, stiffness, self.top)
            patankar = self.floor == 0.0
            assembly.add_corrected_fluxes(*common, drift.d, stiffness, ratios, patankar, *outputs)
        assembly.store_diagonal(self._diagonal, graph.pattern.diagonal_slots, self.linear.values)
        self.linear.matrix.assemble()
        self._assembled_step = step
