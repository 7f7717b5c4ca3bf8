"""Runs on meshes large enough for the compiled linear solver. Rank 0 writes their results."""

import pickle
import sys
from pathlib import Path

from problems import WORLD, blob, block, ramp, values, watched

import chemotaxis_fenicsx as cf
from benchmarks.meshes import skewed_square

END, RTOL = 0.03, 1e-3


def outcome(u0=block, dt=None, rtol=None, **settings):
    model = cf.KellerSegel(cell_diffusion=0.05)
    sim = cf.Simulation(skewed_square(WORLD, 32), model, u0, ramp, time_order=2, **settings)
    seen = watched(sim, END, dt, rtol=rtol)
    return {
        "values": values(sim),
        "least": seen.least,
        "drift": seen.drift,
        "iterations": sim.statistics.iterations,
        "repair": sim.statistics.largest_repair,
    }


RUNS = {
    "loose": lambda: outcome(rtol=RTOL),
    "own tol": lambda: outcome(rtol=RTOL, tol=1e-9),
    "fixed": lambda: outcome(blob, dt=END / 3),
}

if __name__ == "__main__":
    results = {name: run() for name, run in RUNS.items()}
    if WORLD.rank == 0:
        Path(sys.argv[1]).write_bytes(pickle.dumps(results))
