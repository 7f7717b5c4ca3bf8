"""The weak form of one field's equation in a step of size k, and its derivatives:

(time_scale (w - start) - k (f + s), phi) + k (D grad w - w (sum_b chi_b grad b + v), grad phi)
"""

from collections import defaultdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError, SolverError
from ...fem.points import PointData
from ...model.pointwise import Pointwise, constants_of
from ...model.terms import Terms
from ...parallel import on_any
from .boundary import Sides
from .integrals import Integrals, Sample
from .kernels import weigh_flux, weigh_storage

type Array = NDArray[np.float64]


class Equation:
    def __init__(self, terms: Terms, integrals: Integrals, data: PointData, sides: Sides) -> None:
        self.terms, self.index, self.sides = terms, terms.index, sides
        self._integrals, self._data = integrals, data
        self.peers: list[Equation] = []  # The equations of all fields.
        # The slopes of the reaction, if those are numbers and nothing else is made or taken.
        self.uniform_rates: dict[int, float] | None = None
        self._none = np.zeros((1, integrals.shape[1]))
        self._velocity: Any = None
        self._tensor: Any = None
        self._smearing: Any = None  # Diffusion that is added in each cell.
        self.uniform_time_scale = 0.0  # The time scale if it is one number, and else 0.
        self.has_inertia = terms.time_scale.is_nonlinear
        parts = (terms.time_scale, *terms.diffusion)
        timed = any(constants_of(datum) for part in terms.coefficients for datum in part.data)
        varying = terms.drifts or terms.velocity or terms.rate_varies or timed or sides.natural
        self.has_constant_matrix = not (varying or any(part.is_nonlinear for part in parts))
        self.start, self.step = np.empty(integrals.shape), 0.0
        self._steady: dict[Pointwise, Array] = {}  # The rows of coefficients that hold no field.
        self.is_negative: Any = False  # Whether a coefficient that must not be was last seen so.
        self.reads = {terms.index, *terms.drifts, *(n for p in terms.coefficients for n in p.reads)}

    def read(self, changed: set[Any]) -> bool:
        """Take up new data. Returns whether the matrix depends on any of them."""
        terms, data, reference = self.terms, self._data, self._integrals.to_reference

        def is_new(*parts: Pointwise) -> bool:
            return any(datum in changed for part in parts for datum in part.data)

        self._steady = {part: rows for part, rows in self._steady.items() if not is_new(part)}
        for part in (*terms.coefficients, *terms.velocity, *(terms.linear or {}).values()):
            if is_new(part) and not part.is_nonlinear:
                is_diagonal = part in terms.diffusion[:: int(len(terms.diffusion) ** 0.5) + 1]
                data.require(part, non_negative=is_diagonal or part is terms.time_scale)
        if terms.velocity and (self._velocity is None or is_new(*terms.velocity)):
            self._velocity = sum(reference[:, n] * data(v) for n, v in enumerate(terms.velocity))
        if terms.diffusion[1:] and (self._tensor is None or is_new(*terms.diffusion)):
            pairs = np.ndindex((round(len(terms.diffusion) ** 0.5),) * 2)
            self._tensor = sum(
                reference[:, None, m] * reference[None, :, n] * data(entry)
                for (m, n), entry in zip(pairs, terms.diffusion, strict=True)
            )
        if terms.linear is not None and None not in terms.linear and terms.source.is_zero:
            rates = {n: data(part) for n, part in terms.linear.items() if n is not None}
            self.uniform_rates = None if any(map(np.ndim, rates.values())) else rates
        self.has_inertia = terms.time_scale.is_nonlinear
        if not self.has_inertia:
            scale = data(terms.time_scale)
            self.uniform_time_scale = 0.0 if np.ndim(scale) else float(scale)
            self.has_inertia = not on_any(self._integrals.graph.comm, np.any(scale <= 0))
        return is_new(*terms.coefficients, *terms.velocity)

    @property
    def is_conservative(self) -> bool:
        """Whether nothing makes or takes the field, so that its mass is a constant."""
        closed = (
            self.terms.reaction.is_zero and self.terms.source.is_zero and not self.sides.patches
        )
        return closed and self.uniform_time_scale > 0

    def floats(self) -> bool:
        """Whether nothing sets the level of the field, which then has mean zero."""
        terms, linear = self.terms, self.terms.linear
        if not terms.time_scale.is_zero or self.sides.sets_level:
            return False
        if self.index in terms.slopes and (
            not linear or on_any(self._integrals.graph.comm, np.any(self._data(linear[self.index])))
        ):
            return False
        if not (terms.signed and terms.moves):
            raise InputError(f'"{terms.name}" has time scale 0 and nothing that removes it.')
        return True

    def begin(self, start: Array, step: float, time: float) -> None:
        self._integrals.values(start, self.start)
        self.step, source = step, self.terms.source
        if source.data and on_any(
            self._integrals.graph.comm, not np.isfinite(self._data(source)).all()
        ):
            raise SolverError(f"{source.name} is not finite at t = {time:.6g}.")

    def smear(self, sample: Sample | None) -> None:
        """Add the diffusion that upwinding would, for the drift of `sample`, or none."""
        terms, integrals, self._smearing = self.terms, self._integrals, None
        if sample is not None and terms.drifts:
            drift = self._drift(sample)
            speed = np.sqrt(abs((drift * integrals.raised(drift)).sum(axis=0))).max(
                axis=0, initial=0
            )
            own = 0.0 if terms.diffusion[1:] else self.value(terms.diffusion[0], sample)
            self._smearing = np.maximum(speed * integrals.extents / 2 - own, 0.0)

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
        """The derivative of `income` by a field."""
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

    def income(self, sample: Sample) -> Any:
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

    def residual(self, w: Array, sample: Sample) -> Array:
        """What the equation of each owned node lacks, also where the value is prescribed."""
        terms, integrals, own = self.terms, self._integrals, sample.values(self.index)
        scale = self._rows(terms.time_scale, sample)
        self.is_negative = terms.time_scale.is_nonlinear and np.min(scale, initial=0) < 0
        is_idle = terms.reaction.is_zero and terms.source.is_zero
        income = self._none if is_idle else integrals.as_rows(self.income(sample))
        volumes = integrals.graph.volumes
        weigh_storage(scale, self.start, own, income, self.step, volumes, integrals.weighed[0])
        if terms.moves:
            self._weigh_flux(sample, own, integrals.weighed[1:])
        found = integrals.vector(terms.moves)
        return found + self.step * self.sides.inflow(w) if self.sides.natural else found

    def _weigh_flux(self, sample: Sample, own: Array, found: Array) -> None:
        terms, integrals, gradient = self.terms, self._integrals, sample.gradient(self.index)
        diffusion = self._none if terms.diffusion[1:] else self._rows(terms.diffusion[0], sample)
        if terms.diffusion[0].is_nonlinear:
            self.is_negative |= diffusion.min(initial=0) < -1e-2 * diffusion.max(initial=0)
            diffusion = np.maximum(diffusion, 0.0)
        if self._smearing is not None:
            diffusion = diffusion + self._smearing
        chi, pull = self._none, gradient[:0]
        if len(terms.drifts) == 1:
            ((followed, part),) = terms.drifts.items()
            chi, pull = self._rows(part, sample, followed), sample.gradient(followed)
        elif terms.drifts:
            chi, pull = chi + 1, self._drift(sample)
        weigh_flux(diffusion, gradient, chi, own, pull, self.step, integrals.weighted_metric, found)
        if self._tensor is not None:
            found -= self.step * integrals.graph.volumes * integrals.raised(gradient, self._tensor)
        if self._velocity is not None:
            found += own * (self.step * integrals.graph.volumes * self._velocity)

    def _drift(self, sample: Sample) -> Any:
        drifts = self.terms.drifts.items()
        pulls = [self.value(chi, sample, b) * sample.gradient(b) for b, chi in drifts]
        return sum(pulls[1:], pulls[0]) if pulls else None

    def derivative(self, by: int, sample: Sample, step: float) -> Array:
        """The cell matrices of minus the derivative of the residual by one field, for a step."""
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
            spread += [] if self._smearing is None else [self._smearing * integrals.metric]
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
        if is_own:
            self.sides.add_to_matrices(step, matrices)
        return matrices
