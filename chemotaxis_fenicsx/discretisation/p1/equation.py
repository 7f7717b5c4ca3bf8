"""The equation of one field within a step, and one correction towards its solution."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...afc import assembly
from ...errors import InputError, SolverError
from ...fem.graph import NodeGraph
from ...fem.loads import Load
from ...fem.nodal import refuse_where
from ...fem.nodal_data import Coefficients
from ...linalg.iterative import LinearSolver
from ...linalg.options import UserOptions
from ...linalg.vectors import weighted_magnitude
from ...meshes.parts import Parts
from ...model.terms import Terms
from ...parallel import largest, on_any, total
from ...settings import Settings, StepFailure
from ..capacity import Crowd
from .openings import Openings
from .reaction import ZERO, Reaction, nodal
from .transport import Fluxes, Limiter

type Array = NDArray[np.float64]

# The residual decides the solution, so near it a matrix that is this many sweeps old will do.
_OLDEST_MATRIX = 32
# A reaction this many times faster than the step can make a correction small but not final.
_STIFF = 10.0


class Equation:
    """Row `terms.index` of the state.

    `floor` and `top` are the bounds that the scheme guarantees for the current data.
    """

    def __init__(
        self,
        terms: Terms,
        graph: NodeGraph,
        coefficients: Coefficients,
        limiter: Limiter,
        settings: Settings,
        options: UserOptions,
        parts: Parts,
    ) -> None:
        self.terms, self.name, self.index = terms, terms.name, terms.index
        self._graph, self._coefficients, self._settings = graph, coefficients, settings
        self.reaction = Reaction(terms, coefficients, graph)
        self.fluxes = Fluxes(terms, graph, coefficients, limiter, settings)
        self.source = None if terms.source.is_zero else Load(terms.source, coefficients.time, graph)
        self.openings = None
        if terms.boundary:
            self.openings = Openings(terms, parts, coefficients.time, graph, self.fluxes.flow)
        self._residual = np.empty(graph.size)
        self.residual = self._residual[: graph.owned]
        self._per_mass = 1 / graph.mass[: graph.owned]
        self._version, self._matrix_age = -1, 0
        self._assembled_step: float | None = None
        self._stiff: tuple[Any, Any] | None = None
        self.time_scale, self.least_time_scale, self.has_mean_zero = ZERO, 0.0, False
        self.has_uniform_time_scale = False
        self.start, self.step = ZERO, 0.0
        self.load: Array | None = None
        self.floor, self.top, self._signed_data = -np.inf, np.inf, True
        self.crowd: Crowd | None = None
        self.read_coefficients()
        # Only the consistent mass matrix ties the nodes of an immobile field to each other.
        self.linear = None
        if terms.moves or (settings.scheme == "galerkin" and self.source is not None):
            symmetric, elliptic = self.fluxes.is_symmetric, terms.time_scale.is_zero
            self.linear = LinearSolver(self.name, graph, options, symmetric, elliptic=elliptic)

    def read_coefficients(self) -> None:
        value, terms, graph = self._coefficients, self.terms, self._graph
        if self.fluxes.read():
            self._assembled_step = None
        if self._version == (version := value.version_of(terms.parts)):
            return
        self._version, self._assembled_step = version, None
        if not terms.time_scale.is_nonlinear:
            self.time_scale = nodal(scale := value(terms.time_scale))
            self.has_uniform_time_scale = np.ndim(scale) == 0
            self.least_time_scale = -largest(graph.comm, [-self.time_scale.min(initial=np.inf)])[0]
        self.reaction.read()
        floats = terms.time_scale.is_zero and not (self.openings and self.openings.sets_level)
        if floats and (self.reaction.is_affine or self.index not in terms.slopes):
            self.has_mean_zero = not on_any(graph.comm, self.reaction.decay.any())
        if self.has_mean_zero and not (terms.signed and terms.moves):
            raise InputError(
                f'"{self.name}" has time scale 0 and nothing that removes it, so its level is not '
                "determined. Let it decay or, if it diffuses, set signed to true for mean zero."
            )

    def read_source(self, w: Array) -> None:
        """Read what is supplied to the field `w`, within the domain and at its boundary."""
        if self.source is not None:
            self.load = self.source.values()
        if self.openings is not None and self.openings.read(w, self.terms.signed):
            self._assembled_step = None

    def begin(self, start: Array, step: float, time: float) -> None:
        """Pose time_scale (w - start) = step * (the rest of the equation at `time`)."""
        graph = self._graph
        self.start, self.step = start, step
        self.read_coefficients()
        given = start
        self.read_source(start)
        if self.load is not None:
            given = (graph.mass * self.time_scale * start)[: graph.owned] + step * self.load
        broken = self.load is not None and not np.isfinite(self.load).all()
        broken, negative = largest(graph.comm, [broken, given.min(initial=0.0) < 0])
        if broken:
            raise SolverError(f"{self.terms.source.name} is not finite at t = {time:.6g}.")
        if self.openings is not None:
            negative = negative or self.openings.takes or self.openings.lowest < 0
        self._signed_data = bool(negative) or self.terms.signed or not self._settings.keeps_sign
        self.floor = -np.inf if self._signed_data else 0.0

    @property
    def fixed(self) -> Any:
        """The nodes at which the field is prescribed, ghosts included."""
        return slice(0) if self.openings is None else self.openings.fixed

    @property
    def has_inertia(self) -> bool:
        return self.least_time_scale > 0 or self.terms.time_scale.is_nonlinear

    def bound(self, crowd: Crowd | None) -> None:
        """Keep to the bound of a crowd in this step."""
        plain = crowd is not None and crowd.is_plain
        self.top = crowd.capacity if crowd is not None and plain else np.inf
        self.crowd = None if plain else crowd

    def find_residual(self, state: Array, coupled: bool = False) -> float:
        """Freeze the coefficients at `state`. Returns the largest `residual` per unit mass."""
        graph, terms, w = self._graph, self.terms, state[self.index]
        negative = self.fluxes.update(state, self.top, self.crowd)
        if terms.time_scale.is_nonlinear:
            self.time_scale = nodal(self._coefficients(terms.time_scale, state))
            negative = negative or bool(self.time_scale.min(initial=0.0) < 0)
        lumped = (self.time_scale, *self.reaction.split(state, coupled))
        assembly.lumped_residual(graph.mass, w, self.start, self.step, *lumped, self._residual)
        if self.linear is not None or coupled:
            self.fluxes.add_to_residual(w, self.step, self.top, self._residual)
        if self.load is not None:
            self.residual += self.step * self.load
        if self.openings is not None:
            at = (v if len(v) == 1 else v[self.openings.owned] for v in (*lumped[1:], w))
            supply, rate, decay, own = at
            self.openings.add_to_residual(w, self.step, rate * supply - decay * own, self.residual)
        if self.has_mean_zero:
            surplus = total(graph.comm, [self.residual.sum()])[0] / graph.volume
            self.residual -= surplus * graph.mass[: graph.owned]
        size = weighted_magnitude(self.residual, self._per_mass)
        size, drains, negative = largest(graph.comm, [size, self.reaction.drains, negative])
        if negative:
            varying = (p.name for p in (terms.diffusion[0], terms.time_scale) if p.is_nonlinear)
            raise StepFailure(f"{' or '.join(varying)} became negative")
        if not np.isfinite(size):
            raise StepFailure(self._not_finite(state))
        self.floor = -np.inf if drains or self._signed_data else 0.0
        return size

    def correct(self, state: Array, correction: Array, allowed: float) -> None:
        """Write a correction. An error of the size `allowed` needs no more than a rough one."""
        size, linear = self.find_residual(state), self.linear
        if size < 1e-300:
            correction.fill(0.0)
        elif linear is None:
            np.divide(self.residual, self._diagonal(state)[: len(correction)], out=correction)
            correction[self.residual == 0] = 0.0
        else:
            # For an M-matrix, residual / (time_scale m_i) bounds the error of the iterate.
            bound = allowed * self.least_time_scale
            settled, near = (linear.can_smooth and size <= n * bound for n in (1, 100))
            self._matrix_age += 1
            current = self._has_fixed_matrix or (near and self._matrix_age <= _OLDEST_MATRIX)
            if not (current and self._assembled_step == self.step):
                self.write_matrix(state, self._diagonal(state), linear.values)
                linear.values_changed()
                self._assembled_step, self._matrix_age = self.step, 0
            if settled:
                linear.smooth(self.residual, correction)
            else:
                linear.solve(self.residual, correction, size, self.step)
        self.keep_mean(state, correction)

    def keep_mean(self, state: Array, correction: Array) -> None:
        """Shift the correction of a field whose level is free, so that its mean is zero."""
        if self.has_mean_zero:
            graph = self._graph
            corrected = state[self.index, : graph.owned] + correction
            correction -= graph.integral(corrected) / graph.volume

    @property
    def _has_fixed_matrix(self) -> bool:
        steady = self.reaction.is_affine or self.index not in self.terms.slopes
        return steady and self.fluxes.only_diffusion and not self.terms.time_scale.is_nonlinear

    def write_matrix(self, state: Array, diagonal: Array, values: Array) -> None:
        """Write the CSR values for the last residual, with `diagonal` as the lumped terms."""
        self.fluxes.write_matrix(state[self.index], self.step, self.floor == 0.0, diagonal, values)
        if self.openings is not None:
            self.openings.add_to_matrix(self.step, values)
        if self.has_mean_zero:  # The residual has no part along the constants that this fixes.
            values[self._graph.pattern.diagonal_slots] *= 1 + 1e-12

    def _diagonal(self, state: Array) -> Array:
        damping, newton = self.reaction.damping(state)
        inertia = self.time_scale + self.step * damping
        self._stiff = None
        if self.least_time_scale > 0 and not self.reaction.is_affine:
            stiffness = inertia / self.time_scale
            if stiffness.max(initial=0.0) > _STIFF:
                self._stiff = stiffness, inertia / (self.time_scale + self.step * newton)
        return self._graph.mass * inertia

    def hidden_error(self, w: Array, correction: Array, scale: float) -> float:
        """The error that a stiff reaction may hide behind a small correction.

        A damping above Newton's shortens the correction by their ratio. And a node that rises
        from almost nothing, where saturating uptake is steepest, may still be far from its end.
        """
        if self._stiff is None:
            return 0.0
        stiffness, shortening = (values[: len(w)] for values in self._stiff)
        rise = np.maximum(correction, 0.0)
        climbing = np.fmin(rise * stiffness, 1e-6 * scale * rise / abs(w))
        return float(np.fmax(abs(correction) * shortening, climbing).max(initial=0.0))

    def _not_finite(self, state: Array) -> str:
        """Name the coefficient that has no value at a finite state, if there is one."""
        try:
            for part in self.terms.coefficients:
                values = self._coefficients(part, state) + 0 * state[0]
                bad = ~np.isfinite(values) & np.isfinite(state).all(axis=0)
                refuse_where(self._graph, part.name, values, bad, "It must be finite, also at 0")
        except InputError as error:
            return str(error)
        return f"a value in the equation for {self.name} is not finite"
