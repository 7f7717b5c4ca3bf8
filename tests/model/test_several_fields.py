import pickle

import numpy as np
import pytest
import several_fields
from launch import python
from problems import distance
from several_fields import EARLY, PROBLEMS, RUNS, band, outcome, random_model

import chemotaxis_fenicsx as cf


@pytest.fixture(scope="module")
def on_three_ranks(tmp_path_factory):
    path = tmp_path_factory.mktemp("ranks") / "found.pickle"
    python(several_fields.__file__, path, ranks=3)
    return pickle.loads(path.read_bytes())


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.slow
def test_a_published_problem_is_met_to_half_a_percent(name):
    np.testing.assert_allclose(*PROBLEMS[name](), rtol=0.005)


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.slow
def test_three_ranks_agree_on_it(name, on_three_ranks):
    np.testing.assert_allclose(on_three_ranks[name][0], EARLY[name]()[0], rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("name", RUNS)
@pytest.mark.slow
def test_three_ranks_match_one(name, on_three_ranks):
    found, expected = on_three_ranks[name], RUNS[name]()
    np.testing.assert_allclose(found["values"], expected["values"], rtol=0, atol=1e-8)
    assert found["drift"] <= 1e-12
    assert name == "by cell" or found["least"] >= 0


def test_the_band_is_of_second_order():
    runs = [band(False, cells, cells // 4) for cells in (96, 192, 384)]
    errors = [distance(np.array(found), np.array(exact)) for found, exact in runs]
    assert min(cf.observed_orders(errors, [4, 2, 1])) > 1.9


@pytest.mark.parametrize("seed", range(30))
def test_a_random_model_keeps_sign_and_budget(seed):
    found = outcome(*random_model(seed))
    assert found["least"] >= 0
    assert found["drift"] <= 1e-12
