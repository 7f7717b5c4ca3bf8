"""Problems with several fields. Run as a script, it stores what they give on the ranks at hand.

The reference values are from finite-volume solves with SciPy's BDF, at two resolutions.
"""

import pickle
import sys
import warnings
from functools import partial
from pathlib import Path

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from problems import MESHES, Extremes, block, integral, values

import chemotaxis_fenicsx as cf

WORLD = MPI.COMM_WORLD


def line(low, high, cells, strip=False):
    if strip:
        return mesh.create_rectangle(
            WORLD, [[low, 0], [high, 2 * (high - low) / cells]], [cells, 2]
        )
    return mesh.create_interval(WORLD, cells, [low, high])


def profile(sim, name):
    """Positions and values along the middle of a strip, or along an interval."""
    points = sim.fields[name].function_space.tabulate_dof_coordinates()
    rows = np.column_stack([points[:, 0].round(10), sim.fields[name].x.array])
    middle = max(WORLD.allgather(points[:, 1].max(initial=0))) / 2
    rows = rows[np.isclose(points[:, 1], middle)]
    return np.unique(np.concatenate(WORLD.allgather(rows)), axis=0).T


def at(sim, name, places):
    return list(np.interp(places, *profile(sim, name)))


def masses(sim, *names):
    x = profile(sim, names[0])[0]
    return [integral(sim.fields[n], sim.mesh) / integral(1, sim.mesh) * np.ptp(x) for n in names]


def band(strip, cells=400, steps=100, share=1):
    """Keller and Segel's band, which is exactly s = 1 / (1 + exp(t - x)) and b = s (1 - s)."""

    def s(x, t=0):
        return 1 / (1 + np.exp(t - x[0]))

    bacteria = cf.Field(diffusion=1, taxis={"s": lambda s: 2 / s})
    model = cf.Model({"b": bacteria, "s": cf.Field(reaction=lambda b: -b, signed=True)})
    initial = {"b": lambda x: s(x) * (1 - s(x)), "s": s}
    sim = cf.Simulation(line(-10, 14, cells, strip), model, initial=initial, time_order=2)
    sim.run(share, 1 / steps)
    exact = s([places := np.linspace(-1, 4, 11)], 1)
    return at(sim, "b", places) + at(sim, "s", places), [*exact * (1 - exact), *exact]


def invasion(strip, share=1):
    def n0(x):
        return np.exp(-100 * x[0] ** 2)

    fields = {
        "n": cf.Field(diffusion=1e-3, taxis={"w": 5e-3}),
        "w": cf.Field(reaction=lambda m, w: -10 * m * w),
        "m": cf.Field(diffusion=1e-3, reaction=lambda n: 0.1 * n),
    }
    initial = {"n": n0, "w": lambda x: 1 - n0(x) / 2, "m": lambda x: n0(x) / 2}
    sim = cf.Simulation(line(0, 1, 300, strip), cf.Model(fields), initial=initial, time_order=2)
    sim.run(10 * share, 0.025)
    found = at(sim, "n", [0, 0.2, 0.4, 0.5]) + at(sim, "w", [0.5]) + masses(sim, *fields)
    return found, [0.3568, 0.1674, 0.06036, 0.07879, 0.5506, 0.088623, 0.50962, 0.13293]


PURSUIT = {
    "p": cf.Field(
        diffusion=0.05,
        taxis={"q": lambda p: 0.6 / (1 + p)},
        reaction=lambda p, q: p * (2 * q / (1 + q) - 0.6),
    ),
    "q": cf.Field(
        diffusion=0.02, taxis={"p": -0.1}, reaction=lambda p, q: q * (1 - q / 2 - p / (1 + q))
    ),
}


def pursuit(strip, share=1):
    initial = {"p": 0.5, "q": lambda x: 0.6 + 0.4 * np.cos(np.pi * x[0] / 2)}
    sim = cf.Simulation(line(0, 2, 160, strip), cf.Model(PURSUIT), initial=initial, time_order=2)
    sim.run(5 * share, 0.025)
    found = at(sim, "p", [0, 1, 2]) + at(sim, "q", [0, 1, 2])
    return found, [1.1390, 1.9758, 2.4171, 0.3922, 0.5087, 0.4896]


def pulse(strip, share=1):
    fields = {
        "u": cf.Field(diffusion=0.1, taxis={"n": lambda slope: 1 / ufl.sqrt(0.01 + slope**2)}),
        "n": cf.Field(diffusion=0.1, reaction=lambda u, n: -u * n),
    }
    initial = {"u": lambda x: 4 * np.exp(-(x[0] ** 2)), "n": 1}
    sim = cf.Simulation(line(0, 20, 800, strip), cf.Model(fields), initial=initial, time_order=2)
    sim.run(10 * share, 0.025)
    x, u = profile(sim, "u")
    peak = np.where(x > 8 * share, u, 0).argmax()
    found = [x[peak], u[peak], *at(sim, "u", [2, 5]), *masses(sim, "n")]
    return found, [11.11, 0.4082, 0.2695, 0.2267, 9.803]


