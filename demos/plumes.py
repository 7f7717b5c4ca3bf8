"""Plumes of bacteria: the solver coupled to a Stokes solver written in plain DOLFINx.

Bacteria n swim up to the oxygen c that enters at the surface of a layer of water. They are
heavier than water, which obeys -lap v + grad p = -gamma n e_y and div v = 0 and carries both
fields. Above a threshold in gamma, the crowded surface breaks into falling plumes.
"""

import argparse
from collections.abc import Callable
from pathlib import Path

from mpi4py import MPI

import numpy as np
import ufl
from basix.ufl import element, mixed_element
from dolfinx import fem, mesh
from dolfinx.fem import petsc
from petsc4py import PETSc

import chemotaxis_fenicsx as cf

THRESHOLD, WAVENUMBER = 199.78, 1.907  # The first instability, by a Chebyshev eigenvalue solver.
A = 0.2627675  # The state of rest has tan(5 A) = 1 / A.
REST = {
    "n": lambda x: 5 * A**2 / np.cos(5 * A * x[1]) ** 2,
    "c": lambda x: 1 - 0.2 * np.log(np.cos(5 * A * x[1]) / np.cos(5 * A)),
}
comm = MPI.COMM_WORLD


def stokes(n: fem.Function, gamma: float, velocity: fem.Function) -> Callable[[object], None]:
    """An observer that solves for `velocity`. The bottom has no slip, and the rest free slip."""
    box = n.function_space.mesh
    cell, width = box.basix_cell(), comm.allreduce(box.geometry.x[:, 0].max(initial=0), MPI.MAX)
    space = fem.functionspace(box, mixed_element([velocity.ufl_element(), element("P", cell, 1)]))
    (v, p), (w, q) = ufl.TrialFunctions(space), ufl.TestFunctions(space)
    left = (ufl.inner(ufl.grad(v), ufl.grad(w)) - p * ufl.div(w) - q * ufl.div(v)) * ufl.dx
    right = fem.form(-fem.Constant(box, float(gamma)) * n * w[1] * ufl.dx)

    def zero(part: fem.FunctionSpace, where: Callable) -> fem.DirichletBC:
        dofs, _ = fem.locate_dofs_geometrical((part, part.collapse()[0]), where)
        return fem.dirichletbc(0.0, dofs, part)

    bcs = [
        zero(space.sub(0).sub(0), lambda x: np.isclose(x[0] * (width - x[0]) * x[1], 0)),
        zero(space.sub(0).sub(1), lambda x: np.isclose(x[1] * (1 - x[1]), 0)),
        zero(space.sub(1), lambda x: np.isclose(x[0] + x[1], 0)),  # The pressure's constant.
    ]
    matrix = petsc.assemble_matrix(fem.form(left), bcs)
    matrix.assemble()
    lu = PETSc.KSP().create(comm)  # It factorises at the first solve, and keeps the factors.
    lu.setOperators(matrix)
    lu.setType("preonly")
    lu.setErrorIfNotConverged(True)
    lu.getPC().setType("lu")
    lu.getPC().setFactorSolverType("mumps")
    load, flow = fem.Function(space), fem.Function(space)

    def solve(_: object) -> None:
        load.x.array[:] = 0
        petsc.assemble_vector(load.x.petsc_vec, right)
        load.x.petsc_vec.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
        petsc.set_bc(load.x.petsc_vec, bcs)
        lu.solve(load.x.petsc_vec, flow.x.petsc_vec)
        flow.x.scatter_forward()
        velocity.interpolate(flow.sub(0))

    return solve


def layer(width: float, cells: list[int], gamma: float, **initial: object) -> tuple:
    """A simulation in a box of depth 1, and the observer that keeps its flow up to date."""
    box = mesh.create_rectangle(comm, [[0, 0], [width, 1]], cells)
    depth = 1 - box.geometry.x[:, 1]
    box.geometry.x[:, 1] = 1 - depth * (1 + 2 * depth) / 3  # Finer near the surface.
    v = fem.Function(fem.functionspace(box, ("P", 2, (2,))))
    bacteria = cf.Field(diffusion=1, taxis={"c": 10}, velocity=v)
    air = {"top": cf.Value(1)}  # c is signed, since its uptake would not stop at c = 0.
    oxygen = cf.Field(diffusion=1, reaction=lambda n: -n, velocity=v, boundary=air, signed=True)
    sim = cf.Simulation(box, cf.Model({"n": bacteria, "c": oxygen}), initial=initial)
    return sim, cf.Observer(stokes(sim.fields["n"], gamma, v))


def distance_from_rest(cells: int) -> float:
    """The greatest relative error at any node, once a thin, finely meshed column has settled."""
    sim, flow = layer(1 / cells, [4, 4 * cells], THRESHOLD / 2, n=1, c=1)
    sim.run(5, dt=0.1, observers=[flow])
    x = sim.fields["n"].function_space.tabulate_dof_coordinates().T
    errors = [abs(sim.fields[name].x.array / exact(x) - 1) for name, exact in REST.items()]
    return comm.allreduce(np.max(errors, initial=0), MPI.MAX)


def growth_rate(cells: int, gamma: float) -> float:
    """The rate at which a small ripple grows, in a box of half its wavelength."""
    start = {"n": lambda x: 1 + 1e-3 * np.cos(WAVENUMBER * x[0]), "c": 1}
    sim, flow = layer(np.pi / WAVENUMBER, [cells, cells], gamma, **start)
    ripple = ufl.cos(WAVENUMBER * ufl.SpatialCoordinate(sim.mesh)[0])
    amplitude, found = fem.form(sim.fields["n"] * ripple * ufl.dx), []
    for t in (2, 2.5, 3):  # By then the layer has settled, and the other modes have died.
        sim.run(t, dt=0.05, observers=[flow])
        found.append(comm.allreduce(fem.assemble_scalar(amplitude)))
    first, second = np.diff(found)  # Differences drop the steady ripple that the mesh leaves.
    return np.log(second / first) / 0.5


def say(text: str) -> None:
    if comm.rank == 0:
        print(text, flush=True)


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--cells", type=int, default=32, help="cells over the depth of the layer")
parser.add_argument("--gamma", type=float, default=2000, help="the weight that drives the plumes")
parser.add_argument("--time", type=float, default=0.3, help="when to draw the plumes")
parser.add_argument("--out", type=Path, default=Path("results/plumes"), help="a new folder")
arguments = parser.parse_args()
cells, index = arguments.cells, arguments.out / "fields.pvd"
if comm.bcast(index.exists()):
    parser.error(f"{index} exists already. Choose another --out.")

say(f"The state of rest is within {distance_from_rest(cells):.3%} of the exact one.")

low, high = 190, 210
below, above = growth_rate(cells, low), growth_rate(cells, high)
say(f"A ripple grows at the rate {below:.4f} at gamma = {low}, and {above:.4f} at {high}.")
threshold = low + (high - low) * below / (below - above)
say(f"The threshold is gamma = {threshold:.2f}, and the listed one {THRESHOLD}.")

start = {"n": cf.perturbed(REST["n"], 0.2, seed=1), "c": REST["c"]}
sim, flow = layer(4, [3 * cells, cells], arguments.gamma, **start)
series = cf.FieldSeries(index, every=0.02)
result = sim.run(arguments.time, dt=0.002, observers=[flow, series])
say(f"With plumes, the masses are within {result.mass_drift:.1e} of their budgets.")
if comm.rank == 0:
    print(cf.plot_fields(arguments.out))
