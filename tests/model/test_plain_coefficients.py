"""Coefficients whose formula is too plain, or has no value where it does not matter."""

import numpy as np
import pytest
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
