"""The studies past the paper, in docs/verification.md. The tests run them at smaller sizes.

`python -m benchmarks.studies [NAME ...]` runs them, also under mpirun. They need Gmsh.
"""

import sys
from collections.abc import Callable, Sequence
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh

import chemotaxis_fenicsx as cf

from .meshes import centred_square, gmsh_mesh, nodes_of, skewed_square

type Result = dict[str, Any]

WORLD = MPI.COMM_WORLD

# The L2 norm of u in the collapse of Li, Shu and Yang, from a cosine-spectral solver.
COLLAPSE_NORMS = {2e-5: 197.6175, 6e-5: 661.1757}

NONLINEAR = cf.KellerSegel(
    cell_diffusion=lambda u, c: 0.5 + 0.1 * u + 0.05 * c,
    sensitivity=lambda u, c: 2 / (1 + 0.3 * c + 0.1 * u**2),
    growth=lambda u, c: u * (1 - u),
    signal_production=lambda u, c: u**2 / (1 + u),
)


def _run(sim: cf.Simulation, *arguments: Any, observers: Sequence[Any] = (), **more: Any) -> Result:
    rows = [sim.diagnostics()]
    watch = [*observers, lambda sim: rows.append(sim.diagnostics())]
    result = sim.run(*arguments, observers=watch, **more)
    return {
        "nodes": nodes_of(sim),
        "extra diffusion": result.extra_diffusion_share,
        "stop": result.reason,
        "t": result.t,
        "steps": result.steps,
        "least value": min(min(row["u_min"], row["c_min"]) for row in rows),
        "first peak": rows[0]["u_max"],
        "last peak": rows[-1]["u_max"],
        "mass drift": result.mass_drift,
    }


def collapse(cells: int, grading: float = 0.0) -> Result:
    def bell(height: float) -> Callable[[Any], Any]:
        return lambda x: 10 * height * np.exp(-height * (x[0] ** 2 + x[1] ** 2))

    domain = centred_square(WORLD, cells, grading)
    sim = cf.Simulation(domain, cf.KellerSegel(), bell(84), bell(42), time_order=2)
    norms: list[float] = []
    measure = cf.Observer(lambda _: norms.append(cf.error_norms(sim.u, 0).l2), times=COLLAPSE_NORMS)
    result = _run(sim, max(COLLAPSE_NORMS), rtol=1e-5, observers=[measure])
    return result | {"norms": norms, "off": np.divide(norms, [*COLLAPSE_NORMS.values()]) - 1}


def critical_mass(size: float, share: float, width: float = 0.25) -> Result:
    """A blob with `share` times the mass 8 pi, and an elliptic signal."""
    sim = cf.Simulation(
        gmsh_mesh(WORLD, "disk", size),
        cf.KellerSegel(signal_time_scale=0),
        lambda x: share * 8 / width**2 * np.exp(-(x[0] ** 2 + x[1] ** 2) / width**2),
        time_order=2,
    )
    return _run(sim, 0.5, rtol=1e-3, observers=[cf.BlowUp()])


def ball(size: float, end: float = 0.15) -> Result:
    sim = cf.Simulation(
        gmsh_mesh(WORLD, "ball", size),
        cf.KellerSegel(cell_diffusion=0.1),
        lambda x: 1 + 12 * np.exp(-4 * ((x[0] - 0.2) ** 2 + x[1] ** 2 + x[2] ** 2)),
        0.0,
        time_order=2,
    )
    return _run(sim, end, 0.01)


def sphere(size: float) -> Result:
    """The harmonic x y decays on the unit sphere at the rate l (l + 1) = 6."""
    domain, model = gmsh_mesh(WORLD, "sphere", size), cf.KellerSegel(sensitivity=0)
    sim = cf.Simulation(domain, model, lambda x: 1 + x[0] * x[1], 0.0, time_order=2)
    x = ufl.SpatialCoordinate(domain)
    return {"nodes": nodes_of(sim), "rate": -_rate(sim, x[0] * x[1], 0.05, 0.25, 0.002)}


