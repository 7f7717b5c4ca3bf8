"""The paper's Gaussian case in plain UFL, with a Picard loop of its own and `FluxCorrection`.

    u_t = mu div grad u - div(u grad c),    c_t = div grad c + u - c

Run it as `mpirun -n 3 python demos/own_forms.py [CELLS [STEPS]]`.
"""

import sys

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import assemble_matrix
from petsc4py import PETSc

import chemotaxis_fenicsx as cf

MU, DT = 0.01, 2e-4


def assembled(form: fem.Form) -> PETSc.Mat:
    matrix = assemble_matrix(form)
    matrix.assemble()
    return matrix


def solve(cells: int = 80, steps: int = 500) -> tuple[fem.Function, fem.Function]:
    domain = mesh.create_unit_square(MPI.COMM_WORLD, cells, cells)
    V = fem.functionspace(domain, ("Lagrange", 1))
    afc, u, c = cf.FluxCorrection(V), fem.Function(V), fem.Function(V)
    u.interpolate(lambda x: 5 + 10 * np.exp(-10 * ((x[0] - 0.5) ** 2 + (x[1] - 0.5) ** 2)))

    w, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    laplace = ufl.dot(ufl.grad(w), ufl.grad(v)) * ufl.dx
    lumped = w * v * ufl.dx(metadata={"quadrature_rule": "vertex", "quadrature_degree": 1})
    diffusion, signal = (assembled(fem.form(form)) for form in (MU * laplace, laplace + lumped))
    taxis = fem.form(-w * ufl.dot(ufl.grad(c), ufl.grad(v)) * ufl.dx)

    for _ in range(steps):
        u_old, c_old, change = u.x.array.copy(), c.x.array.copy(), np.inf
        while change > 1e-10:  # Picard: the signal for the last cells, then the cells for it.
            last = u.x.array.copy()
            c.x.array[:] = c_old
            afc.step(c, DT, signal, load=afc.lumped_mass * u.x.petsc_vec)
            u.x.array[:] = u_old
            afc.step(u, DT, drift := assembled(taxis), diffusion)
            drift.destroy()
            change = domain.comm.allreduce(abs(u.x.array - last).max(initial=0), MPI.MAX)
    return u, c


if __name__ == "__main__":
    cells, _ = solve(*map(int, sys.argv[1:]))
    low, high = cells.x.petsc_vec.min()[1], cells.x.petsc_vec.max()[1]
    PETSc.Sys.Print(f"u lies between {low:.6g} and {high:.6g}.")
