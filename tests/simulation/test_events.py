"""Events against the exact solutions of uniform fields."""

import numpy as np
import pytest
import ufl
from published import finished, line

import chemotaxis_fenicsx as cf
from chemotaxis_fenicsx.results.table import read_table

DECAY = cf.Model({"u": cf.Field(diffusion=1, reaction=lambda u: -u), "v": cf.Field()})
DOSE = {"u": lambda u: u + 1}


def decaying(*events, u=0.0, **settings):
    return cf.Simulation(line(4), DECAY, {"u": u, "v": 2}, events=events, **settings)


@pytest.mark.parametrize("settings", [{}, {"degree": 3}, {"degree": 3, "stepping": "implicit"}])
@pytest.mark.parametrize("control", [{"rtol": 1e-7}, {"dt": 0.007}])
def test_doses_add_up(settings, control):
    events = cf.Event(DOSE, every=0.3), cf.Event(DOSE, at=[0, 0.45, 5])
    sim = finished(decaying(*events, **{"time_order": 2} | settings), 0.9, **control)
    assert sim.event_times == (0, 0.3, 0.45, 0.6, 0.9)
    exact = np.exp(np.array(sim.event_times) - 0.9).sum()
    assert sim.diagnostics()["mass_budget"] == pytest.approx(exact, rel=1e-4)


def test_all_values_see_the_state_before_and_a_step_is_divided():
    sim = decaying(cf.Event({"u": lambda v: v, "v": lambda u, t: u + t}, at=0.25))
    sim.step(1)
    assert sim.t == 1 and sim.values_at(0) == pytest.approx({"u": 2 / 1.75, "v": 0.25})


def test_an_elliptic_field_follows_an_event_at_once():
    model = cf.KellerSegel(signal_time_scale=0)
    sim = cf.Simulation(line(4), model, 1.0, events=[cf.Event(DOSE, at=1)])
    sim.run(1)
    assert sim.values_at(0)["c"] == pytest.approx(2)


@pytest.mark.parametrize("when", [lambda u_max: 0.5 - u_max, lambda row: row["u_max"] < 0.5])
def test_the_time_of_a_condition_is_as_good_as_rtol_allows(when):
    for rtol, allowed in ((1e-4, 1e-3), (1e-8, 1e-6)):
        sim = finished(decaying(cf.Event({"u": 1}, when=when), u=1, degree=3), 2, rtol=rtol)
        assert sim.event_times == pytest.approx(np.log([2, 4]), rel=allowed)


def test_a_condition_happens_only_as_it_turns_true_and_may_trigger_another():
    first = cf.Event({"v": lambda v: v + 1}, when=lambda u_max: 0.5 - u_max)
    second = cf.Event({"v": lambda v: 10 * v}, when=lambda v_max: v_max - 2.5)
    never = cf.Event({"v": 0}, when=lambda t: t + 1)
    with pytest.warns(
        cf.AccuracyWarning, match="Event 3 has a condition that holds from the start"
    ):
        sim = finished(decaying(first, second, never, u=1), 2)
    assert len(sim.event_times) == 1 and sim.values_at(0)["v"] == pytest.approx(30)


@pytest.mark.parametrize("stop", [0, 0.5, 0.6, np.log(4)])
def test_a_restart_neither_repeats_nor_skips_one_and_both_sides_are_recorded(stop, tmp_path):
    def run(end, resume):
        count = cf.Event({"v": lambda v: v + 1}, at=[0, 0.5, 1])
        sim = decaying(count, cf.Event({"u": 1}, when=lambda u_max: 0.5 - u_max), u=1)
        if resume:
            cf.load_checkpoint(tmp_path / "saved.h5", sim)
        table = cf.DiagnosticsFile(tmp_path / "rows.csv", resume=True, every=0.4)
        return sim.run(end, rtol=1e-7, observers=[table, cf.Checkpoint(tmp_path / "saved.h5")])

    run(stop, False)
    times = run(1.5, True).event_times
    assert times == pytest.approx([0, 0.5, np.log(2), 1, np.log(4)], rel=1e-4)
    rows = read_table(tmp_path / "rows.csv")
    for time, before in ((0, 2), (0.5, 3), (1, 4)):
        assert rows["v_max"][rows["t"] == time].tolist() == pytest.approx([before, before + 1])


def test_adapt_refines_for_a_dose_that_falls_between_the_nodes():
    spot = cf.Event({"u": lambda u, x: u + ufl.exp(-(((x[0] - 0.37) / 0.01) ** 2))}, at=0.1)
    sim = finished(decaying(spot, adapt=True, degree=2), 0.1)
    assert sim.diagnostics()["mass"] == pytest.approx(0.01 * np.pi**0.5, rel=1e-2)
    with pytest.warns(cf.AccuracyWarning, match="event 1 gives .* narrower than the cells"):
        decaying(spot).run(0.1)


@pytest.mark.parametrize("schedule", [{"at": 50}, {"when": lambda t: t - 50}])
def test_a_steady_state_waits_for_the_last_dose(schedule):
    sim = decaying(cf.Event(DOSE, **schedule), u=1)
    assert sim.run(1000, observers=[cf.SteadyState(1e-3)]).event_times == pytest.approx([50])


@pytest.mark.parametrize(
    ("events", "words"),
    [
        (
            [cf.Event(DOSE, at=9), cf.Event({"u": lambda u: u - 1}, at=1)],
            "Event 2 cannot happen at t = 1.*non-negative",
        ),
        ([cf.Event({"u": 0.5}, when=lambda u_max: 0.5 - u_max)], "Event 1 keeps triggering itself"),
        (
            [
                cf.Event({"u": 2}, when=lambda u_max: 0.5 - u_max),
                cf.Event({"u": 0}, when=lambda u_max: u_max - 1.5),
            ],
            "keeps triggering itself",
        ),
    ],
)
def test_an_event_that_cannot_happen_is_an_error_that_names_it(events, words):
    sim = decaying(*events, u=1)
    with pytest.raises(cf.SolverError, match=words):
        sim.run(2)
    assert sim.diagnostics()["u_min"] >= 0


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"set": DOSE}, "exactly one of"),
        ({"set": DOSE, "every": 0}, "must be positive"),
        ({"set": {"uu": 1}, "at": 1}, 'Event 1 sets "uu".*Did you mean "u"'),
        ({"set": DOSE, "when": "u_mass > 1"}, "must be a function"),
        ({"set": DOSE, "when": lambda u_mas: u_mas - 1}, 'asks for "u_mas".*Did you mean "u_mass"'),
        ({"set": DOSE, "when": lambda row: row["u_mas"]}, 'asks for "u_mas"'),
    ],
)
def test_an_event_that_makes_no_sense_is_refused(keywords, words):
    with pytest.raises(cf.InputError, match=words):
        decaying(cf.Event(**keywords))