def _rate(sim: cf.Simulation, mode: Any, start: float, end: float, step: float) -> float:
    """The rate at which a mode of u - 1 grows between two times."""
    form, sizes = fem.form((sim.u - 1) * mode * ufl.dx), []
    for time in (start, end):
        sim.run(time, step)
        sizes.append(WORLD.allreduce(fem.assemble_scalar(form)))
    return float(np.log(sizes[1] / sizes[0]) / (end - start))


def growth_rate(cells: int, **keywords: Any) -> Result:
    """The mode cos(pi x) about u = c = 1, with D = 0.1 and chi = 5."""
    domain = mesh.create_unit_interval(WORLD, cells)
    model = cf.KellerSegel(cell_diffusion=0.1, sensitivity=5, **keywords)
    sim = cf.Simulation(domain, model, lambda x: 1 + 1e-5 * np.cos(np.pi * x[0]), 1.0, time_order=2)
    measured = _rate(sim, ufl.cos(np.pi * ufl.SpatialCoordinate(domain)[0]), 0.6, 1.2, 0.005)
    return {"simulated": measured, "predicted": float(cf.growth_rates(model, np.pi))}


def _wave(x: Any, scale: float) -> Any:
    return np.prod([ufl.cos(scale * np.pi * coordinate) for coordinate in x])


def mesh_order(kind: str, counts: Sequence[int], model: Any = None, **settings: Any) -> Result:
    """L2 errors of u for a manufactured solution that is linear in time. h = nodes^(-1 / d)."""
    errors, nodes = [], []

    def u(x: Any, t: Any) -> Any:
        return 2 + (1 + t) * _wave(x, 1)

    def c(x: Any, t: Any) -> Any:
        return 2 + (1 - t) * ufl.cos(np.pi * x[0]) / 2 + _wave(x, 1) / 4

    model = cf.with_exact_solution(model or cf.KellerSegel(), u, c)
    for count in counts:
        domain = {
            "regular": lambda n: mesh.create_unit_square(WORLD, n, n),
            "skewed": lambda n: skewed_square(WORLD, n),
            "tetrahedra": lambda n: gmsh_mesh(WORLD, "cube", 1 / n),
        }[kind](count)
        x = ufl.SpatialCoordinate(domain)
        sim = cf.Simulation(domain, model, u(x, 0), c(x, 0), **settings)
        sim.run(0.1, 0.01)
        errors.append(cf.error_norms(sim.u, u(x, 0.1)).l2)
        nodes.append(nodes_of(sim))
    sizes = np.array(nodes) ** (-1 / domain.topology.dim) if kind == "tetrahedra" else None
    sizes = 1 / np.array(counts) if sizes is None else 1 / (1 / sizes - 1)
    result = {"nodes": nodes, "errors": errors, "orders": cf.observed_orders(errors, list(sizes))}
    return result | {"extra diffusion": sim.extra_diffusion_share}


def time_order(data: str, counts: Sequence[int]) -> Result:
    """Errors of BDF2 with steps that swing in size, against eight times as many steps."""
    u0 = {
        "smooth": lambda x: 2 + np.cos(np.pi * x[0]),
        "zeros": lambda x: np.maximum(1 - 25 * (x[0] - 0.3) ** 2, 0) ** 4,
        "tails": lambda x: np.exp(-400 * (x[0] - 0.3) ** 2),
    }[data]
    domain, model = mesh.create_unit_interval(WORLD, 100), cf.KellerSegel(cell_diffusion=0.01)

    def solve(steps: int) -> fem.Function:
        c0 = lambda x: 1 - np.cos(np.pi * x[0])  # noqa: E731
        sim = cf.Simulation(domain, model, u0, c0, time_order=2, tol=1e-12)
        for n in range(steps):
            sim.step(0.2 / steps * (1.3 if n % 2 else 0.7))
        return sim.u

    reference = solve(8 * counts[-1])
    errors = [cf.error_norms(solve(steps), reference).l2 for steps in counts]
    return {"errors": errors, "orders": cf.observed_orders(errors, [1 / n for n in counts])}


