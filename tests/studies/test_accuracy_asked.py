"""A run that is asked for an accuracy reaches it, or says that it has not."""

import json
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest
import ufl
from dolfinx import fem, io, mesh
from launch import COMMAND, LIMIT, ROOT, python, started
from problems import WORLD

import chemotaxis_fenicsx as cf
from benchmarks import known
from benchmarks.estimated_runs import Trial
from chemotaxis_fenicsx.simulation import solution_of

QUIET = ("--set", "output.picture=false", "--set", "output.every=1000")
PURSUIT = ("run", known.case_file("pursuit"), "--accuracy", 1e-3, *QUIET)


def summary(folder):
    return json.loads(Path(folder, "summary.json").read_text())


@pytest.mark.parametrize("name", ["pursuit", "step", "narrow_source", "plateaus", "cosine"])
def test_the_true_error_is_within_the_accuracy(name, tmp_path):
    run = Trial(name, tmp_path).run("solver.accuracy=0.002", "output.every=1000")
    assert run["accuracy_reached"] and max(run["true"]) <= 0.002 >= run["estimated_error"]


def test_a_run_that_misses_with_its_frames_is_made_again(tmp_path):
    run = Trial("wake", tmp_path).run("solver.accuracy=0.001")
    assert json.loads((tmp_path / "out/accuracy.json").read_text())["tightened"]
    assert run["accuracy_reached"] and max(run["true"]) <= 0.001


def test_the_saved_case_gives_the_same_result_with_no_search(chemotaxis):
    assert "is estimated at" in chemotaxis(*PURSUIT, "--out", "a").out
    assert "Looking for" not in chemotaxis("run", "a/case.toml", "--out", "b").out
    assert summary("b")["p_mass"] == pytest.approx(summary("a")["p_mass"], rel=1e-12)


def heat(cells=3, **keywords):
    """One mode decays. The diffusion is a Function on the given mesh."""
    square = mesh.create_unit_square(WORLD, cells, cells)
    spread = fem.Function(fem.functionspace(square, ("DG", 0)))
    spread.x.array[:] = 0.1
    initial = {"u": lambda x: 1 + np.cos(3 * np.pi * x[0]) * np.cos(np.pi * x[1])}
    model = cf.Model({"u": cf.Field(diffusion=spread)})
    sim = cf.solve(square, model, initial=initial, t_end=0.1, progress=False, **keywords)
    x = ufl.SpatialCoordinate(sim.mesh)
    exact = 1 + np.exp(-0.1 * np.pi**2) * ufl.cos(3 * np.pi * x[0]) * ufl.cos(np.pi * x[1])
    return sim, cf.error_norms(sim.fields["u"], exact).l2


@pytest.mark.parametrize("kept", [{}, {"scheme": "afc"}, {"degree": 2}, {"adapt": True}])
def test_solve_refines_the_given_mesh_and_keeps_the_settings(kept):
    sim, error = heat(accuracy=3e-3, **kept)
    assert sim.accuracy_reached and error <= 3e-3 and sim.t == 0.1
    assert all(getattr(sim.settings, key) == value or key == "adapt" for key, value in kept.items())
    assert "error of the mesh's shape" in sim.accuracy_message
    sim.step(0.01)
    assert sim.estimated_error is None


def test_observers_see_one_run():
    times = []
    sim, error = heat(observers=[cf.Observer(lambda sim: times.append(sim.t), every=0.05)])
    assert times == [0, 0.05, 0.1] and sim.accuracy_reached and error < 0.01


def test_a_limit_on_the_nodes_keeps_the_best_result_and_claims_nothing():
    with pytest.warns(cf.AccuracyWarning, match="not reached.*max_nodes = 700"):
        sim, error = heat(accuracy=1e-7, max_nodes=700)
    assert sim.accuracy_reached is False and 1e-7 < error < sim.estimated_error < 0.1


@pytest.mark.slow
def test_chaos_is_accurate_until_a_time(monkeypatch):
    from scipy.integrate import solve_ivp

    monkeypatch.setattr("chemotaxis_fenicsx.studies.accuracy.ladder.PATIENCE", 3e6)
    rates = {
        "a": lambda a, b, c: 10 * (b - a),
        "b": lambda a, b, c: a * (28 - c) - b,
        "c": lambda a, b, c: a * b - 8 / 3 * c,
    }
    model = cf.Model({name: cf.Field(reaction=rate, signed=True) for name, rate in rates.items()})
    line, start = mesh.create_unit_interval(WORLD, 1), {"a": -8.0, "b": 8.0, "c": 27.0}
    with pytest.warns(cf.AccuracyWarning, match="do not fall steadily.*holds up to t = "):
        sim = cf.solve(line, model, initial=start, t_end=24, progress=False)
    until = sim.accurate_until
    assert not sim.accuracy_reached and 0 < until < 24
    truth = solve_ivp(
        lambda _, w: [f(*w) for f in rates.values()],
        (0, until),
        [*start.values()],
        rtol=1e-11,
        atol=0,
    )
    again = cf.Simulation(line, model, initial=start, degree=2, time_order=4)
    again.run(until, rtol=solution_of(sim).limits.rtol)
    assert [*again.values_at([0.5]).values()] == pytest.approx(truth.y[:, -1], rel=0.01)


