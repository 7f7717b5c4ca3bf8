"""FiPy and py-pde, on uniform grids of squares. Each is imported only when it runs."""

from typing import Any

import numpy as np

from .multistep import extrapolated, rate_terms
from .problems import Array, Problem
from .stopwatch import Stopwatch


def with_fipy(problem: Problem, watch: Stopwatch, cells: int, steps: int) -> Array:
    """Central differences, BDF2 and BiCGStab. The signal and then the cells are solved once."""
    import fipy
    from fipy.solvers.petsc import LinearBicgSolver

    h, step = problem.side / cells, problem.end / steps
    grid = fipy.Grid2D(nx=cells, ny=cells, dx=h, dy=h)
    x = problem.lower + grid.cellCenters.value
    history = [np.array([problem.u0(x), problem.c0(x)])]
    u, c, u_source, c_source = (fipy.CellVariable(grid) for _ in range(4))
    shift = fipy.Variable(0.0)
    velocity = problem.sensitivity * c.faceGrad * grid.interiorFaces
    cell_equation = (
        fipy.ImplicitSourceTerm(shift) + fipy.CentralDifferenceConvectionTerm(velocity)
        == fipy.DiffusionTerm(problem.diffusion) + u_source
    )
    signal_equation = fipy.ImplicitSourceTerm(shift + 1) == fipy.DiffusionTerm() + c_source
    solver = LinearBicgSolver(tolerance=1e-3, criterion="initial", precon="ilu")
    solver.solver = "bcgs"
    for _ in range(steps):
        shift.value, known = rate_terms(history, step)
        u.value, c.value = guess, _ = extrapolated(history)
        u_source.value = known[0] + problem.growth * guess * (1 - guess)
        c_source.value = known[1] + guess
        signal_equation.solve(c, solver=solver)
        cell_equation.solve(u, solver=solver)
        history = [np.array([u.value, c.value]), history[0]]
        watch.check()
    return history[0][0].reshape(cells, cells).T


def with_py_pde(problem: Problem, watch: Stopwatch, cells: int, steps: int) -> Array:
    """Compiled central differences and explicit Euler steps, which stability keeps short.

    The ghost cells are set here. With py-pde's own conditions, each grid compiles far longer.
    """
    import numba
    import pde

    grid = pde.CartesianGrid([[problem.lower, problem.lower + problem.side]] * 2, cells)
    laplace, gradient = (
        grid.make_operator_no_bc(name, backend="numba") for name in ("laplace", "gradient")
    )
    diffusion, sensitivity, growth = problem.diffusion, problem.sensitivity, problem.growth

    @numba.njit
    def derivatives(field: Array) -> tuple[Array, Array]:
        padded = np.empty((cells + 2, cells + 2))
        for i in range(cells + 2):
            row = field[min(max(i - 1, 0), cells - 1)]
            padded[i, 0], padded[i, -1] = row[0], row[-1]
            for j in range(cells):
                padded[i, j + 1] = row[j]
        first, second = np.empty((2, cells, cells)), np.empty((cells, cells))
        gradient(padded, first)
        laplace(padded, second)
        return first, second

    def rates(state: Array, t: float = 0) -> Array:
        (du, ddu), (dc, ddc) = derivatives(state[0]), derivatives(state[1])
        rate = np.empty_like(state)
        for i in range(cells):
            for j in range(cells):
                u, c = state[0, i, j], state[1, i, j]
                taxis = u * ddc[i, j] + du[0, i, j] * dc[0, i, j] + du[1, i, j] * dc[1, i, j]
                rate[0, i, j] = diffusion * ddu[i, j] - sensitivity * taxis + growth * u * (1 - u)
                rate[1, i, j] = ddc[i, j] + u - c
        return rate

    class KellerSegel(pde.PDEBase):
        def evolution_rate(self, state: Any, t: float = 0) -> Any:
            rate = state.copy()
            rate.data = rates(state.data)
            return rate

        def make_evolution_rate(self, state: Any, backend: Any) -> Any:
            return rates

    x, step = np.moveaxis(grid.cell_coords, 2, 0), problem.end / steps
    state = pde.FieldCollection([pde.ScalarField(grid, f(x)) for f in (problem.u0, problem.c0)])
    with watch.paused():
        solver = pde.EulerSolver(KellerSegel(), adaptive=False, backend="numba")
        advance = solver.make_stepper(state, dt=step)
        advance(state.copy(), 0.0, step)
    for done in range(0, steps, 1000):
        advance(state, done * step, min(done + 1000, steps) * step)
        watch.check()
    return state[0].data
