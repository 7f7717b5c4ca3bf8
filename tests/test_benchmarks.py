"""The benchmark's references, error norms and peers. Nothing here is timed."""

from dataclasses import replace

import numpy as np
import pytest
from dolfinx import fem

from benchmarks import spectral
from benchmarks.cache import cached
from benchmarks.crossing import time_to
from benchmarks.dolfinx_peers import explicit_drift, newton
from benchmarks.ladders import OURS, PEERS
from benchmarks.norms import relative_errors
from benchmarks.ours import solve
from benchmarks.problems import COLLAPSE, COSINE, CUBE, PATTERN, PROBLEMS, WIDE
from benchmarks.stopwatch import Stopwatch

# It has growth, coefficients other than 1 and a side other than 1, and is still smooth.
EARLY_PATTERN = replace(PATTERN, end=0.5)


@pytest.fixture(scope="module")
def early_pattern():
    return spectral.solve(EARLY_PATTERN, 40, 50)


def test_the_cosine_reference_matches_another_spectral_solver():
    u = spectral.solve(COSINE, *COSINE.resolution)
    found = u(np.array([[0, 0.5, 0.25], [0, 0.5, 0.75]]))
    np.testing.assert_allclose(found, [8.467121075, 1.781701765, 0.933762921], rtol=0, atol=2e-8)


def test_the_pattern_reference_matches_another_spectral_solver():
    u = spectral.solve(PATTERN, 112, 120)
    assert u.norm == pytest.approx(6.4144, abs=2e-4)
    found = u(np.array([[0, 4, 2, 8], [0, 4, 6, 0]]))
    np.testing.assert_allclose(found, [1.254, 1.364, 1.115, 0.2751], rtol=1e-3)


def test_the_reference_in_three_dimensions_matches_another_spectral_solver():
    u = spectral.solve(CUBE, 28, 40)
    assert u.norm == pytest.approx(7.5826, rel=1e-4)
    found = u(np.array([[0, 2, 4], [0, 2, 0], [0, 2, 0]]))
    np.testing.assert_allclose(found, [6.83, 0.67536, 2.1449], rtol=5e-3)


def test_the_wide_pattern_has_the_error_of_its_mirrored_copies(early_pattern):
    wide = spectral.Series(replace(WIDE, end=0.5), early_pattern.amplitudes)
    errors = [
        relative_errors(explicit_drift(u.problem, Stopwatch(), n, 10, 2, rtol=rtol), u)[0]
        for u, n, rtol in ((early_pattern, 8, 0), (wide, 32, 1e-4))
    ]
    assert errors[1] == pytest.approx(errors[0], rel=0.2)


def test_the_collapse_reference_matches_another_spectral_solver():
    u = spectral.solve(COLLAPSE, 160, 40)
    assert u.norm == pytest.approx(661.1757, rel=1e-5)
    assert u(np.zeros((2, 1))) == pytest.approx(38117.78, rel=1e-3)


@pytest.mark.parametrize("degree", [1, 2, 3, 4])
def test_the_error_of_a_finite_element_function_is_the_exact_integral(degree):
    # With s = x + 1/2 in [0, 1], the truth is cos(pi s) and u is s^degree.
    truth = spectral.Series(COLLAPSE, np.array([[0.0, 0.0], [1.0, 0.0]]))
    u = fem.Function(fem.functionspace(COLLAPSE.simplices(6), ("Lagrange", degree)))
    u.interpolate(lambda x: (x[0] + 0.5) ** degree)
    a, b = np.pi**-2, np.pi**-4
    product = {1: -2 * a, 2: -2 * a, 3: 12 * b - 3 * a, 4: 24 * b - 4 * a}[degree]
    square = 1 / (2 * degree + 1)
    expected = np.sqrt(2 * (square - 2 * product + 0.5)), np.sqrt(2 * square) - 1
    assert relative_errors(u, truth) == pytest.approx(expected, rel=1e-8)


def test_the_error_of_cell_values_is_that_of_their_bilinear_interpolant():
    # In s = x / 8, u is -1 up to 1/4, 1 from 3/4, and linear between. The truth is cos(pi s).
    truth = spectral.Series(PATTERN, np.array([[0.0, 0.0], [1.0, 0.0]]))
    square, product = 2 / 3, -4 * np.sqrt(2) / np.pi**2
    expected = np.sqrt(2 * (square - 2 * product + 0.5)), np.sqrt(2 * square) - 1
    found = relative_errors(np.array([[-1.0, -1.0], [1.0, 1.0]]), truth)
    assert found == pytest.approx(expected, rel=1e-4)


def _order(code, truth, coarse, fine, **settings):
    errors = [
        relative_errors(code(truth.problem, Stopwatch(), cells, steps=steps, **settings), truth)[0]
        for cells, steps in (coarse, fine)
    ]
    return np.log2(errors[0] / errors[1])


@pytest.mark.parametrize("degree", [1, 2, 3, 4])
def test_the_explicit_peer_has_the_order_of_its_elements(early_pattern, degree):
    found = _order(explicit_drift, early_pattern, (12, 40), (24, 40), degree=degree, order=4)
    assert found > degree + 0.5


@pytest.mark.parametrize("order", [2, 3, 4])
def test_the_explicit_peer_has_its_order_in_time(order):
    ends = [explicit_drift(EARLY_PATTERN, Stopwatch(), 6, n, 4, order) for n in (80, 160, 320)]
    coarse, fine = np.linalg.norm(np.diff([u.x.array for u in ends], axis=0), axis=1)
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.3)


def test_the_newton_peer_has_second_order(early_pattern):
    assert _order(newton, early_pattern, (16, 4), (32, 8), degree=2, lag=3) > 1.7


def test_this_package_is_given_the_same_problem(early_pattern):
    assert _order(solve, early_pattern, (24, 8), (48, 16), time_order=2) > 1.5


def test_a_peer_is_stopped_at_its_limit():
    with pytest.raises(TimeoutError):
        explicit_drift(COSINE, Stopwatch(limit=0), 4, 10, degree=4)


def _runs(*pairs):
    return [{"settings": {}, "seconds": seconds, "error": error} for seconds, error in pairs]


def test_a_time_is_interpolated_between_the_runs_around_the_threshold():
    found = time_to(1e-3, _runs((0.1, 1e-1), (1, 1e-2), (100, 1e-4)))
    assert found.reached and found.seconds == pytest.approx(10)


def test_a_ladder_that_falls_short_gives_the_time_of_its_last_whole_run_as_a_bound():
    found = time_to(1e-3, _runs((1, 1e-1), (4, 1e-2), (20, None)))
    assert (found.seconds, found.reached) == (4, False)


def test_a_lucky_cancellation_in_one_number_does_not_count():
    runs = _runs((1, 1e-5), (2, 3e-3), (4, 8e-4), (8, 2e-4))
    found = time_to(1e-3, runs, one_number=True)
    assert (found.seconds, found.reached) == (4, True)
    assert not time_to(1e-3, runs[:1], one_number=True).reached


def test_every_ladder_has_a_problem_and_several_rungs():
    for ladder in OURS + PEERS:
        assert ladder.problem in PROBLEMS and len(ladder.rungs()) > 1


def test_an_interrupted_write_is_not_cached(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))

    def interrupted(path):
        path.write_text("half")
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        cached("file", interrupted)
    assert cached("file", lambda path: path.write_text("whole")).read_text() == "whole"
    assert cached("file", interrupted).read_text() == "whole"
