"""The solver inside a larger DOLFINx program: cells that grow on oxygen from one wall.

The oxygen has a Dirichlet condition and P2 elements, so the program solves for it itself. The
model holds the program's Function, and sees its new values at every step.
"""

import argparse
from pathlib import Path

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem

import chemotaxis_fenicsx as cf

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--cells", type=int, default=96)
parser.add_argument("--out", type=Path, default=Path("results/coupled_oxygen"))
arguments = parser.parse_args()
comm = MPI.COMM_WORLD

dish = mesh.create_rectangle(comm, [[0, 0], [6, 6]], [arguments.cells] * 2)
space = fem.functionspace(dish, ("Lagrange", 2))
oxygen = fem.Function(space)

model = cf.KellerSegel(
    cell_diffusion=0.0625,
    sensitivity=8.5,
    signal_decay=32,
    growth=lambda u, c: u * (3 * oxygen - u),
)
sim = cf.Simulation(dish, model, u0=cf.perturbed(0.5, 0.1, seed=1), c0=0.0)

# The cells use oxygen up as it diffuses in from the wall x = 0.
trial, test = ufl.TrialFunction(space), ufl.TestFunction(space)
wall = fem.locate_dofs_geometrical(space, lambda x: np.isclose(x[0], 0))
supply = LinearProblem(
    (ufl.dot(ufl.grad(trial), ufl.grad(test)) + 0.2 * sim.u * trial * test) * ufl.dx,
    fem.Constant(dish, 0.0) * test * ufl.dx,
    bcs=[fem.dirichletbc(1.0, wall, space)],
    u=oxygen,
    petsc_options_prefix="oxygen_",
    petsc_options={"ksp_type": "cg", "pc_type": "jacobi", "ksp_error_if_not_converged": True},
)

series = cf.FieldSeries(arguments.out / "fields.pvd", every=1)
result = sim.run(10, dt=0.1, observers=[cf.Observer(lambda _: supply.solve()), series])
last = sim.diagnostics()

if comm.rank == 0:
    print(f"The mass is {last['mass']:.4g}, within {result.mass_drift:.1e} of its budget.")
    print(f"The least density is {last['u_min']:.3g}.")
    print(cf.plot_fields(arguments.out))
