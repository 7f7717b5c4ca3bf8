"""Fits to made-up measurements, whose right answer comes from a formula or from plain SciPy."""

import json
import shutil
import signal
import time
from pathlib import Path

import made_up
import numpy as np
import pandas
import pytest
from launch import COMMAND, kill, python, started
from published import line
from scipy import optimize, stats

import chemotaxis_fenicsx as cf
from chemotaxis_fenicsx.cases.bundled import bundled

# The field is a exp(-(k + dose) t) everywhere.
DECAY = """
[mesh]
shape = "interval"
cells = 2

[parameters]
a = 1
k = 0.1
dose = 0

[fields.u]
reaction = "-(k + dose)*u"

[initial]
u = "a"

[solver]
degree = 3

[fit]
measurements = "data.csv"
parameters = { a = [0.1, 100], k = [0.01, 10] }
"""
TIMES = np.linspace(0.25, 3, 12)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def noisy(values, sd, seed=0):
    return values + sd * np.random.default_rng(seed).normal(size=np.shape(values))


def fitted(text, table, *changes, out="fit", **keywords):
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    Path("case.toml").write_text(text)
    keywords = {"progress": False, "jobs": 1, "overwrite": True} | keywords
    return cf.fit("case.toml", out, measurements=table, **keywords)


def ends(found, name):
    return [found["parameters"][name][key] for key in ("value", "low", "high")]


def decay_table(seed=0):
    return {"t": TIMES, "u_mass": noisy(3 * np.exp(-0.7 * TIMES), 0.1, seed)}


def test_values_intervals_and_aic_are_those_of_the_exact_model():
    table, count = decay_table(), len(TIMES)

    def squares(k):
        """With the best a for this k."""
        shape = np.exp(-k * TIMES)
        return np.sum((table["u_mass"] - shape * (shape @ table["u_mass"]) / (shape @ shape)) ** 2)

    best = optimize.minimize_scalar(squares, bounds=(0.1, 2), method="bounded")
    level = best.fun * (1 + stats.f.ppf(0.95, 1, count - 2) / (count - 2))
    exact = [optimize.brentq(lambda k: squares(k) - level, best.x, end) for end in (0.1, 2)]
    found = fitted(DECAY, table)
    assert ends(found, "k") == pytest.approx([best.x, *exact], rel=3e-3)
    assert found["aic"] == pytest.approx(
        count * np.log(2 * np.pi * np.e * best.fun / count) + 6, abs=0.05
    )
    assert found["sd"]["u_mass"] == pytest.approx(np.sqrt(best.fun / count), rel=3e-3)
    assert found["starts_agree"] and found == json.loads(Path("fit/fit.json").read_text())
    summary = json.loads(Path("fit/best/summary.json").read_text())
    assert summary["u_mass"] == pytest.approx(ends(found, "a")[0] * np.exp(-3 * best.x), rel=0.01)


def test_lognormal_noise_with_a_given_sd_is_a_straight_line_in_logarithms():
    logs = noisy(np.log(3) - 0.7 * TIMES, 0.1)
    table = pandas.DataFrame({"time": TIMES, "observableId": "u_max", "measurement": np.exp(logs)})
    found = fitted(DECAY + 'noise = "lognormal"', table.assign(sd=0.1))
    slope, error = -np.polyfit(TIMES, logs, 1)[0], 0.1 / np.std(TIMES) / len(TIMES) ** 0.5
    assert ends(found, "k") == pytest.approx(slope + 1.96 * error * np.array([0, -1, 1]), rel=3e-3)


@pytest.mark.slow
def test_conditions_and_observables_have_their_own_runs_and_their_own_noise():
    t, dose = np.tile(TIMES, 3), np.repeat([0, 0.5, 1], len(TIMES))
    truth = 3 * np.exp(-(0.7 + 0.4 * dose) * t)
    table = {"t": t, "dose": dose, "x": 0.5 + 0 * t, "u": noisy(truth, 0.01)}
    table["light"] = noisy(2 * truth, 0.5, 1)
    changes = [
        ("dose)*u", "kill*dose)*u"),
        ("dose = 0", "dose = 0\nkill = 1"),
        (" }", ", kill = [-1, 5] }"),
    ]
    found = fitted(DECAY + 'observables.light = "2*u_mass"', table, *changes, starts=1)
    noise = {"u": table["u"] - truth, "light": table["light"] - 2 * truth}
    assert found["sd"] == pytest.approx(
        {k: np.mean(v**2) ** 0.5 for k, v in noise.items()}, rel=0.1
    )
    assert ends(found, "kill")[1] < 0.4 < ends(found, "kill")[2] < 0.42
    assert found["conditions"] == [{"dose": 0}, {"dose": 0.5}, {"dose": 1}]
    assert "dose = 1.0" in Path("fit/best-3/case.toml").read_text()


