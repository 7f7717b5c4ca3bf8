import functools
import pickle

import numpy as np
import pytest
import scenarios
from launch import python
from problems import distance


@pytest.fixture(scope="module")
def on(tmp_path_factory):
    """For a number of ranks, what each of them found."""

    @functools.cache
    def run(ranks):
        folder = tmp_path_factory.mktemp("ranks")
        python(scenarios.__file__, folder, ranks=ranks)
        return [pickle.loads((folder / f"{rank}.pickle").read_bytes()) for rank in range(ranks)]

    return run


@pytest.mark.parametrize("ranks", [2, 3])
@pytest.mark.parametrize("name", scenarios.RUNS)
def test_several_ranks_match_one_and_keep_sign_and_mass(on, name, ranks):
    for found in on(ranks):
        assert distance(found[name]["values"], on(1)[0][name]["values"]) <= 1e-9
        assert found[name]["least"] >= 0
        assert found[name]["drift"] <= 1e-12


@pytest.mark.parametrize("ranks", [2, 3])
@pytest.mark.parametrize("name", ["sliver", "halves"])
def test_steps_that_barely_converge_keep_sign_and_mass(on, name, ranks):
    """Which of them are halved depends on the partition, so the values may differ."""
    assert on(ranks)[0][name]["least"] >= 0
    assert on(ranks)[0][name]["drift"] <= 1e-12


@pytest.mark.parametrize("ranks", [2, 3])
@pytest.mark.parametrize("message", scenarios.FAILURES)
def test_every_rank_raises_the_same_error(on, message, ranks):
    (error,) = {found[message] for found in on(ranks)}
    assert message in error


@pytest.mark.parametrize("ranks", [1, 3])
def test_norms_match_those_of_x_on_the_unit_square(on, ranks):
    np.testing.assert_allclose(on(ranks)[-1]["norms"], [np.sqrt([1 / 3, 1, 4 / 3])] * 2, 1e-12)


def test_adaptive_steps_are_the_same_on_three_ranks(on):
    (steps, fields), (serial_steps, serial_fields) = on(3)[0]["adaptive"], on(1)[0]["adaptive"]
    assert steps == serial_steps
    assert distance(fields, serial_fields) < 1e-7


@pytest.mark.parametrize("ranks", [1, 2])
def test_cells_keep_sign_and_mass_in_a_gmsh_ball(on, ranks):
    ball = on(ranks)[0]["ball"]
    assert ball["extra diffusion"] > 0.05
    assert ball["least value"] >= 0
    assert ball["mass drift"] <= 1e-12
    assert ball["last peak"] > ball["first peak"]
    assert ball["last peak"] == pytest.approx(on(1)[0]["ball"]["last peak"], rel=1e-9)


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_harmonic_decays_on_the_sphere_at_its_exact_rate(on, ranks):
    assert on(ranks)[0]["sphere"]["rate"] == pytest.approx(6, rel=0.01)
