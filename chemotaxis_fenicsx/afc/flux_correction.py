"""`FluxCorrection`: the `afc` scheme on matrices that the user has assembled."""

from typing import Any

import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from ..compiled import Floats
from ..errors import InputError, SolverError, number
from ..fem.graph import NodeGraph
from ..linalg.anderson import Anderson
from ..linalg.iterative import IterativeSolver
from ..linalg.options import LinearOptions
from ..linalg.vectors import apply_correction, magnitude
from ..parallel import collectively, largest, on_any, total
from ..settings import Settings, StepFailure
from .edge_entries import EdgeEntries
from .fluxes import CorrectedFluxes, Limiter

_TOL, _MOST_ITERATIONS = 1e-11, 1000


class FluxCorrection:
    """Algebraic flux correction of M_L u' + sum_k A_k u = load, on a P1 space `V`.

    The A_k are assembled PETSc matrices of any forms on V. The limiter and its keywords are those
    of `Simulation`. `lumped_mass` is a `Vec` of the m_i. All calls are collective.
    """

    def __init__(
        self,
        V: fem.FunctionSpace,
        *,
        boundary_bounds: str = "positive",
        limiter_nu: float | None = None,
    ) -> None:
        self._settings = Settings(boundary_bounds=boundary_bounds, limiter_nu=limiter_nu)
        if not isinstance(V, fem.FunctionSpace):
            raise InputError(f"V is a {type(V).__name__}. It must be a dolfinx.fem.FunctionSpace.")
        element = V.ufl_element()
        is_p1 = element.family_name == "P" and element.degree == 1 and not element.discontinuous
        if not is_p1 or V.value_shape or len(V.component()):
            raise InputError(
                'V must be a scalar P1 space, from functionspace(mesh, ("Lagrange", 1)). '
                f"It has the element {element}."
            )
        self._graph = graph = NodeGraph(V.mesh, space=V)
        self._entries = EdgeEntries(graph)
        self._fluxes = CorrectedFluxes(graph, Limiter(graph, boundary_bounds, limiter_nu))
        self._solver = IterativeSolver("afc", graph, LinearOptions(self._settings), symmetric=False)
        self._anderson = Anderson(graph, 1, self._settings.anderson_depth)
        self.lumped_mass = self._vector(graph.mass)

    def artificial_diffusion(self, *matrices: PETSc.Mat) -> PETSc.Mat:
        """D, with zero row sums and d_ij = sum_k max(a_ij, 0, a_ji) off the diagonal."""
        self._take(matrices)
        graph, d = self._graph, self._fluxes.d
        shared, values = graph.pattern.create_matrix()
        values[graph.pattern.edge_slots] = d[:, None]
        sums = np.bincount(graph.edges.ravel(), np.repeat(d, 2), graph.size)
        values[graph.pattern.diagonal_slots] = -sums[: graph.owned]
        shared.assemble()
        return shared.copy()

    def limited_flux(self, D: PETSc.Mat, u: fem.Function) -> PETSc.Vec:
        """The sums of the limited antidiffusive fluxes a_ij d_ij (u_i - u_j) into each node."""
        fluxes, values, found = self._fluxes, self._nodal(u), np.zeros(self._graph.size)
        entries, _ = self._entries(D, "D")
        if on_any(
            self._graph.comm,
            (entries < 0).any() or not np.allclose(entries, entries[:, ::-1], 1e-12, 0),
        ):
            raise InputError("D must be symmetric, and non-negative off the diagonal.")
        fluxes.d = fluxes.stiffness = entries.mean(
            axis=1
        )  # With S = D, only antidiffusion is left.
        fluxes.tau.fill(0.0)
        fluxes.limit(values, signed=False)
        fluxes.add_to_residual(values, 1.0, found)
        return self._vector(found)

    def step(
        self, u: fem.Function, dt: float, *matrices: PETSc.Mat, load: PETSc.Vec | None = None
    ) -> None:
        """A backward Euler step in place: (M_L + dt (A - D)) u = M_L u_old + dt (load + f)."""
        graph, own, w = self._graph, slice(self._graph.owned), self._nodal(u)
        with collectively(graph.comm):
            dt = number("dt", dt, above=0)
            if not (
                load is None or (isinstance(load, PETSc.Vec) and load.local_size == graph.owned)
            ):
                raise InputError("load must be a PETSc Vec with an entry for each node of V.")
            given = (graph.mass * w)[own] + (0.0 if load is None else dt * load.array_r)
            if not np.isfinite(given).all():
                raise InputError("u or load has a value that is not finite.")
        diagonal = graph.mass[own] + dt * self._take(matrices)
        try:
            self._solve(w, dt, diagonal, given)
        except StepFailure as failure:
            raise SolverError(
                f"The step of size {dt:g} did not converge: {failure}. u is as it was, so try a "
                "shorter one."
            ) from None
        graph.nodes.put(w, u)

    def _solve(self, w: Floats, dt: float, diagonal: Floats, given: Floats) -> None:
        """Picard's iteration for diagonal w - dt (the fluxes of w) = given."""
        graph = self._graph
        fluxes = self._fluxes
        solver = self._solver
        own = slice(self._graph.owned)
        keeps_sign = self._settings.keeps_sign and not on_any(graph.comm, (given < 0).any())
        # Each iterate keeps it if the columns have positive sums. If the rows have, the limit does.
        floor = 0.0 if keeps_sign and not on_any(graph.comm, (diagonal <= 0).any()) else -np.inf
        residual, correction = np.zeros(graph.size), np.zeros((1, graph.owned))
        self._anderson.restart()
        for _ in range(_MOST_ITERATIONS):
            residual[own] = given - diagonal * w[own]
            fluxes.limit(w, signed=False)
            fluxes.add_to_residual(w, dt, residual)
            (size,) = largest(graph.comm, [magnitude(residual[own])])
            if size < 1e-300:
                return
            fluxes.write_matrix(
                w, dt, floor == 0, np.pad(diagonal, (0, graph.size - graph.owned)), solver.values
            )
            solver.values_changed()
            solver.solve(residual[own], correction[0], size, dt)
            change, below, above = largest(graph.comm, apply_correction(w, correction[0]))
            # What an exact solve would not leave is removed, once it is within the tolerance.
            graph.halo.update(np.maximum(w, floor, out=w))
            if (error := max(change, floor + below) / max(below, above, 1e-300)) <= _TOL:
                if keeps_sign and below < self._settings.tol * above:
                    np.maximum(w, 0.0, out=w)
                sums = [given.sum() - diagonal @ w[own], diagonal @ abs(w[own])]
                defect, response = total(graph.comm, sums)
                if abs(defect) < self._settings.tol * abs(response):
                    w += defect / response * abs(w)
                    return
            if self._anderson.mix(w, correction, np.array([max(below, above)])):
                np.maximum(w, floor, out=w)
        what = f"the change was {error:.2g}" if error > _TOL else "round-off spoilt the mass"
        raise StepFailure(f"after {_MOST_ITERATIONS} iterations {what}")

    def _take(self, matrices: tuple[Any, ...]) -> Floats:
        """Write T = -A and D for the sum A of the matrices. Returns its column sums."""
        fluxes, sums = self._fluxes, np.zeros(self._graph.owned)
        fluxes.d, fluxes.stiffness = np.zeros((2, len(fluxes.d)))
        fluxes.tau.fill(0.0)
        for n, matrix in enumerate(matrices, 1):
            entries, column_sums = self._entries(matrix, f"Matrix {n}")
            fluxes.tau -= entries
            fluxes.d += entries.max(axis=1, initial=0.0)
            sums += column_sums
        return sums

    def _nodal(self, u: Any) -> Floats:
        space = self._graph.space
        with collectively(self._graph.comm):
            theirs = u.function_space if isinstance(u, fem.Function) else None
            is_alike = theirs and theirs.mesh is space.mesh and theirs.element == space.element
            if not (theirs and is_alike and np.array_equal(theirs.dofmap.list, space.dofmap.list)):
                raise InputError("u must be a Function on V.")
        return self._graph.extend(u.x.array)

    def _vector(self, values: Floats) -> PETSc.Vec:
        vector = self._solver.matrix.createVecLeft()
        vector.array_w[:] = values[: self._graph.owned]
        return vector
