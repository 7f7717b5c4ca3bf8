"""Runs on meshes that change. As a script, it writes what some of them give on its ranks."""

import pickle
import sys
from pathlib import Path

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from problems import Extremes, integral

import chemotaxis_fenicsx as cf
from benchmarks.meshes import centred_square

WORLD = MPI.COMM_WORLD
BLOW_UP_TIME = 1.5329e-4  # From a radial finite-volume solver.


def collapse(model=None, share=1.0, **settings):
    def bump(height, rate):
        return lambda x: height * np.exp(-rate * (x[0] ** 2 + x[1] ** 2))

    settings = {"adapt": True, "time_order": 2} | settings
    data = bump(840 * share, 84), bump(420, 42)
    return cf.Simulation(centred_square(WORLD, 16), model or cf.KellerSegel(), *data, **settings)


def box(*cells, length=1.0):
    if len(cells) == 1:
        return mesh.create_interval(WORLD, cells[0], [0, length])
    create = mesh.create_rectangle if len(cells) == 2 else mesh.create_box
    return create(WORLD, [np.zeros(len(cells)), np.full(len(cells), length)], cells)


class Meshes(Extremes):
    """Also the nodes and the balance of each mesh."""

    def __init__(self):
        super().__init__()
        self.nodes, self.imbalance = [], 0.0

    def observe(self, sim):
        super().observe(sim)
        cells = WORLD.allgather(sim.mesh.topology.index_map(sim.mesh.topology.dim).size_local)
        self.imbalance = max(self.imbalance, max(cells) / np.mean(cells))
        self.nodes.append(sim.mesh.geometry.index_map().size_global)


def outcome(sim, *steps, **control):
    seen = Meshes()
    result = sim.run(*steps, observers=[seen], **control)
    found = {
        key: getattr(seen, key) for key in ("least", "greatest", "drift", "nodes", "imbalance")
    }
    return found | {"result": result}


def through_the_seam(dimension, steps=20, **settings):
    """A spreading blob that is carried out of one corner and into the opposite one."""
    domain, end = box(*(5, 4, 3)[:dimension]), 0.3 if dimension < 3 else 0.06

    def exact(x, t, exp=ufl.exp):
        width, found = 0.02 + 4 * 0.01 * t, 1
        for axis in range(min(dimension, 2)):
            images = (exp(-((x[axis] - 0.85 - t + n) ** 2) / width) for n in (-1, 0, 1, 2))
            found *= sum(images) * (0.02 / width) ** 0.5
        return found

    model = cf.Model({"a": cf.Field(diffusion=0.01, velocity=[1] * dimension)})
    settings = {"adapt": 0.02, "time_order": 2, "periodic": list("xyz"[:dimension])} | settings
    sim = cf.Simulation(domain, model, initial={"a": lambda x: exact(x, 0, np.exp)}, **settings)
    found = outcome(sim, end, end / steps)
    true = exact(ufl.SpatialCoordinate(sim.mesh), end)
    error = cf.error_norms(sim.fields["a"], true).l2 / cf.error_norms(sim.fields["a"], 0 * true).l2
    return found | {"error": error}


def steered(**settings):
    """The user's DG rate is doubled half way. What enters and what decays is known exactly."""
    domain = box(4, 4)
    supply = fem.Function(fem.functionspace(domain, ("DG", 0)))
    supply.interpolate(lambda x: 1.0 * (x[0] > 0.75))
    inlet = {"inlet": lambda x: (x[0] < 1e-9) & (x[1] < 0.5 + 1e-9)}
    field = cf.Field(
        diffusion=0.01 + 0.01 * supply,
        source=supply * ufl.SpatialCoordinate(domain)[1],
        boundary={"inlet": cf.Flux(3.0)},
    )
    settings = {"adapt": 0.1} | settings
    sim = cf.Simulation(
        domain, cf.Model({"a": field}), initial={"a": 0}, boundaries=inlet, **settings
    )
    sim.run(0.1, 0.05)
    supply.x.array[:] *= 2
    found = outcome(sim, 0.2, 0.05)
    return found | {
        "mass": integral(sim.fields["a"], sim.mesh),
        "changes": sim.statistics.mesh_changes,
    }


def ends_of_an_interval():
    domain = mesh.create_interval(WORLD, 9, [0, 1], ghost_mode=mesh.GhostMode.none)
    model = cf.Model({"a": cf.Field(diffusion=1, boundary={"all": cf.Flux(1.0)})})
    sim = cf.Simulation(domain, model, initial={"a": 0})
    sim.step(1.0)
    return integral(sim.fields["a"], domain)


RUNS = {
    "collapse": lambda: outcome(collapse(adapt=0.1, tol=1e-9), 2e-5, 2e-6),
    "seam": lambda: through_the_seam(2, steps=6, adapt=0.1),
    "steered": steered,
    "limit": lambda: collapse(adapt=0.1, max_nodes=250).run(1e-4, 2e-6),
    "ends": ends_of_an_interval,
}

if __name__ == "__main__":
    results = {name: task() for name, task in RUNS.items()}
    (Path(sys.argv[1]) / f"{WORLD.rank}.pickle").write_bytes(pickle.dumps(results))