def binding(rate, domain=None, **settings):
    """A ligand binds to fixed receptors. The total of each is only moved about."""

    def bind(ligand, free, bound):
        return rate * (ligand * free - bound)

    fields = {
        "ligand": cf.Field(diffusion=0.1, reaction=lambda **f: -bind(**f)),
        "free": cf.Field(reaction=lambda **f: -bind(**f)),
        "bound": cf.Field(reaction=bind),
    }
    initial = {"ligand": lambda x: 1 + np.cos(np.pi * x[0]), "free": 1, "bound": 0}
    return cf.Simulation(domain or line(0, 1, 40), cf.Model(fields), initial=initial, **settings)


def random_model(seed):
    """Up to five fields that follow, eat and feed each other, with any step."""
    rng = np.random.default_rng(seed)
    names = list("abcde")[: rng.integers(1, 6)]

    def one(name):
        other, (grow, eat, feed, chi) = str(rng.choice(names)), rng.random(4) * 3
        followed = [str(n) for n in rng.choice(names, rng.integers(3)) if n != name]
        reaction = [
            None,
            lambda **f: feed * f[other] / (1 + f[other]) - eat * f[name],
            lambda **f: grow * f[name] * (1 - f[name]) - eat * f[name] * f[other],
        ][rng.integers(3)]
        return cf.Field(
            diffusion=rng.choice([0.02, 1.0] if followed else [0, 0.02, 1.0]),
            taxis={n: rng.choice([0.2 * chi, -0.2 * chi]) for n in followed},
            reaction=reaction,
            time_scale=rng.choice([1, 0.3]),
        )

    model = cf.Model({name: one(name) for name in names})
    shapes = [block, lambda x: 2 * block(1 - x), cf.perturbed(1, 1, seed=seed), 0.0]
    initial = {name: shapes[rng.integers(4)] for name in names}
    domain = MESHES[["interval", "square", "skewed"][seed % 3]]()
    sim = cf.Simulation(domain, model, initial=initial, time_order=1 + seed % 2)
    return sim, 10.0 ** rng.integers(-3, 1)


def outcome(sim, step, steps=3):
    sim.run(steps * step, step, observers=[seen := Extremes()])
    return {"values": values(sim), "least": seen.least, "drift": sim.mass_drift}


def sharing(domain, diffusion=(0.01, 0.01), capacity=1.0, **settings):
    """Two species are drawn to one place, and stop where they fill it together."""

    def room(a, b, x):
        return 1 - (a + b) / (capacity(x) if callable(capacity) else capacity)

    def species(d, chi):
        spread = (lambda a, b, x: 0.02 * room(a, b, x)) if d is None else d
        return cf.Field(diffusion=spread, taxis={"c": lambda a, b, x: chi * room(a, b, x)})

    fields = {"a": species(diffusion[0], 1), "b": species(diffusion[1], 2), "c": cf.Field()}
    initial = {"a": 0.3, "b": lambda x: 0.1 + 0.2 * block(x), "c": lambda x: x[0]}
    return cf.Simulation(domain, cf.Model(fields), initial=initial, **settings)


def by_cell():
    domain = MESHES["skewed"]()
    wall = fem.Function(fem.functionspace(domain, ("DG", 0)))
    wall.interpolate(lambda x: 0.1 + (x[0] > 0.5))
    fields = {
        "a": cf.Field(
            diffusion=[[wall, 0.02], [0.02, 0.1]],
            taxis={"p": lambda slope, t: wall / (1 + t + slope)},
            reaction=lambda a: -(a**wall),
        ),
        "p": cf.Field(diffusion=wall, reaction=lambda a: a, time_scale=0, signed=True),
    }
    return cf.Simulation(domain, cf.Model(fields), initial={"a": lambda x: 1 + x[1]})


PROBLEMS = {
    f"{problem.__name__} on {'a strip' if strip else 'an interval'}": partial(problem, strip)
    for problem in (band, invasion, pursuit, pulse)
    for strip in (False, True)
}
# More ranks than cores are slow, so ranks are compared early in each run.
EARLY = {name: partial(problem, share=0.1) for name, problem in PROBLEMS.items()}
RUNS = {
    "binding": lambda: outcome(binding(1e9, MESHES["skewed"]()), 0.02),
    "sharing": lambda: outcome(sharing(MESHES["square"]()), 0.05),
    "by cell": lambda: outcome(by_cell(), 0.01),
    **{f"random {n}": lambda n=n: outcome(random_model(n)[0], 0.01) for n in range(6)},
}

if __name__ == "__main__":
    warnings.simplefilter("error", cf.AccuracyWarning)
    found = {name: task() for name, task in (EARLY | RUNS).items()}
    if WORLD.rank == 0:
        Path(sys.argv[1]).write_bytes(pickle.dumps(found))
