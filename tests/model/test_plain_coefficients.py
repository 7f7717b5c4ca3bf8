"""Coefficients whose formula is too plain, or has no value where it does not matter."""

import numpy as np
import pytest
import ufl
from dolfinx import mesh
from problems import WORLD

import chemotaxis_fenicsx as cf

SCHEMES = pytest.mark.parametrize("settings", [{}, {"scheme": "galerkin"}, {"degree": 2}], ids=str)


@SCHEMES
@pytest.mark.parametrize("term", ["diffusion", "time_scale", "taxis", "reaction", "source"])
def test_a_bare_coordinate_acts_as_any_other_formula(term, settings):
    def run(formula):
        given = {term: {"c": formula} if term == "taxis" else formula}
        fields = {"u": cf.Field(**{"diffusion": 1} | given), "c": cf.Field(diffusion=1)}
        initial = dict.fromkeys(fields, lambda x: x[0] ** 2)
        line = mesh.create_interval(WORLD, 8, [1, 2])
        sim = cf.Simulation(line, cf.Model(fields), initial=initial, **settings)
        sim.run(0.1, 0.05)
        return sim.fields["u"].x.array

    np.testing.assert_allclose(run(lambda x: x[0]), run(lambda x: abs(x[0])), rtol=1e-12)


@SCHEMES
def test_a_sensitivity_that_divides_by_the_slope_takes_its_limit_on_flat_ground(settings):
    cells = cf.Field(diffusion=0.1, taxis={"c": lambda slope: ufl.tanh(slope) / slope})
    model = cf.Model({"u": cells, "c": cf.Field(diffusion=1, reaction=lambda u, c: u - c)})
    line = mesh.create_unit_interval(WORLD, 8)
    sim = cf.Simulation(line, model, initial={"u": 1, "c": 0}, **settings)
    sim.run(1, rtol=1e-6)
    np.testing.assert_allclose(sim.fields["u"].x.array, 1, rtol=1e-9)
    np.testing.assert_allclose(sim.fields["c"].x.array, 1 - 1 / np.e, rtol=1e-3)
