"""Predicts the wavelength of a pattern from the model, then lets the pattern grow."""

import argparse
from pathlib import Path

from mpi4py import MPI

import numpy as np
from dolfinx import mesh

import chemotaxis_fenicsx as cf

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--cells", type=int, default=96)
parser.add_argument("--out", type=Path, default=Path("results/patterns"))
arguments = parser.parse_args()
comm, side = MPI.COMM_WORLD, 12.0

model = cf.presets.volume_filling(
    cell_diffusion=0.1, sensitivity=8, growth=lambda u, c: u * (0.4 - u)
)
wavenumbers = np.linspace(0.01, 10, 1000)
rates = cf.growth_rates(model, wavenumbers, u=0.4)

square = mesh.create_rectangle(comm, [[0, 0], [side, side]], [arguments.cells] * 2)
sim = cf.Simulation(square, model, u0=cf.perturbed(0.4, 0.01, seed=1), c0=0.4, time_order=2)
sim.run(16, rtol=1e-3, observers=[cf.FieldSeries(arguments.out / "fields.pvd", every=1)])
last = sim.diagnostics()

if comm.rank == 0:
    wavelength = 2 * np.pi / wavenumbers[rates.argmax()]
    print(f"The fastest wave has the length {wavelength:.2f} and the rate {rates.max():.3f}.")
    print(f"At t = {sim.t:g}, {last['u_min']:.3f} <= u <= {last['u_max']:.3f}. The capacity is 1.")
    print(cf.plot_fields(arguments.out))
