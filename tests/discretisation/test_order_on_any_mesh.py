"""Where the limiter could cost `afc` its order: beside an absorbing wall, and across fibres."""

import numpy as np
import pytest
from dolfinx import mesh
from launch import python
from problems import WORLD

import chemotaxis_fenicsx as cf


def spreading(shear, **settings):
    """The height of a Gaussian over the exact one, after it has spread along the fibres."""
    model = cf.Model({"u": cf.Field(diffusion=[[1, shear], [shear, 1]])})
    initial = {"u": lambda x: np.exp(-200 * ((x[0] - 0.5) ** 2 + (x[1] - 0.5) ** 2))}
    sim = cf.Simulation(mesh.create_unit_square(WORLD, 64, 64), model, initial=initial, **settings)
    sim.run(0.005, rtol=1e-3)
    return sim.diagnostics()["u_max"] * np.sqrt(25 - 16 * shear**2)


@pytest.mark.parametrize("shear", [-0.99, -0.7])
def test_fibres_across_the_diagonals_get_a_notice(shear):
    with pytest.warns(cf.AccuracyWarning, match="strongest across the edges.*positive_galerkin"):
        assert spreading(shear) < 0.95


@pytest.mark.parametrize(("shear", "settings"), [(0.99, {}), (-0.99, {"degree": 2})])
def test_the_remedies_for_such_fibres_give_the_exact_peak(shear, settings):
    assert spreading(shear, **settings) == pytest.approx(1, abs=0.015)


@pytest.mark.parametrize("wall", [cf.Value(0), cf.Exchange(1e6, 0)], ids=["value", "exchange"])
@pytest.mark.parametrize("dimension", [2, 3])
def test_a_linear_profile_is_exact_beside_an_absorbing_wall_on_a_skewed_mesh(dimension, wall):
    create = mesh.create_unit_cube if dimension == 3 else mesh.create_unit_square
    x = (box := create(WORLD, *[5] * dimension)).geometry.x
    x += (x > 1e-9) * (x < 1 - 1e-9) * 0.04 * np.sin(x @ (1e3 * np.vander([1.1, 1.7, 2.3])))
    model = cf.Model({"a": cf.Field(diffusion=1, boundary={"left": cf.Value(1), "right": wall})})
    sim = cf.Simulation(box, model, initial={"a": lambda x: 1 - x[0]})
    sim.run(3, 0.5)
    row = sim.diagnostics()
    assert sim.extra_diffusion_share > 0.05
    assert (row["a_flux_left"], row["a_flux_right"]) == pytest.approx((1, -1), rel=1e-5)
    assert row["a_min"] >= 0


@pytest.mark.slow
def test_three_ranks_hold_that_profile_too():
    python("-m", "pytest", "-qx", __file__, "-k", "linear_profile", ranks=3)
