"""Published problems with nonlocal terms, symmetry, growth, reacting walls and events.

Each gives what it has found, and the right values: exact, spectral or by finite volumes. As a
script, it saves the findings of all to a file.
"""

import json
import sys
from pathlib import Path

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh

import chemotaxis_fenicsx as cf

WORLD = MPI.COMM_WORLD


def line(cells, low=0.0, high=1.0):
    return mesh.create_interval(WORLD, cells, [low, high])


def norm(sim, name="u"):
    return cf.error_norms(sim.fields[name], 0.0).l2


def finished(sim, end, **control):
    """It checks the guarantees on the way."""
    names = [name for name, field in sim.model.general().fields.items() if not field.signed]

    def look(sim):
        assert all(sim.fields[name].x.array.min(initial=0) >= 0 for name in names)

    sim.run(end, **control or {"rtol": 1e-6}, observers=[look])
    assert sim.mass_drift < 1e-12
    return sim


def adhering(cells, **settings):
    crowd = cf.Nonlocal("u", kernel=lambda r: 1 - r, radius=1)
    model = cf.Model({"u": cf.Field(diffusion=1, taxis={"w": 2}), "w": crowd})

    def start(x):
        return 1 + 0.1 * np.cos(0.2 * np.pi * x[0]) + 0.1 * np.sin(0.4 * np.pi * x[0])

    return cf.Simulation(line(cells, 0, 10), model, {"u": start}, periodic=["x"], **settings)


def adhesion(cells=64, **settings):
    sim = finished(adhering(cells, **settings), 6)
    found = [sim.values_at(x)["u"] for x in (0, 1.25, 2.5, 6.25)]
    return [*found, norm(sim)], [0.002951, 6.890, 0.02743, 2.4166, 8.9028]


def disk(cells=12, **settings):
    field = cf.Field(diffusion=0.1, taxis={"w": 0.6}, reaction=lambda u: u * (1 - u))
    model = cf.Model({"u": field, "w": cf.Nonlocal("u", radius=1, average=True)})

    def start(x):
        x, y = np.pi / 3 * x[:2]
        return 1 + 0.3 * np.cos(x) * np.cos(2 * y) + 0.2 * np.sin(2 * x + y)

    box = mesh.create_rectangle(WORLD, [[0, 0], [6, 6]], [cells, cells])
    sim = cf.Simulation(box, model, {"u": start}, periodic=["x", "y"], **settings)
    finished(sim, 3, rtol=1e-5)
    found = [sim.values_at(x)["u"] for x in ((0, 0), (1.5, 3), (3, 1.5))]
    right = [1.19484, 1.02988, 1.35047, 34.8900, 5.90140]
    return [*found, sim.diagnostics()["mass"], norm(sim)], right


def competing(diffusion):
    field = cf.Field(diffusion=diffusion, reaction=lambda u, w: u * (1 - w))
    return cf.Model({"u": field, "w": cf.Nonlocal("u", radius=0.5, average=True)})


def competition(cells=16, **settings):
    k, diffusion = 8.1563, 0.001
    start = {"u": lambda x: 1 + 1e-4 * np.cos(k * x[0])}
    domain = line(cells, 0, 2 * np.pi / k)  # It is shorter than the kernel is wide.
    sim = cf.Simulation(domain, competing(diffusion), start, periodic=["x"], **settings)
    finished(sim, 5)
    height = (sim.values_at(0)["u"] - sim.values_at(np.pi / k)["u"]) / 2e-4
    return [np.log(height) / 5], [-diffusion * k**2 - np.sin(k / 2) / (k / 2)]


def attraction(cells=40, **settings):
    mass, diffusion, first = 2.0, 0.5, 1.0
    pull = cf.Nonlocal("u", kernel=lambda r: r**2 / 2)
    model = cf.Model({"u": cf.Field(diffusion=diffusion, taxis={"w": -1}), "w": pull})
    start = {"u": lambda x: mass * np.exp(-(x[0] ** 2) / (2 * first)) / np.sqrt(2 * np.pi * first)}
    sim = finished(cf.Simulation(line(cells, -6, 6), model, start, **settings), 0.5)
    x = ufl.SpatialCoordinate(sim.mesh)[0]
    moment = WORLD.allreduce(fem.assemble_scalar(fem.form(x * x * sim.fields["u"] * ufl.dx)))
    return [moment / mass], [diffusion / mass + (first - diffusion / mass) * np.exp(-mass)]


