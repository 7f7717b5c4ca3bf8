"""Plain Galerkin scripts in DOLFINx, with fixed steps. They do not keep the sign."""

from collections.abc import Callable
from functools import cache

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import NonlinearProblem, assemble_matrix
from petsc4py import PETSc

from .multistep import BDF, combined, extrapolated, rate_terms
from .problems import Array, Problem
from .stopwatch import Stopwatch

# By order, the weights of 1, 2, ... Euler substeps that start a multistep formula.
_RICHARDSON = {3: (-1.0, 2.0), 4: (1 / 2, -4.0, 9 / 2)}


def _prolonged(initial: Array, early: Array) -> Array:
    """The state at k from that at 2 k / 3, to which an Euler step has the matrices of BDF2."""
    return 1.5 * early - 0.5 * initial


class _Splitting:
    """Implicit diffusion and decay, with drift, growth and production from a guess of u.

    With `rtol`, conjugate gradients with incomplete Cholesky cut the residual of the guess by that.
    """

    def __init__(self, problem: Problem, domain: mesh.Mesh, degree: int, rtol: float) -> None:
        space = fem.functionspace(domain, ("Lagrange", degree))
        self.u, self._c, self._load = u, c, _ = [fem.Function(space) for _ in range(3)]
        u.interpolate(problem.u0)
        c.interpolate(problem.c0)
        self.initial = np.array([u.x.array, c.x.array])
        trial, v = ufl.TrialFunction(space), ufl.TestFunction(space)
        self._mass, self._stiffness = (
            assemble_matrix(fem.form(form * ufl.dx))
            for form in (trial * v, ufl.dot(ufl.grad(trial), ufl.grad(v)))
        )
        self._mass.assemble()
        self._stiffness.assemble()
        explicit = problem.sensitivity * u * ufl.dot(ufl.grad(c), ufl.grad(v))
        if problem.growth:
            explicit += problem.growth * u * (1 - u) * v
        self._explicit = fem.form(explicit * ufl.dx(degree=2 * degree))
        self._nodal, self._diffusion = self._mass.createVecRight(), problem.diffusion
        self._factorised, self._rtol = cache(self._factorise), rtol

    def _factorise(self, shift: float, diffusion: float) -> Callable[[PETSc.Vec, PETSc.Vec], None]:
        matrix = diffusion * self._stiffness
        matrix.axpy(shift, self._mass, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        solver = PETSc.KSP().create(MPI.COMM_SELF)
        solver.setOperators(matrix)
        solver.setType("cg" if self._rtol else "preonly")
        solver.pc.setType("icc" if self._rtol else "lu")
        if not self._rtol:
            return solver.solve
        solver.setTolerances(rtol=self._rtol)
        solver.setNormType(PETSc.KSP.NormType.NATURAL)
        residual, change = matrix.createVecs()

        def improve(load: PETSc.Vec, guess: PETSc.Vec) -> None:
            matrix.mult(guess, residual)
            residual.aypx(-1, load)
            solver.solve(residual, change)
            guess.axpy(1, change)

        return improve

    def solve(self, shift: float, known: Array, guess: Array) -> Array:
        """The state (u, c) whose rate is shift * state - known."""
        load = self._load.x
        self._nodal.array[:], self._c.x.array[:] = known[1] + guess[0], guess[1]
        self._mass.mult(self._nodal, load.petsc_vec)
        self._factorised(shift + 1, 1.0)(load.petsc_vec, self._c.x.petsc_vec)
        self._nodal.array[:], self.u.x.array[:] = known[0], guess[0]
        self._mass.mult(self._nodal, load.petsc_vec)
        fem.assemble_vector(load.array, self._explicit)
        self._factorised(shift, self._diffusion)(load.petsc_vec, self.u.x.petsc_vec)
        return np.array([self.u.x.array, self._c.x.array])

    def euler(self, state: Array, step: float, count: int = 1) -> Array:
        for _ in range(count):
            state = self.solve(count / step, count / step * state, state)
        return state


def explicit_drift(
    problem: Problem,
    watch: Stopwatch,
    cells: int,
    steps: int,
    degree: int,
    order: int = 2,
    grading: float = 0.0,
    rtol: float = 0.0,
) -> fem.Function:
    """BDF with extrapolated drift. At order 2, each field has one factorisation.

    With `grading`, cells are cosh(grading) times as wide at the rim as at the centre.
    """
    domain = problem.simplices(cells)
    if grading:
        x, half = domain.geometry.x[:, :2], problem.side / 2
        centre = problem.lower + half
        x[:] = centre + half * np.sinh(grading * (x - centre) / half) / np.sinh(grading)
    splitting, step = _Splitting(problem, domain, degree, rtol), problem.end / steps

    def start(state: Array) -> Array:
        if order == 2:
            shift = BDF[2][0] / step
            return _prolonged(state, splitting.solve(shift, shift * state, state))
        ends = [splitting.euler(state, step, count) for count in range(1, order)]
        return combined(_RICHARDSON[order], ends)

    history = [splitting.initial]
    for _ in range(steps):
        if len(history) < order:
            new = start(history[0])
        else:
            new = splitting.solve(*rate_terms(history, step), extrapolated(history))
        history = [new, *history[: order - 1]]
        watch.check()
    splitting.u.x.array[:] = history[0][0]
    return splitting.u


def newton(
    problem: Problem,
    watch: Stopwatch,
    cells: int,
    steps: int,
    degree: int,
    lag: int = 1,
    rtol: float = 1e-2,
) -> fem.Function:
    """Fully implicit BDF2 by `NonlinearProblem`. The factorised Jacobian serves `lag` times."""
    domain, step = problem.simplices(cells), problem.end / steps
    space = fem.functionspace(domain, basix.ufl.element("Lagrange", "triangle", degree, shape=(2,)))
    state, known = fem.Function(space), fem.Function(space)
    shift = BDF[2][0] / step
    state.interpolate(lambda x: np.array([problem.u0(x), problem.c0(x)]))
    (u, c), (v, w) = ufl.split(state), ufl.TestFunctions(space)
    rate = fem.Constant(domain, shift) * state - known
    flux = problem.diffusion * ufl.grad(u) - problem.sensitivity * u * ufl.grad(c)
    form = (rate[0] - problem.growth * u * (1 - u)) * v + ufl.dot(flux, ufl.grad(v))
    form += (rate[1] + c - u) * w + ufl.dot(ufl.grad(c), ufl.grad(w))
    options = {
        "snes_rtol": rtol,
        "snes_linesearch_type": "none",
        "snes_error_if_not_converged": True,
        "snes_lag_jacobian": lag,
        "snes_lag_jacobian_persists": True,
        "ksp_type": "preonly",
        "pc_type": "lu",
        "pc_factor_mat_solver_type": "petsc",
    }
    nonlinear = NonlinearProblem(
        form * ufl.dx(degree=2 * degree), state, petsc_options_prefix="peer_", petsc_options=options
    )

    def solve(known_part: Array, guess: Array) -> Array:
        known.x.array[:], state.x.array[:] = known_part, guess
        nonlinear.solve()
        return state.x.array.copy()

    initial = state.x.array.copy()
    history = [_prolonged(initial, solve(shift * initial, initial)), initial]
    for _ in range(steps - 1):
        history = [solve(rate_terms(history, step)[1], extrapolated(history)), history[0]]
        watch.check()
    return state.sub(0).collapse()
