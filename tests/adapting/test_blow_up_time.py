import numpy as np
import pytest
from adapted import BLOW_UP_TIME, box, collapse

import chemotaxis_fenicsx as cf


def followed(sim, end=2e-4, **keywords):
    return sim.run(end, observers=[cf.BlowUp()], **keywords)


def test_the_time_place_and_core_of_a_collapse():
    result = followed(collapse())
    assert result.reason == "blow_up"
    assert result.blow_up_time == pytest.approx(BLOW_UP_TIME, rel=0.005)
    assert abs(result.blow_up_time - BLOW_UP_TIME) < result.blow_up_error < 0.03 * BLOW_UP_TIME
    assert result.blow_up_place == pytest.approx((0, 0), abs=1e-4)
    assert 8 * np.pi < result.blow_up_mass < 10 * np.pi
    assert result.mass_drift <= 1e-12


def test_a_reaction_alone_blows_up_at_its_exact_time():
    model = cf.Model({"u": cf.Field(reaction=lambda u: u**2)})
    sim = cf.Simulation(box(4), model, initial={"u": 2.0}, adapt=True, time_order=2)
    result = followed(sim, 1.0)
    assert abs(result.blow_up_time - 0.5) < result.blow_up_error < 0.02


def test_a_peak_that_volume_filling_will_stop_is_no_blow_up():
    """Without the capacity, this run is called a blow-up before the peak reaches 1e9."""
    sim = collapse(cf.KellerSegel(sensitivity=lambda u, c: 1 - u / 1e13), adapt=0.06)
    high = cf.Observer(lambda sim: "high" if sim.u.x.array.max() > 1e10 else None)
    assert sim.run(2e-4, rtol=1e-3, observers=[cf.BlowUp(), high]).reason == "high"


def test_a_peak_below_the_critical_mass_is_no_blow_up():
    sim = collapse(share=0.7, adapt=0.06)
    result = followed(sim, 1e-3, rtol=1e-3)
    assert (result.reason, result.blow_up_time) == ("t_end", None)


def test_cells_that_fall_into_a_given_well_are_no_blow_up():
    """All of them reach the bottom of a cusp in finite time, to within its rounding."""
    cells = cf.Field(diffusion=1e-8, taxis={"c": 1})
    initial = {"u": 1.0, "c": lambda x: -np.sqrt(x[0] ** 2 + 1e-6)}
    model = cf.Model({"u": cells, "c": cf.Field(signed=True)})
    sim = cf.Simulation(box(8), model, initial=initial, adapt=0.05)
    assert followed(sim, 0.05, rtol=1e-2).reason == "t_end"
    assert sim.fields["u"].x.array.max() > 1e3


def test_fixed_steps_are_refused():
    with pytest.raises(cf.InputError, match="Fixed steps cannot follow"):
        followed(collapse(adapt=0.2), dt=1e-6)
