"""The equation of one field, with lumped mass and reactions, and fluxes along the edges."""

from collections.abc import Sequence

import numpy as np

from ...afc import assembly
from ...afc.fluxes import Limiter
from ...errors import InputError, SolverError
from ...fem.loads import Load
from ...fem.nodal_data import NodalData
from ...linalg.vectors import weighted_magnitude
from ...meshes.parts import Parts
from ...model.capacity import Capacity
from ...model.terms import Terms
from ...parallel import largest
from ...settings import Settings, StepFailure
from ..boundary import BoundaryConditions
from ..coefficients import Coefficients
from ..interface import Array, Step
from ..reacting_wall import NEWTON, PATANKAR
from . import kernels
from .boundary import LumpedPart
from .reaction import ZERO, Reaction, nodal
from .transport import Transport


class Equation:
    """Row `index` of the state. Its bounds are those for the current data."""

    def __init__(
        self,
        terms: Terms,
        coefficients: Coefficients,
        data: NodalData,
        parts: Parts,
        limiter: Limiter | None,
        settings: Settings,
    ) -> None:
        self.terms, self.index, self.graph = terms, terms.index, (graph := data.graph)
        self.coefficients, self._data, time = coefficients, data, coefficients.model.time
        self.reaction = Reaction(terms, data)
        self.fluxes = Transport(terms, coefficients, data, limiter, settings)
        self.source = None if terms.source.is_zero else Load(terms.source, time, graph)
        self.boundary = BoundaryConditions(
            terms,
            parts,
            graph,
            lambda term, at: LumpedPart(
                term, at, coefficients.model, self.index, graph, self.fluxes.flow
            ),
        )
        # Only the consistent mass matrix ties the nodes of an immobile field to each other.
        self.is_local = not (terms.moves or (settings.scheme == "galerkin" and self.source))
        fixed_ends = np.isin(graph.edges, self.boundary.fixed) if self.boundary.dirichlet else None
        self._fixed_edges = np.empty(0, int) if fixed_ends is None else fixed_ends.any(1).nonzero()
        self._residual, self._per_mass = np.empty(graph.size), 1 / graph.mass[: graph.owned]
        self.time_scale, self.start, self.step = ZERO, ZERO, 0.0
        self.load: Array | None = None
        self.lower_bound, self.upper_bound = -np.inf, np.inf
        self.capacity: Capacity | None = None  # One that is more than `upper_bound`.
        self.is_inexact = False  # Whether the step is solved only as well as its error needs.
        self.version = (-1, -1, -1)  # Of the data in the matrix.
        self._may_keep_sign = settings.keeps_sign and not terms.signed
        self._keeps_sign = self._is_negative = False
        self._wall_rule = PATANKAR if self._may_keep_sign else NEWTON

    def begin(self, step: Step) -> None:
        graph, terms, boundary = self.graph, self.terms, self.boundary
        self.start, self.step = step.start[self.index], step.size
        self.is_inexact, given = step.tolerances is not None, self.start
        version = self._data.version_of(terms.parts), self.fluxes.read(), boundary.version
        if version[0] != self.version[0]:
            self.reaction.read()
            if not terms.time_scale.is_nonlinear:
                self.time_scale = nodal(self._data(terms.time_scale))
        self.version, is_broken = version, False
        if self.source is not None:
            self.load = self.source.values()
            is_broken = not (step.is_initial or np.isfinite(self.load).all())
            given = (graph.mass * self.time_scale * given)[: graph.owned] + step.size * self.load
        broken, negative = largest(graph.comm, [is_broken, given.min(initial=0.0) < 0])
        if broken:
            raise SolverError(f"{terms.source.name} is not finite at t = {step.time:.6g}.")
        boundary.react(step.last, self._wall_rule)
        self._keeps_sign = self._may_keep_sign and not (negative or boundary.lowest)
        self.lower_bound = 0.0 if self._keeps_sign and not boundary.takes else -np.inf

    def residual(self, state: Array, coupled: bool) -> Array:
        """It also freezes T, D and the limiter at `state`, for `write_matrix`."""
        graph, terms, fluxes, w = self.graph, self.terms, self.fluxes, state[self.index]
        step, found = self.step, self._residual
        self._is_negative = fluxes.update(state, self.upper_bound, self.capacity)
        if terms.time_scale.is_nonlinear:
            self.time_scale = nodal(self._data(terms.time_scale, state))
            self._is_negative |= bool(self.time_scale.min(initial=0.0) < 0)
        lumped = (self.time_scale, *self.reaction.split(state, coupled))
        kernels.lumped_residual(graph.mass, w, self.start, step, *lumped, found)
        if fluxes.edge_mass is not None and (coupled or not self.is_local):
            consistent = (fluxes.tau, fluxes.stiffness, fluxes.edge_mass, found / graph.mass)
            kernels.add_galerkin_fluxes(graph.edges, w, step, *consistent, found)
        elif terms.moves and fluxes.only_diffusion:
            assembly.add_diffusion(graph.edges, w, step, fluxes.stiffness, found)
        elif terms.moves:
            fluxes.limit(w, terms.signed, self.upper_bound)
            fluxes.add_to_residual(w, step, found)
        found = found[: graph.owned]
        if self.load is not None:
            found += step * self.load
        self.boundary.react(state, self._wall_rule)
        for part in self.boundary.natural:
            found[part.owned] += step * (part.supply - part.rate * part.values(w))
        return found

    def check(self, state: Array, residual: Array) -> float:
        """Refuse the last residual if it makes no sense. Returns its size per unit mass."""
        flags = [
            weighted_magnitude(residual, self._per_mass),
            self.reaction.drains,
            self._is_negative,
        ]
        size, drains, negative = largest(self.graph.comm, flags)
        if negative:
            parts = (self.terms.diffusion[0], self.terms.time_scale)
            raise StepFailure(
                f"{' or '.join(p.name for p in parts if p.is_nonlinear)} became negative"
            )
        if not np.isfinite(size):
            raise StepFailure(self._not_finite(state))
        self.lower_bound = (
            0.0 if self._keeps_sign and not (drains or self.boundary.takes) else -np.inf
        )
        return size

    def write_matrix(self, state: Array, diagonal: Array, values: Array) -> None:
        """Write the CSR values for the last residual, with `diagonal` as the lumped terms."""
        graph, fluxes, pattern = self.graph, self.fluxes, self.graph.pattern
        if fluxes.edge_mass is None:
            patankar = self.lower_bound == 0.0 and not fluxes.only_diffusion
            fluxes.write_matrix(state[self.index], self.step, patankar, diagonal, values)
        else:
            consistent = (fluxes.tau, fluxes.stiffness, fluxes.edge_mass, diagonal / graph.mass)
            kernels.add_galerkin_matrix(
                graph.edges, pattern.edge_slots, self.step, *consistent, values, diagonal
            )
            assembly.store_diagonal(diagonal, pattern.diagonal_slots, values)
        for part in self.boundary.natural:  # On the diagonal, so it stays an M-matrix.
            values[pattern.diagonal_slots[part.owned]] += self.step * part.rate
        if self.boundary.dirichlet:  # Their columns go too, since those corrections are zero.
            values[pattern.edge_slots[self._fixed_edges]] = 0.0
            own = abs(values[slots := pattern.diagonal_slots[self.boundary.owned]])
            values[slots] = np.where(own > 0, own, graph.mass[self.boundary.owned])
        if self.coefficients.has_mean_zero[self.index]:  # This fixes the constants, which are free.
            values[pattern.diagonal_slots] *= 1 + 1e-12

    def storage(self, state: Array, share: Array) -> tuple[float, float]:
        integral, scale = self.graph.local_integral, self.time_scale
        return integral(scale * (state[self.index] - self.start)), integral(scale * share)

    def sources(self, state: Array, shares: Sequence[Array], coupled: bool) -> Array:
        integral, found = self.graph.local_integral, np.zeros(1 + len(state))
        found[0] = 0.0 if self.load is None else self.load.sum()
        if not self.terms.reaction.is_zero:
            found[0] += integral(self.reaction.value(state, coupled) + 0 * shares[0])
        for n in self.terms.slopes:
            slope = np.where(shares[n] > 0, self.reaction.slope(state, n), 0.0)
            found[1 + n] = integral(slope * shares[n])
        return found

    def _not_finite(self, state: Array) -> str:
        """Name the coefficient that has no value at a finite state, if there is one."""
        try:
            for part in self.terms.coefficients:
                values = self._data(part, state) + 0 * state[0]
                bad = ~np.isfinite(values) & np.isfinite(state).all(axis=0)
                self._data.refuse_where(part.name, values, bad, "It must be finite, also at 0")
        except InputError as error:
            return str(error)
        return f"a value in the equation for {self.terms.name} is not finite"
