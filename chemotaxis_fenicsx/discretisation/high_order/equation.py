"""The weak form of one field's equation in a step of size k, and its derivatives:

(time_scale (w - start) - k (f + s), phi) + k (D grad w - w (sum_b chi_b grad b + v), grad phi)
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...errors import SolverError
from ...fem.points import PointData
from ...meshes.parts import Facets, Parts
from ...model.boundary import Value
from ...model.pointwise import Pointwise
from ...model.terms import BoundaryTerm, Equations, Terms
from ...parallel import on_any
from ..boundary import BoundaryConditions
from ..interface import Array, Step
from ..reacting_wall import NEWTON
from .boundary import DirichletPart, NaturalPart
from .integrals import NO_FLUX, NO_NODES, NO_ROWS, Flux, Integrals, Sample


class Equation:
    """All fields share one `sample`, and `peers` has their equations."""

    lower_bound, upper_bound = -np.inf, np.inf  # The sign is restored after the step.

    def __init__(
        self,
        terms: Terms,
        integrals: Integrals,
        data: PointData,
        sample: Sample,
        parts: Parts,
        model: Equations,
    ) -> None:
        self.terms, self.index, graph = terms, terms.index, integrals.graph
        self._integrals, self._data, self._sample = integrals, data, sample
        self.peers: list[Equation] = []

        def part(term: BoundaryTerm, facets: Facets) -> Any:
            if term.kind is Value:
                return DirichletPart(term, facets, model.time, graph)
            return NaturalPart(term, facets, terms, model, graph)

        self.boundary = BoundaryConditions(terms, parts, graph, part)
        self._velocity: Any = None
        self._tensor: Any = None
        self._upwinding: Any = None  # Diffusion that is added in each cell.
        self._start, self.step, self._version = NO_NODES, 0.0, -1
        self._reads = -1
        self._steady: dict[Pointwise, Array] = {}  # The rows of coefficients that hold no field.
        self.is_negative: Any = False  # Whether a coefficient that must not be was last seen so.

    def begin(self, step: Step) -> None:
        terms, data, integrals = self.terms, self._data, self._integrals
        is_stale, self._reads = self._reads != data.reads, data.reads
        if is_stale and self._version != (version := data.version_of(terms.in_matrix)):
            self._version, self._steady, reference = version, {}, integrals.to_reference
            if terms.velocity:
                self._velocity = sum(
                    reference[:, n] * data(v) for n, v in enumerate(terms.velocity)
                )
            if terms.diffusion[1:]:
                pairs = np.ndindex((round(len(terms.diffusion) ** 0.5),) * 2)
                self._tensor = sum(
                    reference[:, None, m] * reference[None, :, n] * data(entry)
                    for (m, n), entry in zip(pairs, terms.diffusion, strict=True)
                )
        self._start, self.step, self._upwinding = step.start[self.index], step.size, None
        self.boundary.react(step.last, NEWTON)
        if step.upwinds and terms.drifts:
            self._upwind(self._sample.move_to(step.last))
        has_source = terms.source.data and not step.is_initial
        if has_source and on_any(integrals.graph.comm, not np.isfinite(data(terms.source)).all()):
            raise SolverError(f"{terms.source.name} is not finite at t = {step.time:.6g}.")

    @property
    def start(self) -> Array:
        """That of the step, at the points."""
        return self._integrals.values(self._start)

    def _upwind(self, sample: Sample) -> None:
        """Add the diffusion that upwinding would, for the drift of `sample`."""
        terms, integrals, drift = self.terms, self._integrals, self._drift(sample)
        speed = np.sqrt(abs((drift * integrals.raised(drift)).sum(axis=0))).max(axis=0, initial=0)
        own = 0.0 if terms.diffusion[1:] else self.value(terms.diffusion[0], sample)
        self._upwinding = np.maximum(speed * integrals.extents / 2 - own, 0.0)

    def value(self, part: Pointwise, sample: Sample, followed: int | None = None) -> Any:
        return self._data(part, sample.unknowns(part.reads, followed))

    def _rows(self, part: Pointwise, sample: Sample, followed: int | None = None) -> Array:
        if (rows := self._steady.get(part)) is None:
            rows = self._integrals.as_rows(self.value(part, sample, followed))
            if not part.is_nonlinear:
                self._steady[part] = rows
        return rows

    def _slope(self, part: Pointwise, by: int, sample: Sample, followed: int | None = None) -> Any:
        """A derivative. One that is infinite, as of a root at zero, is left out."""
        values = self.value(part.derivative(by), sample, followed)
        return values if np.isfinite(values).all() else np.where(np.isfinite(values), values, 0.0)

    def reaction_slope(self, by: int, sample: Sample) -> Any:
        """The derivative of `_net_source` by a field."""
        if by not in self.terms.slopes:
            return np.float64(0)
        slope = self._plain_slope(by, sample)
        if sample.dips(by) and (runaway := self.peers[by].runs_away(sample)) is not None:
            return np.where(runaway, 0.0, slope)
        return slope

    def _plain_slope(self, by: int, sample: Sample) -> Any:
        linear = self.terms.linear
        return self._data(linear[by]) if linear else self._slope(self.terms.reaction, by, sample)

    def runs_away(self, sample: Sample) -> Any:
        """The points at which the field is negative and its tangent would drive it down faster
        than the step. The step would have a false root there, so no reaction follows that tangent.
        """
        if not self.terms.rate_varies:
            return None
        outruns = self.step * self._plain_slope(self.index, sample) > self.time_scale(sample)
        return outruns & (sample.values(self.index) < 0)

    def _net_source(self, sample: Sample) -> Any:
        """f + s. Below zero, f goes on along its tangent."""
        terms = self.terms
        found = self.value(terms.reaction, sample)
        if not terms.source.is_zero:
            found = found + self._data(terms.source)
        for n in filter(sample.dips, terms.slopes):
            found = found + self.reaction_slope(n, sample) * np.minimum(sample.values(n), 0.0)
        return found

    def time_scale(self, sample: Sample) -> Any:
        return self.value(self.terms.time_scale, sample)

    def storage(self, state: Array, share: Array) -> tuple[float, float]:
        integrals, sample = self._integrals, self._sample.move_to(state)
        scale, change = self.time_scale(sample), sample.values(self.index) - self.start
        return integrals.integral(scale * change), integrals.integral(
            scale * integrals.values(share)
        )

    def sources(self, state: Array, shares: Sequence[Array], coupled: bool) -> Array:
        integrals = self._integrals
        sample = self._sample.move_to(state)
        found = np.zeros(1 + len(state))
        found[0] = integrals.integral(self._net_source(sample))
        for n in self.terms.slopes:
            share = sample.values(n) if shares[n].base is state else integrals.values(shares[n])
            found[1 + n] = integrals.integral(self.reaction_slope(n, sample) * share)
        return found

    def residual(self, state: Array, coupled: bool) -> Array:
        terms, integrals, sample = self.terms, self._integrals, self._sample.move_to(state)
        graph, w, scale = integrals.graph, state[self.index], self.time_scale(sample)
        self.is_negative = terms.time_scale.is_nonlinear and np.min(scale, initial=0) < 0
        stored, source = self._start - w, self.source_rows(sample)
        if scale.ndim:
            gain = scale * integrals.values(stored) / self.step
            stored, source = NO_NODES, gain + source if len(source) else gain
        else:
            stored *= scale
        sums = self.load(state, sample, self.step, stored, source)
        if self._tensor is not None:
            flux = integrals.raised(sample.gradient(self.index), self._tensor)
            integrals.add_flux(sums, -self.step * flux)
        if terms.moves and (self._tensor is None or self._upwinding is not None):
            integrals.add_load(sums, -self.step, flux=(w, self._diffusion(sample), integrals.ones))
        self.boundary.react(state, NEWTON)
        for part in self.boundary.natural:
            np.add.at(sums, part.nodes, self.step * part.load(w))
        graph.halo.collect(sums)
        return sums[: graph.owned]

    def source_rows(self, sample: Sample) -> Array:
        is_idle = self.terms.reaction.is_zero and self.terms.source.is_zero
        return NO_ROWS if is_idle else self._integrals.as_rows(self._net_source(sample))

    def load(
        self, followed: Array, sample: Sample, step: float, stored: Array, source: Array
    ) -> Array:
        """This rank's part of (stored + k source, phi) + k (w (sum_b chi_b grad b + v), grad phi).

        The gradients are those of the state `followed`, and all else is that of `sample`.
        """
        integrals = self._integrals
        fluxes: list[Flux] = [
            (followed[b], self._rows(chi, sample, b), sample.values(self.index))
            for b, chi in self.terms.drifts.items()
        ]
        sums = np.zeros(integrals.graph.size)
        integrals.add_load(sums, step, stored, source, fluxes.pop() if fluxes else NO_FLUX)
        for flux in fluxes:
            integrals.add_load(sums, step, flux=flux)
        if self._velocity is not None:
            integrals.add_flux(sums, step * sample.values(self.index) * self._velocity)
        return sums

    def _diffusion(self, sample: Sample) -> Array:
        """The rows of a scalar diffusion, with what upwinding adds."""
        part, *is_matrix = self.terms.diffusion
        diffusion = 0 * self._integrals.ones if is_matrix else self._rows(part, sample)
        if part.is_nonlinear:
            self.is_negative |= diffusion.min(initial=0) < -1e-2 * diffusion.max(initial=0)
            diffusion = np.maximum(diffusion, 0.0)
        return diffusion if self._upwinding is None else diffusion + self._upwinding

    def _drift(self, sample: Sample) -> Any:
        drifts = self.terms.drifts.items()
        pulls = [self.value(chi, sample, b) * sample.gradient(b) for b, chi in drifts]
        return sum(pulls[1:], pulls[0]) if pulls else None

    def derivative(self, by: int, sample: Sample, step: float) -> Array:
        """The cell matrices of the Jacobian: minus the derivative of the residual by one field."""
        terms, integrals = self.terms, self._integrals
        own, is_own, axes = sample.values(self.index), by == self.index, range(integrals.dimension)
        found: dict[tuple[int, int], Any] = defaultdict(float)
        if is_own:
            found[0, 0] += self.time_scale(sample)
        if by in terms.time_scale.reads:
            found[0, 0] += self._slope(terms.time_scale, by, sample) * (own - self.start)
        if by in terms.slopes:
            found[0, 0] -= step * self.reaction_slope(by, sample)
        # The flux changes by `carried` times the field, and by `spread` times its gradient.
        carried, spread, diffusion = [], [], terms.diffusion[0]
        if is_own and terms.moves:
            if self._tensor is None:
                spread.append(integrals.metric * np.maximum(self.value(diffusion, sample), 0.0))
            else:
                spread.append(self._tensor)
            spread += [] if self._upwinding is None else [self._upwinding * integrals.metric]
            carried += [-integrals.raised(self._drift(sample))] if terms.drifts else []
            carried += [] if self._velocity is None else [-self._velocity]
        if by in diffusion.reads:
            gradient = integrals.raised(sample.gradient(self.index))
            carried.append(self._slope(diffusion, by, sample) * gradient)
        for b, chi in terms.drifts.items():
            pull = integrals.raised(sample.gradient(b))
            if by in chi.reads:
                carried.append(-own * self._slope(chi, by, sample, b) * pull)
            if by == b:
                spread.append(-own * self.value(chi, sample, b) * integrals.metric)
                if (slope := sample.slope_index) in chi.reads:
                    bend = own * self._slope(chi, slope, sample, b) / sample.slope(b)
                    spread.append(-bend * pull[:, None] * pull)
        for a in axes:
            if carried:
                found[1 + a, 0] = step * sum(part[a] for part in carried)
            for b in axes if spread else ():
                found[1 + a, 1 + b] = step * sum(part[a, b] for part in spread)
        matrices = integrals.matrices(found)
        return self._with_robin_terms(matrices, step) if is_own else matrices

    def symmetric_part(self, storage: Any, step: float) -> Array:
        """The cell matrices of (storage w, phi), with the diffusion and the Robin terms of a step.

        The diffusion must hold no field.
        """
        integrals, spread = self._integrals, self._tensor
        if spread is None:
            spread = integrals.metric * self._data(self.terms.diffusion[0])
        pairs = np.ndindex(integrals.dimension, integrals.dimension)
        found = {(1 + a, 1 + b): step * spread[a, b] for a, b in pairs}
        return self._with_robin_terms(integrals.matrices(found | {(0, 0): storage}), step)

    def _with_robin_terms(self, matrices: Array, step: float) -> Array:
        for part in self.boundary.natural:
            entries = np.einsum("qik,qjk,qk->kij", part.basis, part.basis, step * part.rate)
            np.add.at(matrices, part.cells, entries)
        return matrices
