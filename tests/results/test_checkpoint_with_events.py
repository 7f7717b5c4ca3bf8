"""Format 4 of the checkpoint has the symmetry and the events so far."""

from pathlib import Path

import numpy as np
import pytest
from published import line

import chemotaxis_fenicsx as cf

PINNED = Path(__file__).parents[1] / "checkpoint_v4.h5"


def ball(symmetry="spherical"):
    fields = {"u": cf.Field(diffusion=1), "w": cf.Nonlocal("u")}
    dose = cf.Event({"u": lambda u: u + 1}, every=0.5)
    keywords = {"symmetry": symmetry, "growth": lambda t: 1 + t, "events": [dose]}
    return cf.Simulation(line(4), cf.Model(fields), {"u": 1}, **keywords)


def test_a_checkpoint_of_format_4_opens():
    """Never regenerate the file."""
    cf.load_checkpoint(PINNED, sim := ball())
    assert sim.t == 0.5 and sim.event_times == (0.5,)
    assert sim.run(1, 0.25).event_times == (0.5, 1)
    assert sim.values_at(0)["w"] == pytest.approx(4 / 3 * np.pi * (1 + 1.5**3 + 2**3))


def test_it_refuses_another_symmetry():
    with pytest.raises(cf.InputError, match="its symmetry is spherical"):
        cf.load_checkpoint(PINNED, ball("polar"))