def oxygen(cells=8, **settings):
    surface = {"all": cf.Value(1)}
    field = cf.Field(time_scale=0, diffusion=1, reaction=lambda c: -9 * c, boundary=surface)
    sim = cf.Simulation(line(cells), cf.Model({"c": field}), {}, symmetry="spherical", **settings)
    found = [sim.values_at(0)["c"], sim.values_at(0.5)["c"], sim.diagnostics()["c_flux_all"]]
    right = [3 / np.sinh(3), 2 * np.sinh(1.5) / np.sinh(3), 4 * np.pi * (3 / np.tanh(3) - 1)]
    return found, right


def growing_line(cells=8, **settings):
    model = cf.Model({"u": cf.Field(diffusion=0.01, reaction=lambda u: 0.105 * u)})
    start = {"u": lambda x: 2 + np.cos(np.pi * x[0])}
    sim = cf.Simulation(line(cells), model, start, growth=lambda t: np.exp(0.1 * t), **settings)
    finished(sim, 10)
    places = np.array([0, 1, np.e])
    found = [*(sim.values_at(x)["u"] for x in places), sim.diagnostics()["mass"]]
    return found, [*(2 * 1.051271 + 0.686125 * np.cos(np.pi * places / np.e)), 2 * np.exp(1.05)]


def vessel(cells=16, **settings):
    wall = cf.Flux(lambda m, c: (1 - m / 2) * c / (1 + c))
    cells_ = cf.Field(
        diffusion=0.05, taxis={"c": 0.2}, reaction=lambda m: -m / 2, boundary={"left": wall}
    )
    signal = cf.Field(
        diffusion=1, reaction=lambda m: m, boundary={"right": cf.Flux(lambda c: -2 * c**2)}
    )
    model = cf.Model({"m": cells_, "c": signal})
    sim = finished(cf.Simulation(line(cells), model, {"m": 0, "c": 1}, **settings), 2, rtol=1e-5)
    found = [sim.values_at(x)["m"] for x in (0.25, 0.5, 0.75)]
    found += [sim.diagnostics()[key] for key in ("m_mass", "c_mass")]
    return found, [0.41731, 0.13058, 0.03372, 0.26199, 0.49849]


def passaging(cells=4, **settings):
    model = cf.Model({"u": cf.Field(diffusion=1, reaction=lambda u: u * (1 - u))})
    cut = cf.Event(set={"u": lambda u: u / 8}, when=lambda row: row["u_mass"] - 0.8)
    sim = finished(cf.Simulation(line(cells), model, {"u": 0.1}, events=[cut], **settings), 11)
    return list(sim.event_times), [n * np.log(36) for n in (1, 2, 3)]


def collapse(symmetry, height, width):
    domain = line(16, 0, 0.5)
    r = ufl.SpatialCoordinate(domain)[0]
    start = height * ufl.exp(-width * r**2), height / 2 * ufl.exp(-width / 2 * r**2)
    sim = cf.Simulation(domain, cf.KellerSegel(), *start, symmetry=symmetry, degree=3, adapt=True)
    return sim.run(1e-3, rtol=1e-6, observers=[cf.BlowUp()]).blow_up_time


def collapses():
    data = [("polar", 840, 84), ("polar", 1000, 100), ("spherical", 1000, 100)]
    return [collapse(*each) for each in data], [1.5329e-4, 1.0957e-4, 5.1771e-5]


PROBLEMS = [adhesion, disk, competition, attraction, oxygen, growing_line, vessel, passaging]
# With `afc`, the cells that each needs to be within 0.5%.
CELLS = [1600, 96, 64, 800, 40, 32, 200, 4]


def findings():
    found = {f"{p.__name__}, degree 4": p(degree=4) for p in PROBLEMS}
    found |= {f"{p.__name__}, afc": p(n) for p, n in zip(PROBLEMS, CELLS, strict=True)}
    return found | {"collapses": collapses()}


if __name__ == "__main__":
    text = json.dumps(findings())
    if WORLD.rank == 0:
        Path(sys.argv[1]).write_text(text)
