"""`refine`, and initial data that keep their mass."""

import warnings

import numpy as np
import pytest
from dolfinx import mesh
from higher import lowest
from problems import WORLD

import chemotaxis_fenicsx as cf

HEAT = cf.Model({"u": cf.Field(diffusion=1, boundary={"left": cf.Value(1)})})


def heat(cells, **settings):
    return cf.Simulation(
        mesh.create_unit_interval(WORLD, cells), HEAT, initial={"u": 0}, **settings
    )


def test_a_refined_mesh_gives_the_result_of_a_fine_one_also_after_a_reset_or_a_restart(tmp_path):
    fine, refined, resumed = heat(16), heat(4, refine=2), heat(4, refine=2)
    fine.run(0.1, 0.01)
    refined.run(0.03, 0.01)
    refined.reset()
    refined.run(0.05, 0.01, observers=[cf.Checkpoint(tmp_path / "state.h5")])
    cf.load_checkpoint(tmp_path / "state.h5", resumed)
    resumed.run(0.1, 0.01)
    assert resumed.values_at([0.3]) == pytest.approx(fine.values_at([0.3]), rel=1e-7)
    with pytest.raises(cf.InputError, match="refine = 1"):
        cf.load_checkpoint(tmp_path / "state.h5", heat(4, refine=1))
    with pytest.raises(cf.InputError, match="The limit is"):
        heat(4, refine=40)


@pytest.mark.parametrize("degree", [2, 4])
def test_a_conservative_start_has_the_mass_of_a_jump_and_its_sign(degree):
    def disk(x):
        return 1.0 * ((x[0] - 0.45) ** 2 + (x[1] - 0.5) ** 2 < 0.04)

    model, errors = cf.Model({"u": cf.Field(diffusion=1)}), []
    for projection in ("conservative", "interpolate"):
        square = mesh.create_unit_square(WORLD, 5, 5)
        settings = {"degree": degree, "initial_projection": projection}
        with warnings.catch_warnings(action="ignore"):  # Of the mass that keeping the sign moves.
            sim = cf.Simulation(square, model, initial={"u": disk}, **settings)
        errors.append(abs(sim.diagnostics()["mass"] / (0.04 * np.pi) - 1))
        assert lowest(sim) > -1e-13
    assert errors[0] < 1e-3 < errors[1]
