"""Each code on the cosine problem. A solver is built for a mesh and a step, then advanced."""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import NonlinearProblem, assemble_matrix, assemble_vector
from petsc4py import PETSc

import chemotaxis_fenicsx as cf

from .cosine import Spectral, c0, u0

# (a, b, c) of a w_new + b w + c w_old = k w_t.
_EULER, _BDF2 = (1.0, -1.0, 0.0), (1.5, -2.0, 0.5)


def _square(cells: int) -> mesh.Mesh:
    return mesh.create_unit_square(MPI.COMM_WORLD, cells, cells)


def _nodal_error(u: fem.Function, truth: Spectral) -> float:
    """The L2 norm of the error at the nodes, which is how a finite-volume code is measured."""
    error = fem.Function(u.function_space)
    error.interpolate(truth)
    error.x.array[:] -= u.x.array
    return float(np.sqrt(fem.assemble_scalar(fem.form(error**2 * ufl.dx))))


def _centre_error(values: np.ndarray, centres: np.ndarray, truth: Spectral) -> float:
    return float(np.sqrt(np.mean((values - truth(centres)) ** 2)))


class Ours:
    """Default settings, apart from the order."""

    def __init__(self, cells: int, step: float, order: int = 2) -> None:
        self.sim = cf.Simulation(_square(cells), cf.KellerSegel(), u0, c0, time_order=order)
        self._step = step

    def advance(self, steps: int) -> None:
        self.sim.run(self.sim.t + steps * self._step, self._step)

    def error(self, truth: Spectral) -> float:
        return _nodal_error(self.sim.u, truth)


class DolfinxNewton:
    """Mixed P1 Galerkin, fully implicit, with NonlinearProblem, GMRES and ILU."""

    def __init__(self, cells: int, step: float, order: int = 2) -> None:
        domain = _square(cells)
        space = fem.functionspace(domain, ("Lagrange", 1, (2,)))
        self._states = new, last, old = [fem.Function(space) for _ in range(3)]
        last.interpolate(lambda x: np.array([u0(x), c0(x)]))
        old.x.array[:] = last.x.array
        self._weights, self._order = fem.Constant(domain, _EULER), order
        (u, c), (v, w) = ufl.split(new), ufl.TestFunctions(space)
        rate = sum(self._weights[n] * state for n, state in enumerate(self._states))
        rate /= fem.Constant(domain, step)
        form = rate[0] * v + ufl.dot(ufl.grad(u) - u * ufl.grad(c), ufl.grad(v))
        form += (rate[1] + c - u) * w + ufl.dot(ufl.grad(c), ufl.grad(w))
        options = {"snes_rtol": 1e-4, "snes_linesearch_type": "none", "ksp_rtol": 1e-5}
        options |= {"ksp_type": "gmres", "pc_type": "ilu", "snes_error_if_not_converged": True}
        options |= {"pc_factor_levels": 0 if step * cells**2 < 5 else 4}
        self._problem = NonlinearProblem(
            form * ufl.dx, new, petsc_options_prefix="newton_", petsc_options=options
        )

    def advance(self, steps: int) -> None:
        new, last, old = (state.x.array for state in self._states)
        for _ in range(steps):
            new[:] = 2 * last - old
            self._problem.solve()
            old[:], last[:] = last, new
            self._weights.value = _BDF2 if self._order == 2 else _EULER

    def error(self, truth: Spectral) -> float:
        return _nodal_error(self._states[1].sub(0).collapse(), truth)


