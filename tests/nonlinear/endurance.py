"""Run under mpirun: Ctrl-C on one rank in the middle of a solve, and simulations in a loop."""

import resource
import signal
import sys
from itertools import count

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import mesh
from problems import blob, distance, simulation, values

import chemotaxis_fenicsx as cf
from chemotaxis_fenicsx.nonlinear.iteration import Iteration

WORLD = MPI.COMM_WORLD


def interrupt_at_iteration(number):
    iterations = count(1)

    def profile(frame, event, _):
        if (
            event == "call"
            and frame.f_code is Iteration.apply.__code__
            and next(iterations) == number
        ):
            signal.raise_signal(signal.SIGINT)

    sys.setprofile(profile if WORLD.rank == WORLD.size - 1 else None)


signal.signal(signal.SIGINT, signal.default_int_handler)
for solver in ("picard", "snes"):
    undisturbed, sim = (simulation(solver=solver) for _ in range(2))
    undisturbed.run(0.05, 0.01)
    for number in (1, 3, 4):
        interrupt_at_iteration(number)
        with pytest.raises(KeyboardInterrupt):
            sim.run(0.05, 0.01)
    sys.setprofile(None)
    assert sim.run(0.05, 0.01).halvings == 0
    assert distance(values(sim), values(undisturbed)) < 1e-8

peaks = []
for n in range(40):
    square = mesh.create_unit_square(WORLD, 48, 48)
    cf.Simulation(square, cf.KellerSegel(), blob, 0, solver=("picard", "snes")[n % 2]).step(0.01)
    peaks.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
# A simulation of this size holds over 2 MB of PETSc's memory.
assert np.ptp(peaks[15:]) < 10, peaks
