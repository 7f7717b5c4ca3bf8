"""Small meshes and problems that several test files use."""

import gc

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh

import chemotaxis_fenicsx as cf
from benchmarks.meshes import centred_square, gmsh_mesh, skewed_square

gc.freeze()  # Each rank of each script would search all that it has imported, again and again.

WORLD = MPI.COMM_WORLD

MESHES = {
    "interval": lambda comm=WORLD: mesh.create_unit_interval(comm, 12),
    "square": lambda comm=WORLD: mesh.create_unit_square(comm, 6, 6),
    "skewed": lambda comm=WORLD: skewed_square(comm, 7),
    "dented": lambda comm=WORLD: _dented(comm),
    "tetrahedra": lambda comm=WORLD: gmsh_mesh(comm, "cube", 0.35),
    "surface": lambda comm=WORLD: gmsh_mesh(comm, "sphere", 0.5),
}


def _dented(comm):
    square = skewed_square(comm, 8)
    x = square.geometry.x
    x[:, 1] *= 0.3 + 1.4 * abs(x[:, 0] - 0.5)
    return square


def blob(x):
    return 0.5 + 4 * np.exp(-8 * ((x[0] - 0.4) ** 2 + (x[1] - 0.3) ** 2))


def block(x):
    return 1.0 * (abs(x[0] - 0.3) < 0.25)


def ramp(x):
    return 3.5 + 2 * x[0] + np.sin(3 * x[1])


def simulation(model=None, u0=blob, c0=ramp, kind="square", **settings):
    model = model or cf.KellerSegel(cell_diffusion=0.1)
    return cf.Simulation(MESHES[kind](), model, u0, c0, **settings)


def top_hat(comm=WORLD, **settings):
    return cf.Simulation(
        centred_square(comm, 24),
        cf.KellerSegel(cell_diffusion=0.01, signal_diffusion=0.001),
        lambda x: 1.0 * ((abs(x[0] + 0.35) < 0.2) & (abs(x[1]) < 0.2)),
        lambda x: 10 * (x[0] + 0.5),
        **settings,
    )


def corner(**settings):
    def u0(x):
        return 1000 * np.exp(-100 * ((x[0] - 0.25) ** 2 + (x[1] - 0.25) ** 2))

    return cf.Simulation(centred_square(WORLD, 24), cf.KellerSegel(), u0, 0.0, **settings)


def integral(expression, domain):
    """An integral by DOLFINx, which the package's own masses play no part in."""
    return domain.comm.allreduce(fem.assemble_scalar(fem.form(expression * ufl.dx(domain))))


class Extremes(cf.Observer):
    """At every step: the least value of any field, and the peak and the mass of the first."""

    def __init__(self):
        super().__init__()
        self.least, self.greatest, self.masses = np.inf, -np.inf, []

    def observe(self, sim):
        comm, arrays = sim.mesh.comm, [field.x.array for field in sim.fields.values()]
        self.least = comm.allreduce(np.min(arrays, initial=self.least), MPI.MIN)
        self.greatest = comm.allreduce(arrays[0].max(initial=self.greatest), MPI.MAX)
        self.masses.append(integral(next(iter(sim.fields.values())), sim.mesh))

    @property
    def drift(self):
        return np.ptp(self.masses) / self.masses[0]


def watched(sim, *arguments, **keywords):
    extremes = Extremes()
    sim.run(*arguments, observers=[extremes], **keywords)
    return extremes


def values(sim):
    """The fields of all ranks, ghosts included, in an order that the coordinates decide."""
    space = next(iter(sim.fields.values())).function_space
    points = space.tabulate_dof_coordinates().round(10)
    local = np.column_stack([points, *(field.x.array for field in sim.fields.values())])
    rows = np.unique(np.concatenate(sim.mesh.comm.allgather(local)), axis=0)
    assert len(rows) == space.dofmap.index_map.size_global, "A ghost is stale."
    return rows[:, 3:].T


def distance(found, expected):
    """The largest difference of any field, relative to the size of that field."""
    return (abs(found - expected).max(axis=-1) / abs(expected).max(axis=-1)).max()
