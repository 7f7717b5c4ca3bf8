"""Cases that are written as [fields.NAME]."""

import json
import re
import warnings
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest

from chemotaxis_fenicsx import InputError
from chemotaxis_fenicsx.cases.case import read_case
from chemotaxis_fenicsx.cases.setup import build_simulation

CASE = """
mesh = { shape = "interval", cells = 8 }
initial = { cells = "1 + x", food = 3 }
time = { end = 0.1, step = 0.1 }
output = { picture = false }
[fields.cells]
diffusion = 0.1
taxis.food = "1 / (1 + slope)"
[fields.food]
reaction = "-cells * food"
"""


@pytest.fixture
def build(tmp_path):
    def build(*overrides, text=CASE):
        (tmp_path / "dish.toml").write_text(text, encoding="utf-8")
        case = read_case(tmp_path / "dish.toml", "dish.toml", overrides)
        return build_simulation(case, MPI.COMM_SELF)

    return build


def nodal(sim, name):
    field = sim.fields[name]
    return field.function_space.tabulate_dof_coordinates().T, field.x.array


def test_each_key_reaches_the_equation(build):
    sim = build(
        "initial.cells=1",
        "parameters.u=1/2",
        "fields.cells.reaction=-u * cells",
        "fields.cells.source=10 * t",
        "fields.food.time_scale=2",
        "fields.debt={time_scale = 0, signed = true, reaction = '-cells - 4 * debt'}",
    )
    sim.step(0.1)
    cells = (1 + 0.1 * 1) / (1 + 0.1 * 0.5)  # One backward Euler step from a uniform state.
    for name, value in {"cells": cells, "food": 3 / (1 + 0.05 * cells), "debt": -cells / 4}.items():
        np.testing.assert_allclose(nodal(sim, name)[1], value, rtol=1e-8)


def test_slope_is_the_size_of_the_gradient_that_is_followed(build):
    """At rest, cells = exp(chi food / D), and chi is 1 / (1 + 3) here."""
    sim = build("mesh.cells=200", "initial.food=3 * x", "fields.food.reaction=0")
    sim.run(100, 10)
    x, cells = nodal(sim, "cells")
    np.testing.assert_allclose(np.polyfit(x[0], np.log(cells), 1)[0], 3 / 4 / 0.1, rtol=1e-2)


@pytest.mark.parametrize(("axis", "rate"), [("x", 0.1), ("y", 0.4)])
def test_nested_lists_are_a_matrix_of_diffusion(build, axis, rate):
    sim = build(
        "mesh.shape=rectangle",
        "mesh.cells=24",
        "fields.cells={diffusion = [[0.1, 0], [0, '2/5 + 0*t']]}",
        f"initial.cells=2 + cos(pi * {axis})",
        "solver.time_order=2",
    )
    sim.run(0.2, 0.01)
    x, cells = nodal(sim, "cells")
    height = np.polyfit(np.cos(np.pi * x["xy".index(axis)]), cells, 1)[0]
    assert height == pytest.approx(np.exp(-rate * np.pi**2 * 0.2), rel=1e-2)


def test_noise_differs_between_fields_and_ignores_the_order_of_the_initial_data(build):
    first = build("initial.cells=2 + noise", "initial.food=2 + noise")
    swapped = "{ food = '2 + noise', cells = '2 + noise' }"
    second = build(text=CASE.replace('{ cells = "1 + x", food = 3 }', swapped))
    assert (nodal(first, "cells")[1] == nodal(second, "cells")[1]).all()
    assert (nodal(first, "cells")[1] != nodal(first, "food")[1]).all()


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("fields.cells.difusion=1", '[fields.cells] has no key "difusion". Did you mean "diffusi'),
        ("fields.cells.growth=1", 'Did you mean "reaction"?'),
        ("fields.cells.sensitivity=1", 'Did you mean "taxis"?'),
        ("fields.cells.initial=1", "Write cells = ... in [initial]"),
        ("fields.cells.taxis=2", "as in taxis.food = 2"),
        ("fields.cells.taxis.fod=1", 'taxis names "fod", which is no field. Did you mean "food"?'),
        ("fields.food.reaction=-cels", '[fields.food] reaction = "-cels": "cels" has no meaning'),
        ("fields.food.reaction=-cels", 'Did you mean "cells"?'),
        ("fields.food.reaction=slope", "Only a coefficient in the taxis"),
        ("fields.food.reaction=[1]", "[fields.food] reaction is [1]. It must be a number"),
        ("fields.food.source=cells", '[fields.food] source depends on "cells"'),
        ("fields.food.diffusion=-1", 'diffusion of "food" is -1'),
        ("fields.food.diffusion=[1, 2]", '"food" must be a scalar, or a square matrix'),
        ("fields.food.signed=yes", "[fields.food] signed is 'yes'. It must be true or false"),
        ("fields.oxygen.diffusion=1", "[initial] needs oxygen"),
        ("fields.diffusion=1", "Give each field a table of its own"),
        *[(f"fields.{n}.diffusion=1", f'"{n}" already has a meaning') for n in ("t", "seed", "ln")],
        ("parameters.food=1", '"food" names both a field and a parameter'),
        ("initial.cels=1", '[initial] has no key "cels". Did you mean "cells"?'),
        ("initial.food=cells", "Only a coefficient may use a field"),
        ("initial.food=x - 1", '"food" is -1 at (0)'),
        ("model.growth=1", "both [model] and [fields]"),
        ("time.taxis=1", "It belongs in [fields.NAME]"),
    ],
)
def test_a_mistake_names_the_field_and_the_cause(build, setting, message):
    with pytest.raises(InputError, match=rf"^dish\.toml: .*{re.escape(message)}"):
        build(setting)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (["parameters.D=5"], 'write diffusion = "D" in [fields.NAME]'),
        (["parameters.chi=5"], 'write taxis.OTHER = "chi" in [fields.NAME]'),
        (["fields.cells.diffusion=1 + y"], "[fields.cells] uses y, but the mesh has only x"),
        (["fields.food.time_scale=0", "fields.food.source=1"], "[initial] food is replaced"),
        (["initial.cells=exp(-1e5 * (x - 0.5)^2)"], "narrower than the cells"),
    ],
)
def test_what_has_no_effect_gets_a_notice(build, settings, message):
    with warnings.catch_warnings(record=True, action="always") as caught:
        build(*settings)
    (notice,) = caught
    assert message in str(notice.message)


def test_a_saved_case_repeats_the_run_and_resumes_it(chemotaxis):
    Path("dish.toml").write_text(CASE)
    change, longer = ("--set", "fields.cells.diffusion=0.2 * food"), ("--set", "time.end=0.3")
    chemotaxis("run", "dish.toml", "--out", "whole", *change, *longer)
    chemotaxis("run", "dish.toml", "--out", "part", *change)
    chemotaxis("run", "whole/case.toml", "--out", "again")
    assert "from t = 0.1" in chemotaxis("run", "part/case.toml", "--resume", *longer).out
    assert Path("again/diagnostics.csv").read_text() == Path("whole/diagnostics.csv").read_text()
    whole, part = (json.loads(Path(n, "summary.json").read_text()) for n in ("whole", "part"))
    assert part["food_mass"] == pytest.approx(whole["food_mass"], rel=1e-9)
    refusal = chemotaxis("run", "dish.toml", "--out", "part", "--resume", *longer, status=2)
    assert "another model" in refusal.err
