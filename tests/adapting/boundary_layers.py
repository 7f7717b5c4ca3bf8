"""Diffusion from the left side of a box. As a script, it writes what that gives on its ranks."""

import pickle
import sys
from pathlib import Path

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import mesh

import chemotaxis_fenicsx as cf
from chemotaxis_fenicsx.simulation import solution_of

END, SWITCH = 0.1, 0.05
BOXES = {1: mesh.create_unit_interval, 2: mesh.create_unit_square, 3: mesh.create_unit_cube}


def uptake(t):
    """The mass in an empty unit interval whose left end is held at 1, by the Fourier series."""
    k = np.pi * (np.arange(10_000) + 0.5)
    return 1 - (2 / k**2 * np.exp(-(k**2) * t)).sum()


def switched(before, after):
    return lambda x, t: ufl.conditional(ufl.gt(t, SWITCH), after, before)


# The condition, the initial value, and the mass that has entered by the end.
CASES = {
    "inlet": (cf.Value(1), 0, uptake(END)),
    "wall": (cf.Value(0), 1, -uptake(END)),
    "opens": (cf.Value(switched(0, 1)), 0, uptake(END - SWITCH)),
    "closes": (cf.Value(switched(1, 0)), 0, uptake(END) - uptake(END - SWITCH)),
    "drops": (cf.Value(switched(1, 0)), 1, -uptake(END - SWITCH)),
    "fast exchange": (cf.Exchange(1e6, outside=1), 0, uptake(END)),
}


def simulation(condition, start, dimension=2, terms=None, **settings):
    box = BOXES[dimension](MPI.COMM_WORLD, *[4 if dimension == 3 else 8] * dimension)
    field = cf.Field(**{"diffusion": 1, "boundary": {"left": condition}} | (terms or {}))
    # The limit ends a run that chases a layer.
    settings = {"adapt": True, "max_nodes": 30_000, "time_order": 2} | settings
    return cf.Simulation(box, cf.Model({"a": field}), initial={"a": start}, **settings)


def final_mass(sim, end=END, dt=None):
    result = sim.run(end, dt)
    assert result.reason == "t_end", result.message
    assert result.steps < 1000
    return sim.diagnostics()["a_mass"]


def outcome(name):
    sim = simulation(*CASES[name][:2])
    return final_mass(sim, dt=4e-3), solution_of(sim).graph.global_size


if __name__ == "__main__":
    found = {name: outcome(name) for name in ("wall", "opens")}
    if MPI.COMM_WORLD.rank == 0:
        Path(sys.argv[1]).write_bytes(pickle.dumps(found))
