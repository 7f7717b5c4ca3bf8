"""Single measurements. Each runs in a process of its own, and prints its result as JSON."""

import json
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
from petsc4py import PETSc

import chemotaxis_fenicsx as cf
from chemotaxis_fenicsx import parallel

from . import solvers
from .cosine import END, Spectral, c0, u0

type Result = dict[str, Any]

WORLD = MPI.COMM_WORLD


def _seconds(task: Callable[[], object]) -> float:
    WORLD.Barrier()
    start = time.perf_counter()
    task()
    return WORLD.allreduce(time.perf_counter() - start, MPI.MAX)


def _simulation(cells: int, dimension: int = 2, model: Any = None) -> cf.Simulation:
    if dimension == 2:
        domain = mesh.create_unit_square(WORLD, cells, cells)
    else:
        domain = mesh.create_unit_cube(WORLD, cells, cells, cells)
    return cf.Simulation(domain, model or cf.KellerSegel(), u0, c0)


def _advance(sim: cf.Simulation, step: float, steps: int) -> cf.RunResult:
    return sim.run(sim.t + steps * step, step)


def step_cost(cells: int, step: float, steps: int) -> Result:
    """Costs in mat-vecs. These are timed around each block, since a machine's speed drifts."""
    ours = solvers.Ours(cells, step, order=1)
    matrix = ours.sim._stepper.scheme.system.equations[0].linear.matrix
    x, y = matrix.createVecs()
    x.set(1.0)

    def mat_vec() -> float:
        return float(np.median([_seconds(lambda: matrix.mult(x, y)) for _ in range(15)]))

    def cost(task: Callable[[], object]) -> float:
        before = mat_vec()
        return 2 * _seconds(task) / (before + mat_vec())

    blocks = [cost(lambda: ours.advance(20)) / 20 for _ in range(steps // 20)]
    result = {"ours": np.mean(blocks), "first": np.mean(blocks[:5]), "last": np.mean(blocks[-5:])}
    for name in ("DolfinxNewton", "FiPy"):
        peer = getattr(solvers, name)(cells, step, order=1)
        peer.advance(3)
        result[name] = np.mean([cost(partial(peer.advance, 1)) for _ in range(10)])
    nonlinear = cf.KellerSegel(
        cell_diffusion=lambda u, c: 1 + 0.1 * u,
        sensitivity=lambda u, c: 1 / (1 + 0.1 * c) ** 2,
        growth=lambda u, c: u * (1 - u),
    )
    for name, model in (("minimal", None), ("nonlinear", nonlinear)):
        sim = _simulation(cells, model=model)
        spent = sum(cost(partial(_advance, sim, step, 10)) for _ in range(10))
        result[name] = spent / sim.statistics.iterations
    return result | {"mat_vec_seconds": mat_vec()}


def accuracy(name: str, cells: int, steps: int) -> Result:
    """Time and error at END. Setting up counts, apart from what is spent on compiling."""
    build = partial(getattr(solvers, name), step=END / steps)
    truth, times = Spectral(32, 400), []
    compile_seconds = 0.0 if name == "PyPde" else _seconds(lambda: build(4).advance(2))
    while sum(times) < 3 and len(times) < 5:
        start = time.perf_counter()
        solver = build(cells)
        if name == "PyPde":
            compile_seconds, start = time.perf_counter() - start, time.perf_counter()
        solver.advance(steps)
        times.append(time.perf_counter() - start)
        if name == "PyPde":
            break
    return {"seconds": min(times), "error": solver.error(truth), "compile": compile_seconds}


def step_time(cells: int, dimension: int, ratio: float, warm_up: int, steps: int) -> Result:
    """Seconds a step at k / h^2 = `ratio`, and the peak memory of the process."""
    sim, step = _simulation(cells, dimension), ratio / cells**2
    _advance(sim, step, warm_up)
    result = _advance(sim, step, steps)
    return {
        "seconds": result.seconds / steps,
        "iterations": result.iterations / steps,
        "linear_iterations": result.linear_iterations / steps,
        "nodes": sim.graph.global_size,
        "peak_bytes": 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss,
    }


def _resident() -> int:
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize()


def chain(cells: int, count: int) -> Result:
    """Seconds a sweep and memory, for fields that each follow the last and are made by it."""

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


def open_sweeps(cells: int) -> Result:
    """The cost of a sweep over that in a closed box. The simulations take turns."""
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
    flow = sims["a steady velocity"]._stepper.scheme.system.equations[0].fluxes.flow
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
        "rows": sim.graph.size,
        "allocated": tracemalloc.get_traced_memory()[1],
    }
    busiest = parallel.largest(WORLD, list(counts.values()))
    return dict(zip(counts, busiest, strict=True)) | {"nodes": sim.graph.global_size}


def convergence_gap(cells: int, steps_to_end: int, steps: int) -> Result:
    """How far a run with the default tolerance ends from a fully converged one."""
    domain = mesh.create_unit_square(WORLD, cells, cells)
    sims = [
        cf.Simulation(domain, cf.KellerSegel(), u0, c0, **more) for more in ({}, {"tol": 1e-13})
    ]
    drift = [_advance(sim, END / steps_to_end, steps).mass_drift for sim in sims]
    default, converged = (sim.u.x.array for sim in sims)
    return {"gap": abs(default - converged).max() / converged.max(), "drift": drift[0]}


if __name__ == "__main__":
    measured = globals()[sys.argv[1]](*json.loads(sys.argv[2]))
    if WORLD.rank == 0:
        print(json.dumps(measured))
