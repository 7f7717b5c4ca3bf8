"""Terms that hold both x and t, or a Constant, on a mesh that changes."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh

import chemotaxis_fenicsx as cf


@pytest.mark.parametrize("degree", [1, 2])
def test_a_source_of_x_and_t_and_a_constant_adds_its_integral(degree):
    line = mesh.create_unit_interval(MPI.COMM_WORLD, 8)
    rate = fem.Constant(line, 3.0)
    field = cf.Field(diffusion=1e-3, source=lambda x, t: ufl.max_value(rate * x[0] + t, 0))
    initial = {"a": lambda x: np.exp(-100 * x[0] ** 2)}
    settings = {"adapt": 1e-3, "degree": degree, "time_order": 1}
    sim = cf.Simulation(line, cf.Model({"a": field}), initial=initial, **settings)
    before = sim.diagnostics()["a_mass"]
    sim.step(0.1)
    rate.value = 5.0
    sim.step(0.1)
    assert sim.mesh is not line
    assert sim.diagnostics()["a_mass"] - before == pytest.approx(0.1 * (1.5 + 0.1 + 2.5 + 0.2))