def acceleration(kind: str, cells: int, step: float, steps: int) -> Result:
    """Iterations without and with Anderson's method, for a blob in a gradient."""
    if kind == "tetrahedra":
        domain = gmsh_mesh(WORLD, "cube", 1 / cells)
    else:
        domain = (
            skewed_square(WORLD, cells)
            if kind == "skewed"
            else mesh.create_unit_square(WORLD, cells, cells)
        )
    counts = {}
    for name, settings in (("plain", {"anderson_depth": 0}), ("accelerated", {})):
        sim = cf.Simulation(
            domain,
            cf.KellerSegel(cell_diffusion=0.1),
            lambda x: 5 + 10 * np.exp(-10 * ((x[0] - 0.5) ** 2 + (x[1] - 0.5) ** 2)),
            lambda x: 1 + np.cos(np.pi * x[0]),
            **settings,
        )
        counts[name] = sim.run(steps * step, step).iterations
    return counts | {"ratio": counts["accelerated"] / counts["plain"]}


def pattern(side: int, sensitivity: float, end: float) -> Result:
    """The range of u in the model of Mimura and Tsujikawa, with h = 1/8 and k = 0.1."""
    domain = mesh.create_rectangle(WORLD, [[0, 0], [side, side]], [8 * side, 8 * side])
    u0 = cf.perturbed(1, lambda x: 0.2 * (np.hypot(*(x[:2] - side / 2)) < 1.5), seed=1)
    sim = cf.Simulation(domain, cf.presets.mimura_tsujikawa(sensitivity=sensitivity), u0, 1 / 32)
    drift = sim.run(end, 0.1).mass_drift
    row = sim.diagnostics()
    return {"range": row["u_max"] - row["u_min"], "mass drift": drift}


def _logistic(u: Any, c: Any) -> Any:
    return u * (1 - u)


_FULL: dict[str, Callable[[], Result]] = {
    "collapse": lambda: collapse(320),
    "collapse-graded": lambda: collapse(100, grading=3.5),
    "subcritical": lambda: critical_mass(0.01, 0.9, 0.15),
    "supercritical": lambda: critical_mass(0.01, 1.1, 0.15),
    "ball": lambda: ball(0.06),
    "sphere": lambda: sphere(0.03),
    "order-skewed": lambda: mesh_order("skewed", (16, 32, 64, 128)),
    "order-tetrahedra": lambda: mesh_order("tetrahedra", (8, 16, 32)),
    "order-nonlinear": lambda: mesh_order("regular", (16, 32, 64, 128), NONLINEAR),
    "time-smooth": lambda: time_order("smooth", (20, 40, 80, 160)),
    "time-zeros": lambda: time_order("zeros", (20, 40, 80, 160)),
    "time-tails": lambda: time_order("tails", (20, 40, 80, 160)),
    "anderson-skewed": lambda: acceleration("skewed", 64, 0.005, 10),
    "anderson-tetrahedra": lambda: acceleration("tetrahedra", 16, 0.005, 10),
    "anderson-large-steps": lambda: acceleration("regular", 64, 0.05, 2),
    "growth-parabolic": lambda: growth_rate(128),
    "growth-logistic": lambda: growth_rate(128, growth=_logistic),
    "growth-elliptic": lambda: growth_rate(128, signal_time_scale=0),
    "pattern-above": lambda: pattern(16, 8.5, 30),
    "pattern-below": lambda: pattern(16, 5.0, 30),
}

if __name__ == "__main__":
    for name in sys.argv[1:] or _FULL:
        if name not in _FULL:
            sys.exit(f"There is no study {name}. Choose from {', '.join(_FULL)}.")
        measured = _FULL[name]()
        if WORLD.rank == 0:
            with np.printoptions(formatter={"float": "{:.7g}".format}):
                print(
                    name,
                    *(f"  {k}: {np.array(v)}" for k, v in measured.items()),
                    sep="\n",
                    flush=True,
                )