def test_a_value_beyond_its_bound_is_at_the_bound():
    found = fitted(DECAY, decay_table(), ("[0.01, 10]", "[0.01, 0.6]"))["parameters"]
    assert (found["k"]["value"], found["k"]["high"], found["k"]["verdict"]) == (
        0.6,
        None,
        "at_bound",
    )
    assert found["a"]["verdict"] == "determined"


def test_a_bound_of_zero_may_end_the_interval_of_another_parameter():
    changes = ("k = [0.01, 10]", "k = [0, 10]"), ("k = 0.1", "k = 1")
    values = noisy(3 * np.exp(-0.02 * TIMES), 0.1, 3)
    found = fitted(DECAY, {"t": TIMES, "u_mass": values, "sd": 0.1 + 0 * TIMES}, *changes, starts=1)

    def deviance(a, rates=np.linspace(0, 0.2, 2001)[:, None]):  # noqa: B008
        return (((a * np.exp(-rates * TIMES) - values) / 0.1) ** 2).sum(axis=1).min()

    best = optimize.minimize_scalar(deviance, bounds=(2, 4))
    low = optimize.brentq(lambda a: deviance(a) - best.fun - 3.841, 2, best.x)
    assert found["parameters"]["a"]["low"] == pytest.approx(low, abs=2e-3)


def test_an_observable_with_few_rows_has_students_interval():
    times = np.linspace(0.1, 3, 50)
    tables = [{"t": times, "u_mass": noisy(3 * np.exp(-0.7 * times), 0.01)}]
    tables.append({"t": [1, 2, 3], "light": [1.9, 2, 2.1]})
    changes = ("dose = 0", "dose = 0\nb = 1"), (" }", ", b = [-5, 5] }")
    found = fitted(DECAY + 'observables.light = "b"', tables, *changes, starts=1)
    assert ends(found, "b")[1:] == pytest.approx(
        stats.t.interval(0.95, 2, 2, 0.1 / 3**0.5), abs=4e-3
    )


def test_steps_that_the_measurements_cut_short_are_refined_too():
    times = np.array([1, 2, 3, 4])
    table = {"t": times, "u_mass": 3 * np.exp(-0.9 * times), "sd": [0.02] * 4}
    found = fitted(DECAY, table, ("degree = 3", "time_order = 2\n[time]\nstep = 2"), starts=1)
    assert ends(found, "k")[0] == pytest.approx(0.9, abs=3e-3)


def test_precise_data_get_a_discretisation_that_is_as_precise():
    table = {"t": TIMES, "u_mass": noisy(3 * np.exp(-0.7 * TIMES), 1e-4), "sd": 1e-4 + 0 * TIMES}
    _, low, high = ends(fitted(DECAY, table, starts=1), "k")
    assert low < 0.7 < high < 0.7002


def test_a_parameter_that_acts_only_through_the_nodes_gets_a_warning():
    table = {"t": TIMES, "u_mass": noisy(0.43 + 0 * TIMES, 0.01)}
    changes = (
        ('u = "a"', 'u = "x < a"'),
        ("a = 1", "a = 0.3"),
        ("k = 0.1", "k = 0"),
        ("cells = 2", "cells = 30"),
    )
    with pytest.warns(cf.AccuracyWarning, match="changes with a only in steps"):
        fitted(DECAY, table, *changes, ("[0.1, 100], k = [0.01, 10]", "[0.1, 0.9]"), starts=1)


@pytest.mark.slow
def test_places_are_held_against_the_domain_of_their_condition_or_of_the_fitted_model():
    length = ("cells = 2", 'cells = 2\nupper = "L"'), ("dose = 0", "dose = 0\nL = 1.5")
    table = {"t": [1, 2, 3], "L": [1, 2, 2], "x": [0.9, 1.9, 1], "u": [1.5, 0.75, 0.37]}
    assert fitted(DECAY, table, *length, starts=1, profiles=False)["rows"] == 3
    with pytest.raises(cf.InputError, match=r"line 2 at \(1.4\) is outside"):
        fitted(DECAY, table | {"x": [1.4, 1, 1]}, *length)
    growth = ("cells = 2", 'cells = 2\ngrowth = "exp(k*t)"'), ("-(k + dose)*u", "-dose*u")
    table = {"t": TIMES, "x": 0.9 * np.exp(0.7 * TIMES), "u": decay_table()["u_mass"]}
    assert not fitted(DECAY, table, *growth, starts=1, profiles=False)["warnings"]
    with pytest.warns(cf.AccuracyWarning, match="In the fitted model.* is outside the mesh"):
        fitted(DECAY, table | {"x": 2 * table["x"]}, *growth, starts=1, profiles=False)


