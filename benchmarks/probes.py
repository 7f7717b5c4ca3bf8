"""Single measurements. Each runs in a process of its own."""

import resource
import sys
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import assemble_matrix
from petsc4py import PETSc

import chemotaxis_fenicsx as cf
from chemotaxis_fenicsx import parallel

from . import ours
from .meshes import nodes_of
from .problems import COSINE, PATTERN, PROBLEMS

type Result = dict[str, Any]

WORLD = MPI.COMM_WORLD
END, u0, c0 = COSINE.end, COSINE.u0, COSINE.c0


def _cpu_seconds(task: Callable[[], object]) -> float:
    start = time.process_time()
    task()
    return time.process_time() - start


def _simulation(
    cells: int, dimension: int = 2, model: Any = None, **settings: Any
) -> cf.Simulation:
    if dimension == 2:
        domain = mesh.create_unit_square(WORLD, cells, cells)
    else:
        domain = mesh.create_unit_cube(WORLD, cells, cells, cells)
    return cf.Simulation(domain, model or cf.KellerSegel(), u0, c0, **settings)


def _advance(sim: cf.Simulation, step: float, steps: int) -> cf.RunResult:
    return sim.run(sim.t + steps * step, step)


def step_cost(cells: int, step: float, steps: int) -> Result:
    """The cost in mat-vecs. These are timed around each block, since a machine's speed drifts."""
    _advance(_simulation(8), step, 20)
    sim = _simulation(cells)
    space = sim.u.function_space
    matrix = assemble_matrix(fem.form(ufl.TrialFunction(space) * ufl.TestFunction(space) * ufl.dx))
    matrix.assemble()
    x, y = matrix.createVecs()
    x.set(1.0)

    def mat_vec() -> float:
        return float(np.median([_cpu_seconds(lambda: matrix.mult(x, y)) for _ in range(15)]))

    def cost() -> float:
        before = mat_vec()
        return 2 * _cpu_seconds(lambda: _advance(sim, step, 20)) / 20 / (before + mat_vec())

    blocks = [cost() for _ in range(steps // 20)]
    means = {"mean": np.mean(blocks), "first": np.mean(blocks[:5]), "last": np.mean(blocks[-5:])}
    return means | {"mat_vec_seconds": mat_vec()}


def nonlinear_iterations(cells: int) -> float:
    """The cost of an iteration with nonlinear coefficients, over that of the minimal model."""
    nonlinear = cf.KellerSegel(
        cell_diffusion=lambda u, c: 1 + 0.1 * u,
        sensitivity=lambda u, c: 1 / (1 + 0.1 * c) ** 2,
        growth=lambda u, c: u * (1 - u),
    )
    sims = [_simulation(cells, model=model) for model in (nonlinear, None)]
    turns = [[_cpu_seconds(partial(_advance, sim, 5e-6, 10)) for sim in sims] for _ in range(10)]
    costs = np.sum(turns, axis=0) / [sim.statistics.iterations for sim in sims]
    return costs[0] / costs[1]


def pattern_time(name: str, cells: int, degree: int, rtol: float) -> Result:
    """Seconds on the clock for a pattern case."""
    ours.simulation(PATTERN, 48 // degree, degree=degree).run(1, rtol=rtol)
    start = time.perf_counter()
    sim = ours.simulation(PROBLEMS[name], cells, degree=degree)
    WORLD.Barrier()
    ready = time.perf_counter()
    result = sim.run(PATTERN.end, rtol=rtol)
    return {"set-up": ready - start, "run": time.perf_counter() - ready, "steps": result.steps}


def linear_solvers(cells: int, settings: dict[str, Any]) -> Result:
    """The best CPU seconds of each choice, with setting up. They take turns."""

    def run(name: str) -> None:
        sim = ours.simulation(PATTERN, cells, linear_solver=name, stepping="implicit", **settings)
        if (ran := sim.run(PATTERN.end, rtol=1e-3).linear_solver) != name:
            raise RuntimeError(f"{ran} ran in place of {name}.")

    names = ("builtin", "petsc")
    turns = [[_cpu_seconds(partial(run, name)) for name in names] for _ in range(3)]
    return dict(zip(names, np.min(turns, axis=0).tolist(), strict=True))


def step_time(
    nodes: int, dimension: int, ratio: float, warm_up: int, steps: int, settings: dict[str, Any]
) -> Result:
    """CPU seconds a step at k / h^2 = `ratio`, with h between nodes, and the peak memory."""
    degree = settings.get("degree", 1)
    cells = round((nodes ** (1 / dimension) - 1) / degree)
    sim, step = _simulation(cells, dimension, **settings), ratio / (degree * cells) ** 2
    _advance(sim, step, warm_up)
    return {
        "seconds": _cpu_seconds(lambda: _advance(sim, step, steps)) / steps,
        "nodes": sim.u.function_space.dofmap.index_map.size_global,
        "peak_bytes": 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss,
    }


def _resident() -> int:
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize()


def chain(cells: int, count: int) -> Result:
    """Seconds an iteration and memory, for fields that each follow the last and are made by it."""

    def link(n: int) -> cf.Field:
        own, last = f"f{n}", f"f{max(n - 1, 0)}"
        taxis = {last: 0.2} if n else {}
        return cf.Field(diffusion=1, taxis=taxis, reaction=lambda **f: f[last] - 2 * f[own])

    model = cf.Model({f"f{n}": link(n) for n in range(count)})
    _simulation(4).step(1e-3)
    domain, before = mesh.create_unit_square(WORLD, cells, cells), _resident()
    sim = cf.Simulation(domain, model, initial=dict.fromkeys(model.fields, u0))
    _advance(sim, 0.5 / cells**2, 10)
    runs = [_advance(sim, 0.5 / cells**2, 8) for _ in range(5)]
    seconds = np.median([run.seconds / run.iterations for run in runs])
    return {"seconds": seconds, "bytes": _resident() - before}


def open_iterations(cells: int) -> Result:
    """The cost of an iteration over that in a closed box. The simulations take turns."""
    domain = mesh.create_unit_square(WORLD, cells, cells)
    sides = {
        "left": cf.Value(lambda x, t: 4 + ufl.cos(2 * np.pi * x[1]) + t),
        "right": cf.Exchange(0.01, 1),
        "top": cf.Flux(lambda t: t),
    }
    swirl = fem.Function(fem.functionspace(domain, ("P", 2, (2,))))
    swirl.interpolate(lambda x: np.sin(np.pi * x[:2]) * np.cos(np.pi * x[1::-1]) * [[1], [-1]])
    signal = cf.Field(diffusion=1, reaction=lambda u, c: u - c)
    kinds = {"closed": {}, "boundary data": {"boundary": sides}}
    sims = {
        name: cf.Simulation(
            domain,
            cf.Model({"u": cf.Field(diffusion=1, taxis={"c": 1}, **more), "c": signal}),
            initial={"u": u0, "c": c0},
        )
        for name, more in (kinds | {"a steady velocity": {"velocity": swirl}}).items()
    }
    costs = np.array(
        [
            [(r := _advance(sim, 5e-6, 20)).seconds / r.iterations for sim in sims.values()]
            for _ in range(15)
        ]
    )[3:]
    flow = sims["a steady velocity"]._solution.discrete.discretisation.equations[0].fluxes.flow
    ratios = np.median(costs / costs[:, :1], axis=0)
    return dict(zip(sims, ratios, strict=True)) | {"assemblies": flow.assemblies}


def memory_growth(cells: int, steps: int) -> Result:
    """Resident memory after a twentieth of the steps, and after all."""
    sim, sizes = _simulation(cells), []
    for count in (steps // 20, steps - steps // 20):
        _advance(sim, END / steps, count)
        sizes.append(_resident())
    return {"early": sizes[0], "late": sizes[1]}


def traffic(nodes_a_rank: int, steps: int) -> Result:
    """What the busiest rank sends, reduces and allocates in a step."""
    cells = round((nodes_a_rank * WORLD.size) ** 0.5)
    sim, step = _simulation(cells), 0.5 / cells**2
    _advance(sim, step, 60)
    calls: list[None] = []
    reductions = (parallel.largest.__code__, parallel.total.__code__)
    PETSc.Log.begin()
    event = PETSc.Log.Event("steps")
    tracemalloc.start()
    event.begin()
    sys.setprofile(
        lambda f, kind, _: kind == "call" and f.f_code in reductions and calls.append(None)
    )
    result = _advance(sim, step, steps)
    sys.setprofile(None)
    event.end()
    petsc, ghosts = event.getPerfInfo(), sim.u.function_space.dofmap.index_map
    # PETSc logs half of each message at either end. DOLFINx updates the ghosts of u and c.
    counts = {
        "messages": petsc["numMessages"] / steps + 2 * len(np.unique(ghosts.owners)),
        "bytes": petsc["messageLength"] / steps + 2 * 8 * ghosts.num_ghosts,
        "reductions": (petsc["numReductions"] + len(calls)) / steps,
        "iterations": result.iterations / steps,
        "rows": ghosts.size_local + ghosts.num_ghosts,
        "allocated": tracemalloc.get_traced_memory()[1],
    }
    busiest = parallel.largest(WORLD, list(counts.values()))
    return dict(zip(counts, busiest, strict=True)) | {"nodes": nodes_of(sim)}


def convergence_gap(cells: int, steps_to_end: int, steps: int) -> Result:
    """How far a run with the default tolerance ends from a fully converged one."""
    domain = mesh.create_unit_square(WORLD, cells, cells)
    sims = [
        cf.Simulation(domain, cf.KellerSegel(), u0, c0, **more) for more in ({}, {"tol": 1e-13})
    ]
    drift = [_advance(sim, END / steps_to_end, steps).mass_drift for sim in sims]
    default, converged = (sim.u.x.array for sim in sims)
    return {"gap": abs(default - converged).max() / converged.max(), "drift": drift[0]}
