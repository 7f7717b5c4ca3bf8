"""What test_adapted_checkpoints.py runs: `save` or `load` in a folder, on any number of ranks."""

import pickle
import sys
from pathlib import Path

from mpi4py import MPI

import numpy as np
from dolfinx import mesh
from problems import values
from shared_checkpoints import error_of, slit_square

import chemotaxis_fenicsx as cf
from chemotaxis_fenicsx.simulation import solution_of

WORLD = MPI.COMM_WORLD
MIDDLE, END, STEP = 2e-5, 9.2e-5, 4e-6


def square(cells=16):
    return mesh.create_rectangle(WORLD, [(-0.5, -0.5), (0.5, 0.5)], (cells, cells))


def collapse(domain, centre=(0, 0, 0), adapt=0.05, **settings):
    def bell(height):
        return lambda x: height * np.exp(-height / 10 * ((x.T - centre) ** 2).sum(axis=1))

    model = cf.KellerSegel()
    return cf.Simulation(domain, model, bell(840), bell(420), time_order=2, adapt=adapt, **settings)


def on_a_slit(domain, **settings):
    return collapse(domain, (0.4, 0.45, 0), **settings)


RUNS = {
    "square": lambda: collapse(square()),
    "periodic": lambda: collapse(square(8), (0.1, 0.2, 0), periodic=["x", "y"]),
    "interval": lambda: collapse(mesh.create_interval(WORLD, 8, (-0.5, 0.5))),
    "cube": lambda: collapse(mesh.create_unit_cube(WORLD, 3, 3, 3), adapt=0.2),
}


def outcome(sim):
    counts = sim.statistics.steps, sim.statistics.mesh_changes
    return {"values": values(sim), "counts": counts, "drift": sim.mass_drift}


def misplacement(sim):
    """How far any corner is from where its root and its barycentric coordinates put it."""

    def owned_cells(domain):
        count = domain.topology.index_map(domain.topology.dim).size_local
        return domain.geometry.x[domain.geometry.dofmaps[0][:count]]

    refined, given = solution_of(sim).state().refined, WORLD.allgather(owned_cells(sim.given_mesh))
    places = refined.corners @ np.concatenate(given)[refined.roots]
    return abs(places - owned_cells(sim.mesh)).max(initial=0.0)


def save(folder):
    found = {}
    for name, start in RUNS.items():
        (sim := start()).run(MIDDLE, STEP, observers=[cf.Checkpoint(folder / f"{name}.h5")])
        found[f"{name} as saved"] = outcome(sim)
        sim.run(END, STEP)
        found[name] = outcome(sim)
    cf.Checkpoint(folder / "slit.h5").save(on_a_slit(slit_square(1)))
    return found


def load(folder):
    found = {}
    for name, start in RUNS.items():
        cf.load_checkpoint(folder / f"{name}.h5", sim := start())
        found[f"{name} as saved"] = outcome(sim)
        sim.run(END, STEP)
        found[name] = outcome(sim)
    cf.load_checkpoint(folder / "slit.h5", sim := on_a_slit(slit_square(2), adapt=False))
    found["misplacement"] = misplacement(sim)
    other = on_a_slit(slit_square(2, (13, 14)), adapt=False)
    return found | {"other slit": error_of(lambda: cf.load_checkpoint(folder / "slit.h5", other))}


if __name__ == "__main__":
    task, folder = sys.argv[1], Path(sys.argv[2])
    found = WORLD.gather(globals()[task](folder))
    if WORLD.rank == 0:
        (folder / f"{task}.pickle").write_bytes(pickle.dumps(found))
