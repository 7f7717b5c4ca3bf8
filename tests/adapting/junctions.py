"""Diffusion on meshes that branch. As a script, it writes what they give on its ranks."""

import pickle
import sys
from pathlib import Path

from mpi4py import MPI

import numpy as np

import chemotaxis_fenicsx as cf
from chemotaxis_fenicsx.meshes.shapes import distribute
from chemotaxis_fenicsx.simulation import solution_of


def star(arms):
    """Unit intervals that meet at the origin."""
    angles = 2 * np.pi * np.arange(arms) / arms
    points = np.vstack([[0, 0], np.column_stack([np.cos(angles), np.sin(angles)])])
    return points, np.array([[0, arm + 1] for arm in range(arms)])


def book(pages):
    """Unit squares that meet along the z axis."""
    points, arms = star(pages)
    points = np.vstack([np.column_stack([points, np.full(pages + 1, z)]) for z in (0, 1)])
    up = pages + 1
    return points, np.array([c for a, b in arms for c in ([a, b, b + up], [a, b + up, a + up])])


SHAPES = {"star 3": (star, 3), "star 4": (star, 4), "book 3": (book, 3), "book 5": (book, 5)}


def spread(name, checkpoint):
    """A bump on one branch spreads over all. The mesh is refined for it, and rebuilt later.

    It is resumed from a checkpoint of the refined mesh.
    """
    shape, branches = SHAPES[name]
    domain = distribute(MPI.COMM_WORLD, lambda: shape(branches))
    initial = {"u": lambda x: np.exp(-20 * ((x[0] - 0.5) ** 2 + x[1] ** 2))}
    model = cf.Model({"u": cf.Field(diffusion=1)})
    adapt = 0.007 if shape is star else 0.05
    first, sim = (cf.Simulation(domain, model, initial=initial, adapt=adapt) for _ in range(2))
    cf.Checkpoint(checkpoint).save(first)
    cf.load_checkpoint(checkpoint, sim)
    nodes, mean = [], sim.diagnostics()["mass"] / branches
    sim.run(20, 0.5, observers=[lambda sim: nodes.append(solution_of(sim).graph.global_size)])
    row = sim.diagnostics()
    return {"nodes": nodes, "mean": mean, "range": (row["u_min"], row["u_max"])}


if __name__ == "__main__":
    found = {name: spread(name, f"{sys.argv[1]}.h5") for name in SHAPES}
    if MPI.COMM_WORLD.rank == 0:
        Path(sys.argv[1]).write_bytes(pickle.dumps(found))
