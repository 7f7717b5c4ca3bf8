"""One field's linear system in an IMEX step of size k, with the explicit terms N:

(T w, phi) + k (D grad w, grad phi) + k <rate w, phi> - k (decay w, phi) = (T start, phi) + k N
"""

import math
from typing import Any

import numpy as np

from ...compiled import FloatRows, Floats, summing_kernel
from ...linalg.direct import DirectSolvers
from ...model.splitting import Splitting
from ...parallel import on_any, total
from ..coefficients import Coefficients
from ..interface import Array
from ..reacting_wall import EXPLICIT
from .equation import Equation
from .integrals import NO_ROWS, Integrals, Sample

# The matrices of several sizes of step are kept, up to this many nodes in all and on each rank.
_KEPT_NODES, _MOST_KEPT = 400_000, 4


@summing_kernel
def _add_affine(
    start: Floats,
    size: float,
    rates: Floats,
    state: FloatRows,
    scale: float,
    own: int,
    decay: float,
    mass: Floats,
    found: Floats,
) -> float:
    """found = scale start + size r, where r = rates . (state, 1) - decay state[own].

    Returns the integral of r.
    """
    found[:], made = rates[-1], 0.0
    for n in range(len(state)):
        row, rate = state[n], rates[n] - (decay if n == own else 0.0)
        if rate != 0:
            for i in range(len(found)):
                found[i] += rate * row[i]
    for i in range(len(mass)):
        made += mass[i] * found[i]
    for i in range(len(found)):
        found[i] = scale * start[i] + size * found[i]
    return made


class SplitEquation:
    def __init__(
        self,
        equation: Equation,
        splitting: Splitting,
        integrals: Integrals,
        sample: Sample,
        coefficients: Coefficients,
        solvers: DirectSolvers,
    ) -> None:
        self._equation, self._integrals, self._sample = equation, integrals, sample
        self._coefficients, self._solvers, self._splitting = coefficients, solvers, splitting
        self._graph, self._index, graph = integrals.graph, equation.index, integrals.graph
        self._revision: Any = None
        self._version: Any = None
        self._systems: dict[float, tuple[Any, Array]] = {}  # By size, from the least recent.
        self._most = int(np.clip(_KEPT_NODES * graph.comm.size / graph.global_size, 1, _MOST_KEPT))
        is_fixed = np.zeros(graph.size, dtype=bool)
        is_fixed[equation.boundary.fixed] = True
        self._rim = np.flatnonzero(is_fixed[graph.by_cell].any(axis=0))
        self.is_seen_new = False

    @property
    def _changes(self) -> tuple[int, int]:
        return self._equation.boundary.version, self._graph.stretches

    def _prepare(self) -> None:
        """Take up changes of the data in the matrix."""
        equation, n, data = self._equation, self._index, self._coefficients.data
        terms, slope = equation.terms, self._splitting.decays.get(n)
        parts = [terms.time_scale, *terms.diffusion, *filter(None, [slope])]
        if self._version == (version := (data.version_of(parts), *self._changes)):
            return
        self._version, self._systems, self._scale = version, {}, float(data(terms.time_scale))
        self._decay = np.float64(0) if slope is None else data(slope)
        # Growth stays explicit, so that the matrix is positive definite for any step.
        grows = self._scale > 0 and on_any(self._graph.comm, np.any(self._decay > 0))
        self._decay, self.is_seen_new = self._decay * (not grows), not grows
        self.is_seen_new &= n in self._splitting.seen_new or not self._scale
        self._decays = np.zeros(self._graph.size)  # This rank's part of (decay, phi_i).
        self._integrals.add_load(self._decays, 1.0, source=self._integrals.as_rows(self._decay))
        self._has_decay = on_any(self._graph.comm, np.any(self._decay))

    def _system(self, size: float) -> tuple[Any, Array]:
        """The solver, and the matrices of the cells at Dirichlet nodes."""
        if (found := self._systems.pop(size, None)) is None:
            equation = self._equation
            if len(self._systems) < self._most:
                name, fixed = equation.terms.name, [equation.boundary.fixed]
                solver = self._solvers(name, fixed, [(0, 0)], is_symmetric=True)
            else:
                solver, _ = self._systems.pop(next(iter(self._systems)))
            matrices = equation.symmetric_part(self._scale - size * self._decay, size)
            found = solver, matrices[self._rim]
            if self._coefficients.has_mean_zero[self._index]:  # This fixes the free constant.
                np.einsum("kii->ki", matrices)[:] *= 1 + 1e-10
            solver.factorise(matrices.ravel())
        self._systems[size] = found
        return found

    def _at_rim(self, matrices: Array, w: Array) -> Array:
        """The matrix times `w`, at the owned nodes, from the cells at Dirichlet nodes alone."""
        nodes = self._graph.by_cell[:, self._rim]
        return self._graph.summed(np.einsum("kij,jk->ik", matrices, w[nodes]), nodes)

    def _load(self, start: Array, size: float, state: Array, seen: Array) -> tuple[Array, float]:
        """The right side at the owned nodes, and this rank's part of the mass that it makes."""
        equation, graph, n = self._equation, self._graph, self._index
        sample, rates = self._sample, self._coefficients.rates[n]
        is_affine = not math.isnan(rates[0])  # With numbers for slopes, so the nodes can add it up.
        if not is_affine or equation.terms.drifts or equation.terms.velocity:
            sample.move_to(seen)
        if is_affine:
            stored, source, mass = np.empty(graph.size), NO_ROWS, graph.mass[: graph.owned]
            own = self._scale, n, float(self._decay)
            made = _add_affine(start, size, rates, seen, *own, mass, stored)
        else:
            stored, source = self._scale * start, equation.source_rows(sample)
            if self._has_decay:
                source = source - self._decay * sample.values(n)
            made = self._integrals.integral(source)
        load = equation.load(state, sample, size, stored, source)
        for part in equation.boundary.natural:
            np.add.at(load, part.nodes, size * part.supplied())
        graph.halo.collect(load)
        return load[: graph.owned], made

    def solve(self, start: Array, size: float, state: Array, seen: Array) -> tuple[float, Any]:
        graph, boundary, w = self._graph, self._equation.boundary, state[self._index]
        coefficients = self._coefficients
        looks = coefficients.data.reads if coefficients.model.growth else coefficients.revision
        if self._revision != (revision := (looks, *self._changes)):
            self._prepare()
            self._revision = revision
        boundary.react(seen, EXPLICIT)
        solver, rim = self._system(size)
        load, made = self._load(start, size, state, seen)
        right_side = load
        if boundary.dirichlet:
            given = np.zeros(graph.size)
            boundary.impose(given)
            right_side = right_side - self._at_rim(rim, given)
            right_side[boundary.owned] = given[boundary.owned]
        if has_mean_zero := self._coefficients.has_mean_zero[self._index]:
            (excess,) = total(graph.comm, [right_side.sum()])
            right_side = right_side - excess / graph.volume * graph.mass[: graph.owned]
        w[: graph.owned] = solver.solve(right_side, w[: graph.owned])
        graph.halo.update(w)
        if has_mean_zero:
            w -= graph.integral(w) / graph.volume
        if self._has_decay:
            made += self._decays @ w
        if not boundary.parts:
            return made, ()
        residual = (load - self._at_rim(rim, w)) / size if boundary.dirichlet else None
        return made, boundary.fluxes(w, w, residual)[0]
