"""Smooth noise has the statistics that it promises, and is the same on every mesh."""

import json
from pathlib import Path

import numpy as np
import pytest
from dolfinx import mesh
from launch import python
from problems import WORLD

import chemotaxis_fenicsx as cf


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_it_has_mean_zero_variance_one_and_a_gaussian_correlation(dimension):
    noise, side = cf.smooth_noise(0.5, seed=3), 0.5 * 2e5 ** (1 / dimension)
    x = np.zeros((3, 40_000))
    x[:dimension] = np.random.default_rng(0).uniform(-side / 2, side / 2, (dimension, 40_000))
    values = noise(x)
    assert (values.mean(), values.var()) == pytest.approx((0, 1), abs=0.05)
    for distance in (0.25, 0.5, 1.0, 2.5):
        moved = noise(x + np.array([[distance], [0], [0]]))
        assert np.mean(values * moved) == pytest.approx(np.exp(-2 * distance**2), abs=0.05)
    assert abs(np.mean(values * cf.smooth_noise(0.5, seed=4)(x))) < 0.05


def test_a_value_does_not_depend_on_the_other_points():
    noise, x = cf.smooth_noise(0.1, seed=0), np.array([[0.3, 0.9, -4], [0, 0.2, 1], [0, 0, 0.5]])
    assert [noise(x[:, [n]])[0] for n in range(3)] == pytest.approx(noise(x), abs=1e-13)


def test_it_is_smooth_across_a_periodic_seam():
    noise, model = (
        cf.smooth_noise(0.13, seed=1),
        cf.Model({"u": cf.Field(diffusion=1, signed=True)}),
    )
    square = mesh.create_unit_square(WORLD, 24, 24)
    sim = cf.Simulation(
        square, model, initial={"u": lambda x: 2 * noise(x)}, periodic=["x"], degree=4
    )
    for y in (0.1, 0.5, 0.8):
        before, on, after = (sim.values_at([x, y])["u"] for x in (0.995, 0, 0.005))
        assert abs(before - 2 * on + after) < 0.02 < abs(on) + abs(after - before)


@pytest.mark.slow
def test_a_case_gives_the_function_of_python_on_any_mesh_and_any_ranks(chemotaxis):
    case = ("cosine", "--set", "initial.u=5 + smooth_noise(0.2)", "--set", "initial.seed=7")
    case += ("--set", "output.picture=false")
    case += ("--set", "output.probes.p=[0.25, 0.5]", "--set", "time.end=1e-12")
    assert not chemotaxis("run", *case, "--cells", 40, "--out", "a").err
    python("-m", "chemotaxis_fenicsx", "run", *case, "--cells", 12, "--out", "b", ranks=2)
    expected = 5 + cf.smooth_noise(0.2, seed=7)(np.array([[0.25], [0.5]]))[0]
    for name in "ab":
        found = json.loads(Path(name, "summary.json").read_text())["u_at_p"]
        assert found == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(
    ("assignment", "words"),
    [
        ("initial.u=5 + smooth_noise(x)", "must be a positive number"),
        ("initial.u=5 + smooth_noise(-1)", "must be a positive number"),
        ("initial.u=5 + smooth_noise(0,5)", "decimal"),
        ("initial.u=5 + smooth_noise", "its length"),
        ("initial.u=5 + smooth_noise(1e-9)", "too short"),
        ("model.sensitivity=smooth_noise(1)", "only stand in [initial]"),
    ],
)
def test_a_mistake_is_named(chemotaxis, assignment, words):
    assert words in chemotaxis("run", "cosine", "--cells", 4, "--set", assignment, status=2).err