class DolfinxSplit:
    """P2 Galerkin with BDF2 and explicit drift, so that its matrices are factorised once.

    It suits a smooth problem. It has no guarantee of sign, and its drift limits the step.
    """

    def __init__(self, cells: int, step: float) -> None:
        domain = _square(cells)
        space = fem.functionspace(domain, ("Lagrange", 2))
        self._u, self._c, self._guess = (fem.Function(space) for _ in range(3))
        self._u.interpolate(u0)
        self._c.interpolate(c0)
        self._old = [self._u.x.array.copy(), self._c.x.array.copy()]
        trial, v = ufl.TrialFunction(space), ufl.TestFunction(space)
        self._mass, self._stiffness = (
            assemble_matrix(fem.form(form * ufl.dx))
            for form in (trial * v, ufl.dot(ufl.grad(trial), ufl.grad(v)))
        )
        self._mass.assemble()
        self._stiffness.assemble()
        self._drift = fem.form(self._guess * ufl.dot(ufl.grad(self._c), ufl.grad(v)) * ufl.dx)
        self._step, self._weights, self._solvers = step, _EULER, {}

    def _solve(self, shift: float, nodal: np.ndarray, right: PETSc.Vec, into: fem.Function) -> None:
        if shift not in self._solvers:
            self._solvers[shift] = solver = PETSc.KSP().create(MPI.COMM_SELF)
            solver.setOperators(self._stiffness + shift * self._mass)
            solver.setType("preonly")
            solver.getPC().setType("lu")
        self._mass.multAdd(PETSc.Vec().createWithArray(nodal), right, right)
        self._solvers[shift].solve(right, into.x.petsc_vec)

    def advance(self, steps: int) -> None:
        u, c = self._u.x.array, self._c.x.array
        for _ in range(steps):
            new, last, old = (weight / self._step for weight in self._weights)
            (old_u, old_c), self._old = self._old, [u.copy(), c.copy()]
            self._guess.x.array[:] = guess = 2 * u - old_u
            self._solve(
                new + 1, guess - last * c - old * old_c, self._mass.createVecLeft(), self._c
            )
            self._solve(new, -last * u - old * old_u, assemble_vector(self._drift), self._u)
            self._weights = _BDF2

    def error(self, truth: Spectral) -> float:
        return _nodal_error(self._u, truth)


class FiPy:
    """Central differences and BiCGStab. The signal and then the cells are solved once a step."""

    def __init__(self, cells: int, step: float, order: int = 2) -> None:
        import fipy
        from fipy.solvers.petsc import LinearBicgSolver

        self._grid = grid = fipy.Grid2D(nx=cells, ny=cells, dx=1 / cells, dy=1 / cells)
        self._u, self._c = u, c = [
            fipy.CellVariable(grid, value=f(grid.cellCenters.value)) for f in (u0, c0)
        ]
        self._sources = [fipy.CellVariable(grid), fipy.CellVariable(grid)]
        self._old = [u.value.copy(), c.value.copy()]
        self._shift = fipy.Variable(0.0)
        drift = fipy.CentralDifferenceConvectionTerm(c.faceGrad * grid.interiorFaces)
        self._equations = (
            fipy.ImplicitSourceTerm(self._shift) + drift == fipy.DiffusionTerm() + self._sources[0],
            fipy.ImplicitSourceTerm(self._shift + 1) == fipy.DiffusionTerm() + self._sources[1],
        )
        self._solver = LinearBicgSolver(tolerance=1e-4, criterion="initial", precon="ilu")
        self._solver.solver = "bcgs"
        self._step, self._order, self._weights = step, order, _EULER

    def advance(self, steps: int) -> None:
        u, c = self._u, self._c
        for _ in range(steps):
            new, last, old = (weight / self._step for weight in self._weights)
            (old_u, old_c), self._old = self._old, [u.value.copy(), c.value.copy()]
            self._shift.value = new
            self._sources[0].value = -last * u.value - old * old_u
            self._sources[1].value = 2 * u.value - old_u - last * c.value - old * old_c
            u.value, c.value = 2 * u.value - old_u, 2 * c.value - old_c
            self._equations[1].solve(c, solver=self._solver)
            self._equations[0].solve(u, solver=self._solver)
            self._weights = _BDF2 if self._order == 2 else _EULER

    def error(self, truth: Spectral) -> float:
        return _centre_error(self._u.value, self._grid.cellCenters.value, truth)


class PyPde:
    """Finite differences compiled by Numba, with explicit Euler steps."""

    def __init__(self, cells: int, step: float) -> None:
        import pde

        self._grid = grid = pde.CartesianGrid([[0, 1], [0, 1]], cells)
        self._centres = np.moveaxis(grid.cell_coords, 2, 0)
        self._state = pde.FieldCollection(
            [pde.ScalarField(grid, f(self._centres)) for f in (u0, c0)]
        )
        rates = {
            "u": "laplace(u) - u * laplace(c) - dot(gradient(u), gradient(c))",
            "c": "laplace(c) + u - c",
        }
        solver = pde.EulerSolver(
            pde.PDE(rates, bc={"derivative": 0}), adaptive=False, backend="numba"
        )
        self._stepper, self._step = solver.make_stepper(self._state, dt=step), step
        self._stepper(self._state.copy(), 0.0, step)  # It compiles for each grid anew.

    def advance(self, steps: int) -> None:
        self._stepper(self._state, 0.0, steps * self._step)

    def error(self, truth: Spectral) -> float:
        return _centre_error(self._state[0].data, self._centres, truth)