SIGNAL = """
[mesh]
shape = "interval"
cells = 10
[parameters]
chi = 1
alpha = 1
[model]
cell_diffusion = 0.1
sensitivity = "chi"
signal_production = "alpha"
[initial]
u = "1 + 0.3*cos(pi*x)"
c = 0
[solver]
degree = 3
[fit]
parameters = { chi = [0.1, 10], alpha = [0.1, 10] }
"""


def test_sensitivity_and_production_are_undetermined_and_named_as_a_pair():
    model = cf.KellerSegel(cell_diffusion=0.1, sensitivity=2, signal_production=1)
    sim, rows = cf.Simulation(line(200), model, lambda x: 1 + 0.3 * np.cos(np.pi * x[0]), 0), []
    for t in (0.3, 0.6):
        sim.run(t)
        rows += [(t, x, sim.values_at(x)["u"]) for x in np.linspace(0, 1, 15)]
    t, x, u = np.transpose(rows)
    found = fitted(SIGNAL, {"t": t, "x": x, "u": noisy(u, 0.02)})
    for each in found["parameters"].values():
        assert (each["verdict"], each["low"], each["high"]) == ("undetermined", None, None)
    assert found["pairs"] == [["chi", "alpha"]] and found["starts_agree"]
    assert "chi and alpha trade against each other" in found["remarks"][0]
    assert ends(found, "chi")[0] * ends(found, "alpha")[0] == pytest.approx(2, rel=0.05)


@pytest.mark.slow
def test_starts_that_disagree_are_reported_and_the_better_one_wins():
    table = {"t": TIMES, "u_mass": noisy(3 + np.sin(4 * TIMES), 0.05)}
    changes = [
        ('reaction = "-(k + dose)*u"', 'source = "k*cos(k*t)"'),
        ("k = 0.1", "k = 0.7"),
        ("[0.01, 10]", "[0.3, 10]"),
        ("[solver]", "[time]\nstep = 0.025\n[solver]"),
    ]
    with pytest.warns(cf.AccuracyWarning, match="The starts disagree"):
        found = fitted(DECAY, table, *changes, starts=4, profiles=False)
    assert not found["starts_agree"] and ends(found, "k") == [
        pytest.approx(4, rel=0.01),
        None,
        None,
    ]


def test_a_run_that_fails_costs_one_trial():
    """From most values of k the field blows up before the end."""
    table = {"t": TIMES, "u_mass": noisy(1 / (1 - 0.25 * TIMES), 0.02)}
    changes = [("-(k + dose)*u", "k*u^2"), ("a = [0.1, 100], ", "")]
    found = fitted(DECAY, table, *changes, starts=2)
    assert found["failed_runs"] and ends(found, "k")[1] < 0.25 < ends(found, "k")[2]
    with pytest.raises(cf.SolverError, match="could not be run from any start"):
        fitted(DECAY, table, *changes, ("k = 0.1", "k = 5"), starts=1)


SENSING = """
[mesh]
shape = "interval"
cells = 20
periodic = ["x"]
[parameters]
reach = 0.1
first = 0.4
amount = 2
[nonlocal.w]
of = "u"
radius = "reach"
[fields.u]
reaction = "-u"
[initial]
u = 0
[[events]]
at = "first"
set.u = "amount*(1 + cos(2*pi*x))"
[solver]
degree = 3
[fit]
parameters = { reach = [0.06, 0.4], first = [0.1, 0.9], amount = [0.1, 10] }
observables.seen = "w/amount"
"""


def test_parameters_of_kernels_and_events_are_fitted():
    t, x = (grid.ravel() for grid in np.meshgrid([1, 1.5], np.linspace(0, 1, 9)))
    left, wave = np.exp(0.6 - t), np.cos(2 * np.pi * x)
    table = {"t": t, "x": x, "u": noisy(1.5 * left * (1 + wave), 1e-3)}
    table["seen"] = noisy(left * (0.4 + np.sin(0.4 * np.pi) / np.pi * wave), 1e-3, 1)
    found = fitted(SENSING, table, starts=1, profiles=False)["parameters"]
    assert [each["value"] for each in found.values()] == pytest.approx([0.2, 0.6, 1.5], rel=0.03)


def wound_by_scipy():
    t, x, _, values = np.loadtxt(
        bundled()["wound"].with_suffix(".csv"), delimiter=",", skiprows=2
    ).T

    def residuals(logs):
        places, rows = made_up.wound(*np.exp(logs), times := np.unique(t), cells=400)
        return [
            np.interp(at, places, rows[times == when][0]) for when, at in zip(t, x, strict=True)
        ] - values

    return np.exp(optimize.least_squares(residuals, np.log([500, 0.04]), diff_step=1e-4).x)


