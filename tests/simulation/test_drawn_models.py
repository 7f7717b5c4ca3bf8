"""Models and features drawn together. CHEMOTAXIS_DRAWS=1000 draws that many."""

import os

import numpy as np
import pytest
import ufl
from dolfinx import mesh
from launch import python
from problems import WORLD, integral

import chemotaxis_fenicsx as cf

END, MOST_STEPS, FEW = 0.2, 2500, {"CHEMOTAXIS_DRAWS": "8"}
# The last three have a field that starts empty under SNES, is round-off, or follows a jump.
SEEDS = [*range(int(os.environ.get("CHEMOTAXIS_DRAWS", 16))), 22, 237, 976]
SCHEMES = [{}, {}, {"scheme": "low"}, {"scheme": "positive_galerkin"}]
SCHEMES += [{"degree": degree} for degree in (2, 3, 4)]


class Draw:
    """Cells that follow a signal and may bind. `gain` is the mass that they get, if it is known."""

    def __init__(self, seed):
        self._random = np.random.default_rng(seed)
        pick = self.pick
        self.dimension = pick(1, 1, 2)
        self.settings = pick(*SCHEMES) | {"adapt": pick(False, False, False, 0.05)}
        self.settings |= pick({}, {}, {"periodic": ["x"]}) | pick({}, {}, {}, {"solver": "snes"})
        self.control = pick({"rtol": 1e-3}, {"rtol": 1e-3}, {"rtol": 1e-2}, {"dt": END / 10})
        self.restarts, self.gain = pick(False, True), 0.0
        self.initial = {"u": pick(self.bump, self.bump, self.block, 0.0, 1.0)}
        self.fields = {"c": self._signal()}
        self.fields["u"] = self._cells()

    def pick(self, *options):
        return options[self._random.integers(len(options))]

    def size(self, low, high):
        return float(10 ** self._random.uniform(np.log10(low), np.log10(high)))

    @staticmethod
    def bump(x):
        return 1 + np.cos(2 * np.pi * x[0]) * np.cos(np.pi * x[1])

    @staticmethod
    def block(x):
        return 1.0 * (abs(x[0] - 0.5) < 0.3)

    def timed(self, level):
        """A level that is constant or switches, and its integral over the run."""
        at = END * self._random.uniform(0.1, 0.9)
        return self.pick(
            (level, level * END),
            (lambda t: ufl.conditional(t < at, level, 0), level * at),
            (lambda t: ufl.conditional(t > at, level, 0), level * (END - at)),
        )

    def wall(self):
        """A field's conditions, and the mass that they let in if that is known."""
        level, amount = self.timed(self.size(0.3, 3))
        if "periodic" in self.settings:
            return {}, 0.0
        return self.pick(
            ({}, 0.0),
            ({"left": cf.Flux(level)}, amount),
            ({"left": cf.Value(level)}, None),
            ({"left": cf.Value(level), "right": cf.Value(0)}, None),
            ({"right": cf.Exchange(self.size(0.1, 100), level)}, None),
        )

    def _signal(self):
        kind, rate = self.pick("parabolic", "elliptic", "immobile", "uptake"), self.size(0.3, 30)
        if kind == "immobile":
            self.initial["c"] = self.bump
            return cf.Field(reaction=lambda u, c: -rate * u * c)
        scale = self.pick(0, 1) if kind == "uptake" else kind == "parabolic"
        half = self.size(1e-3, 1)
        if scale:
            self.initial["c"] = self.pick(0.0, self.bump)
        reaction = {"uptake": lambda u, c: -rate * u * c / (half + c) - c}
        return cf.Field(
            time_scale=int(scale),
            diffusion=self.size(0.1, 1),
            reaction=reaction.get(kind, lambda u, c: u - rate * c),
            boundary=self.wall()[0],
        )

    def _cells(self):
        boundary, self.gain = self.wall()
        terms = {"diffusion": self.size(0.1, 1), "taxis": {"c": self.size(0.03, 0.5)}}
        kind, rate = self.pick("closed", "dosed", "binding", "growing"), self.size(1, 1e4)
        if kind == "dosed":
            terms["source"], amount = self.timed(self.size(1, 10))
            self.gain = None if self.gain is None else self.gain + amount
        elif kind == "binding":
            terms["reaction"] = lambda u, b: -rate * (u * (1 - b) - 0.1 * b)
            self.fields["b"] = cf.Field(reaction=lambda u, b: rate * (u * (1 - b) - 0.1 * b))
            self.initial["b"] = 0.0
        elif kind == "growing":
            terms["reaction"], self.gain = lambda u: rate**0.3 * u * (1 - u), None
        return cf.Field(boundary=boundary, **terms)

    def simulation(self, domain):
        return cf.Simulation(domain, cf.Model(self.fields), initial=self.initial, **self.settings)


def cells_mass(sim):
    return sum(integral(sim.fields[name], sim.mesh) for name in sim.fields.keys() - {"c"})


def watch(sim):
    assert sim.statistics.steps <= MOST_STEPS
    assert min(field.x.array.min(initial=0) for field in sim.fields.values()) >= 0
    assert sim.mass_drift <= 1e-12


@pytest.mark.filterwarnings("ignore::chemotaxis_fenicsx.AccuracyWarning")
@pytest.mark.parametrize("seed", SEEDS)
def test_a_drawn_model_ends_in_few_steps_and_keeps_sign_and_mass(seed, tmp_path):
    draw, saved = Draw(seed), WORLD.bcast(tmp_path / "state.h5")
    boxes = (mesh.create_unit_interval, mesh.create_unit_square)
    domain = boxes[draw.dimension - 1](WORLD, *[[16], [5, 4]][draw.dimension - 1])
    sim = draw.simulation(domain)
    mass = cells_mass(sim)
    if draw.restarts:
        sim.run(END / 2, **draw.control, observers=[watch, cf.Checkpoint(saved)])
        cf.load_checkpoint(saved, sim := draw.simulation(domain))
    assert sim.run(END, **draw.control, observers=[watch]).reason == "t_end"
    # Fixed steps do not land on a switch.
    if draw.gain == 0 or (draw.gain is not None and "rtol" in draw.control):
        assert cells_mass(sim) == pytest.approx(mass + draw.gain, rel=1e-9, abs=1e-12)


@pytest.mark.slow
def test_they_do_on_two_ranks_too():
    python("-m", "pytest", "-qx", __file__, "-k", "few_steps", ranks=2, environment=FEW)
