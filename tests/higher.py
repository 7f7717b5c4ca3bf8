"""Runs of `positive_galerkin`. As a script, it writes what some of them give on its ranks."""

import pickle
import sys
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

from mpi4py import MPI

import adapted
import basix
import numpy as np
import open_problems
from problems import MESHES, top_hat, values

import chemotaxis_fenicsx as cf

WORLD = MPI.COMM_WORLD


@contextmanager
def always(**settings):
    """Lets the problems of the other schemes be solved with this one."""
    plain, settings = cf.Simulation, {"scheme": "positive_galerkin"} | settings
    with mock.patch.object(cf, "Simulation", lambda *a, **k: plain(*a, **k | settings)):
        yield


def lowest(sim):
    """The least value of any field on a dense lattice, relative to the greatest in its cell."""
    least = np.inf
    for field in sim.fields.values():
        element = field.function_space.element.basix_element
        points = basix.create_lattice(element.cell_type, 23, basix.LatticeType.equispaced, True)
        found = (
            field.x.array[field.function_space.dofmap.list]
            @ element.tabulate(0, points)[0, :, :, 0].T
        )
        least = np.min(found.min(axis=1) / (abs(found).max(axis=1) + 1e-270), initial=least)
    return WORLD.allreduce(least, MPI.MIN)


def recorded(sim, step, steps=4):
    least = [lowest(sim)]
    result = sim.run(step * steps, step, observers=[lambda sim: least.append(lowest(sim))])
    fluxes = [value for key, value in sim.diagnostics().items() if "_flux_" in key]
    return {"values": values(sim), "least": min(least), "result": result, "fluxes": fluxes}


def restarted(path):
    first, second = (open_problems.channel(MESHES["square"](), periodic=["y"]) for _ in range(2))
    first.run(0.04, 0.01, observers=[cf.Checkpoint(path)])
    cf.load_checkpoint(path, second)
    first.run(0.06, 0.01)
    found = recorded(second, 0.01, 6)
    np.testing.assert_allclose(found["values"], values(first), atol=1e-7)
    return found


def adaptive(**settings):
    sim = open_problems.channel(MESHES["square"](), **settings)
    result = sim.run(0.05, rtol=1e-3)
    return {"values": values(sim), "least": lowest(sim), "result": result, "fluxes": []}


def runs(folder):
    with always(degree=3, time_order=3):
        yield "top hat", recorded(top_hat(), 1e-3, 3)
        yield "restart", restarted(Path(folder) / "state.h5")
        yield "adaptive", adaptive()
        yield "PETSc", recorded(top_hat(petsc_options={"ksp_type": "preonly"}), 1e-3, 2)
        yield "ring", recorded(*open_problems.carried(dimension=1, chi=0.2)[:2])
    with always(degree=2):
        yield "tetrahedra", recorded(open_problems.channel(MESHES["tetrahedra"]()), 0.02, 1)
        yield "membrane", recorded(open_problems.membrane(), 1, 1)
        yield "adapted", recorded(adapted.collapse(adapt=0.01), 4e-6, 4)


if __name__ == "__main__":
    (Path(sys.argv[1]) / f"{WORLD.rank}.pickle").write_bytes(pickle.dumps(dict(runs(sys.argv[1]))))