def test_for_a_collapse_the_accuracy_is_that_of_the_blow_up_time():
    # u' = u^2 from u = 2 blows up at t = 1/2.
    model = cf.Model({"u": cf.Field(diffusion=1, reaction=lambda u: u**2)})
    line = mesh.create_unit_interval(WORLD, 200)
    sim = cf.solve(line, model, initial={"u": 2}, t_end=1, progress=False)
    assert sim.accuracy_reached and "blow-up time" in sim.accuracy_message
    assert abs(sim.t / 0.5 - 1) <= sim.estimated_error <= 0.01


@pytest.mark.slow
def test_an_interrupted_search_goes_on_on_other_ranks(chemotaxis):
    front = ("run", known.case_file("front"), "--accuracy", 1e-3, *QUIET, "--out", "out")
    with started(*COMMAND, *front) as process:
        while "from the last" not in process.stdout.readline():
            assert process.poll() is None
        process.send_signal(signal.SIGINT)
        out, _ = process.communicate(timeout=LIMIT)
    assert process.returncode == 130 and "--resume" in out
    before = json.loads(Path("out/accuracy.json").read_text())["distances"]
    python(*COMMAND, *front, "--resume", ranks=2)
    assert before.items() < json.loads(Path("out/accuracy.json").read_text())["distances"].items()
    assert summary("out")["accuracy_reached"]
    assert summary("out")["u_mass"] == pytest.approx(73.04, rel=1e-3)
    err = chemotaxis(*front, "--resume", "--set", "time.end=41", status=2).err
    assert "no search for this accuracy of this case" in err and summary("out")["t"] == 40


def test_a_search_is_not_resumed_once_the_arrays_of_its_mesh_have_changed(chemotaxis):
    def save(length):
        with io.XDMFFile(WORLD, "line.xdmf", "w") as file:
            file.write_mesh(mesh.create_rectangle(WORLD, [[0, 0], [length, 1]], [2, 2]))

    save(1)
    case = 'mesh.file = "line.xdmf"\nfields.u.diffusion = 1\ninitial.u = 1\ntime.end = 1\n'
    Path("a.toml").write_text(case)
    chemotaxis(*(run := ("run", "a.toml", "--accuracy", 0.1, *QUIET, "--out", "out")))
    save(2)
    assert "no search for this accuracy" in chemotaxis(*run, "--resume", status=2).err


def test_a_stored_search_goes_on(chemotaxis):
    shutil.copytree(ROOT / "tests/studies/accuracy_v1", "out")
    before = json.loads(Path("out/accuracy.json").read_text())
    chemotaxis("run", "out/case.toml", "--out", "out", "--resume")
    after = json.loads(Path("out/accuracy.json").read_text())
    assert before["runs"] and before["runs"].items() <= after["runs"].items()
    assert summary("out")["accuracy_reached"]


def test_a_sweep_reaches_the_accuracy_in_each_run(chemotaxis):
    vary, quiet = {"solver.accuracy": [0.01, 1e-4]}, {"output.every": 1000}
    rows = cf.sweep(
        known.case_file("pursuit"), vary, "out", overrides=quiet, jobs=1, progress=False
    )
    errors = [summary(f"out/run-00{n}")["estimated_error"] for n in (1, 2)]
    assert len(rows) == 2 and errors[1] <= 1e-4 and errors[0] <= 0.01


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("cosine", "--accuracy", 5), "0.01 stands for 1%"),
        (("cosine", "--accuracy", "1%"), "It must be a number"),
        (("stripes", "--accuracy", 0.01), "Use smooth_noise"),
        (("cosine", "--accuracy", 0.01, "--set", "initial.u=-1"), "negative"),
    ],
)
def test_a_mistake_is_refused_before_anything_is_written(chemotaxis, arguments, words):
    assert words in chemotaxis("run", *arguments, status=2).err
    assert not Path("results").exists()


def test_solve_refuses_noise_and_steps():
    line, model = mesh.create_unit_interval(WORLD, 4), cf.KellerSegel()
    with pytest.raises(cf.InputError, match="smooth_noise"):
        cf.solve(line, model, initial={"u": cf.perturbed(1, 0.1, seed=0), "c": 0}, t_end=1)
    with pytest.raises(cf.InputError, match="takes no dt"):
        cf.solve(line, model, initial={"u": 1, "c": 0}, t_end=1, dt=0.1)


@pytest.mark.slow
def test_solve_works_on_three_ranks():
    python("-m", "pytest", "-qx", __file__, "-k", "given_mesh or limit_on", ranks=3)