@pytest.mark.slow
def test_the_mesh_does_not_decide_the_answer():
    coarse = {"mesh.cells": 20, "solver.degree": 1, "time.step": 6}
    options = {"starts": 1, "profiles": False, "progress": False, "jobs": 1}
    found = cf.fit("wound", "coarse", overrides=coarse, **options)
    assert [each["value"] for each in found["parameters"].values()] == pytest.approx(
        wound_by_scipy(), rel=6e-3
    )
    assert any("refined the mesh and the steps" in line for line in found["remarks"])
    with pytest.warns(cf.AccuracyWarning, match="still move the parameters"):
        cf.fit("wound", "small", overrides=coarse | {"solver.max_nodes": 50}, **options)


def test_a_run_starts_from_the_mean_of_the_earliest_rows():
    """The table is a hat, which decays where it stands."""
    x, t = np.tile([0, 0.5, 1], 6), np.repeat([2, 2, 3, 3, 4, 4], 3)
    u = np.tile([1, 3, 2], 6) * np.exp(-0.7 * (t - 2)) + np.tile([0.02] * 3 + [-0.02] * 3, 3)
    changes = [('u = "a"', ""), ("a = [0.1, 100], ", "")]
    found = fitted(DECAY + "start_from_data = true", {"t": t, "x": x, "u": u}, *changes)
    assert found["rows"] == 12 and ends(found, "k")[0] == pytest.approx(0.7, rel=2e-3)
    shutil.move("fit/best", "moved")
    assert cf.check("moved")["fields"]["u"]["mass"] == pytest.approx(2.25 * np.exp(-1.4), rel=3e-3)


def test_a_run_starts_from_places_in_a_plane():
    x, y, t = (grid.ravel() for grid in np.meshgrid([0, 0.5, 1], [0, 1], [0, 1]))
    table = {"t": t, "x": x, "y": y, "u": (1 + x + 2 * y) * np.exp(-0.7 * t)}
    changes = [("a = [0.1, 100], ", ""), ("interval", "rectangle")]
    found = fitted(DECAY + "start_from_data = true", table, *changes, profiles=False)
    assert ends(found, "k")[0] == pytest.approx(0.7, rel=5e-3)


@pytest.mark.slow
def test_pictures_of_an_aggregation_give_its_diffusion_and_its_sensitivity(chemotaxis):
    made_up.aggregation_pictures(".")
    found = fitted(made_up.AGGREGATION, None)
    assert ends(found, "D")[1] < 0.15 < ends(found, "D")[2] < 0.16
    assert ends(found, "chi")[1] < 0.8 < ends(found, "chi")[2] < 0.85
    assert found["runs"] - found["runs_by_stage"]["profiles"] <= 60
    assert "fit.png" in chemotaxis("plot", "fit").out


@pytest.mark.slow
def test_the_intervals_hold_the_true_value_as_often_as_they_say():
    hits = np.zeros(2, dtype=int)
    for seed in range(100):
        found = fitted(DECAY, decay_table(seed), starts=1)
        hits += [
            ends(found, n)[1] < truth < ends(found, n)[2] for n, truth in (("a", 3), ("k", 0.7))
        ]
    print(hits)
    assert ((hits >= 88) & (hits <= 99)).all()


@pytest.mark.slow
def test_workers_ranks_and_fits_that_were_stopped_give_the_same(chemotaxis):
    pandas.DataFrame(decay_table()).to_csv("data.csv", index=False)
    alone = fitted(DECAY, None)
    python(*COMMAND, "fit", "case.toml", "--out", "ranks", ranks=3)
    command = (*COMMAND, "fit", "case.toml", "--out", "stopped", "--jobs", 2, "--resume")
    for runs, is_killed in ((4, False), (12, True)):
        with started(*command) as process:
            while len([*Path("stopped").glob("*/*.npz")]) < runs and process.poll() is None:
                time.sleep(0.005)
            kill(process) if is_killed else process.send_signal(signal.SIGINT)
            out, _ = process.communicate(timeout=100)
            assert is_killed or (process.returncode == 130 and "--resume" in out)
    assert "another case" in chemotaxis(*command[2:], "--cells", 3, status=2).err
    chemotaxis(*command[2:6], "--jobs", 1, "--resume")
    for name in ("ranks", "stopped"):
        assert json.loads(Path(name, "fit.json").read_text()) == alone
    assert "already holds a fit" in chemotaxis(*command[2:6], status=2).err


def test_a_fit_of_format_1_is_drawn_and_reported(chemotaxis):
    """Never regenerate the folder."""
    shutil.copytree(Path(__file__).with_name("fit_v1"), "old")
    assert chemotaxis("plot", "old", "--dpi", 60).out.split() == [
        f"old/{name}.png" for name in ("fit", "residuals", "profiles")
    ]
    chemotaxis("report", "old")
    page = Path("old/report.html").read_text()
    assert page.count("<img") == 3 and page.count(">Determined<") == 2 and "<math" in page
