"""Measures the order in space of a nonlinear model, against a manufactured solution."""

import argparse

from mpi4py import MPI

import ufl
from dolfinx import mesh
from ufl.classes import Expr

import chemotaxis_fenicsx as cf

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--cells", type=int, default=64, help="of the finest of three meshes")
finest = parser.parse_args().cells
comm, end = MPI.COMM_WORLD, 0.1


# Both are linear in t, so backward Euler adds no error of its own.
def u(x: Expr, t: Expr | float) -> Expr:
    return 2 + (1 + t) * ufl.cos(ufl.pi * x[0]) * ufl.cos(ufl.pi * x[1])


def c(x: Expr, t: Expr | float) -> Expr:
    return 2 + (1 - t) * ufl.cos(ufl.pi * x[0])


model = cf.with_exact_solution(cf.presets.receptor_sensitivity(sensitivity=5), u, c)
counts, errors = [finest // 4, finest // 2, finest], []
for cells in counts:
    square = mesh.create_unit_square(comm, cells, cells)
    x = ufl.SpatialCoordinate(square)
    sim = cf.Simulation(square, model, u0=u(x, 0), c0=c(x, 0))
    sim.run(end, dt=0.01)
    errors.append(cf.error_norms(sim.u, u(x, end)).l2)

if comm.rank == 0:
    print("L2 errors:", *(f"{error:.3e}" for error in errors))
    print("orders:", *(f"{p:.2f}" for p in cf.observed_orders(errors, [1 / n for n in counts])))
