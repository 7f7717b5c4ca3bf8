"""Single runs for the group `adapt`. Each has a process of its own."""

import time
import warnings
from collections.abc import Callable
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh

import chemotaxis_fenicsx as cf
from chemotaxis_fenicsx.simulation.adaptation import MeshAdaptation

from .meshes import nodes_of

type Result = dict[str, Any]

WORLD = MPI.COMM_WORLD
# The band starts at x = 0 and has the speed 1.
STRIP = ((-20.0, 0.0), (80.0, 2.0))
BAND_END = 30.0
# Far behind the band, 2 / s would divide one rounding error by another.
_TRACE = 1e-6


def _measured(build: Callable[[], cf.Simulation], end: float, *watchers: Any, **steps: Any) -> Any:
    """The simulation, and its figures. Setting up counts, and so does a run that checks it."""
    changing, nodes = [0.0], []

    def timed(method: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            start = time.process_time()
            found = method(*arguments)
            changing[0] += time.process_time() - start
            return found

        return call

    for name in ("before_step", "after_step", "move"):
        setattr(MeshAdaptation, name, timed(getattr(MeshAdaptation, name)))
    counter = cf.Observer(lambda sim: nodes.append((sim.t, nodes_of(sim))))
    counter.may_steer = False
    cpu, wall = time.process_time(), time.perf_counter()
    sim = build()
    result = sim.run(end, observers=[*watchers, counter], **steps)
    cpu, wall = time.process_time() - cpu, time.perf_counter() - wall
    found = {"cpu": cpu, "wall": wall, "share": changing[0] / cpu, "nodes": nodes}
    return sim, vars(result) | found


def collapse(
    dimension: int, rate: float, adapt: Any, rtol: float | None, peak: float, degree: int = 1
) -> Result:
    """u0 = 10 a exp(-a r^2) and c0 = 5 a exp(-a r^2 / 2), where a is the `rate`."""

    def build(adapt: Any = adapt) -> cf.Simulation:
        if dimension == 2:
            domain = mesh.create_rectangle(WORLD, [[-0.5] * 2, [0.5] * 2], [16] * 2)
        else:  # By symmetry, an octant stands for [-0.5, 0.5]^3 with 8^3 cells.
            domain = mesh.create_box(WORLD, [[0.0] * 3, [0.5] * 3], [4] * 3)
        return cf.Simulation(
            domain,
            cf.KellerSegel(),
            lambda x: 10 * rate * np.exp(-rate * (x**2).sum(axis=0)),
            lambda x: 5 * rate * np.exp(-rate / 2 * (x**2).sum(axis=0)),
            adapt=adapt,
            degree=degree,
            time_order=2 if degree == 1 else 4,
        )

    with warnings.catch_warnings(action="ignore"):
        build(0.3).run(5e-6)  # Loads the kernels.
    sim, found = _measured(build, 2e-4, cf.BlowUp(peak=peak), rtol=rtol)
    return found | {"peak": sim.u.x.array.max()}


def band(cells_across: int, settings: dict[str, Any]) -> Result:
    """The band of Keller and Segel: s = 1 / (1 + exp(t - x)) and b = s (1 - s)."""
    model = cf.Model(
        {
            "b": cf.Field(diffusion=1, taxis={"s": lambda s: 2 / (s + _TRACE)}),
            "s": cf.Field(reaction=lambda b, s: -b * s / (s + _TRACE)),
        }
    )
    initial = {"b": lambda x: 0.25 / np.cosh(x[0] / 2) ** 2, "s": lambda x: 1 / (1 + np.exp(-x[0]))}
    length, width = np.ptp(STRIP, axis=0)

    def build(across: int = cells_across) -> cf.Simulation:
        domain = mesh.create_rectangle(WORLD, STRIP, [round(across * length / width), across])
        return cf.Simulation(domain, model, initial=initial, time_order=2, **settings)

    build(2).run(0.01)
    sim, found = _measured(build, BAND_END)
    exact = 0.25 / ufl.cosh((ufl.SpatialCoordinate(sim.mesh)[0] - BAND_END) / 2) ** 2
    error, norm = (
        fem.assemble_scalar(fem.form(part**2 * ufl.dx(degree=6)))
        for part in (sim.fields["b"] - exact, exact)
    )
    return found | {"error": (error / norm) ** 0.5}
