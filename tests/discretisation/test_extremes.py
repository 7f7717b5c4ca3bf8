"""The extremes in the diagnostics are those of the polynomial, and not only of its nodes."""

import numpy as np
import pytest
from dolfinx import mesh
from problems import WORLD

import chemotaxis_fenicsx as cf

BOXES = [mesh.create_unit_interval, mesh.create_unit_square, mesh.create_unit_cube]


@pytest.mark.parametrize("degree", [2, 3, 4])
@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_the_vertex_of_a_paraboloid_is_found_between_the_nodes(dimension, degree):
    def bowl(x):
        return sum((x[n] - at) ** 2 for n, at in enumerate((0.44, 0.31, 0.67)[:dimension]))

    model = cf.Model({"hill": cf.Field(diffusion=1), "pit": cf.Field(diffusion=1)})
    initial = {"hill": lambda x: 3 - bowl(x), "pit": lambda x: 0.5 + bowl(x)}
    box = BOXES[dimension - 1](WORLD, *[2] * dimension)
    row = cf.Simulation(box, model, initial=initial, degree=degree).diagnostics()
    np.testing.assert_allclose([row["hill_max"], row["pit_min"]], [3, 0.5], rtol=1e-11)
