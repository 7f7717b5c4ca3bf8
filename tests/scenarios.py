"""What test_parallel.py runs on 1, 2 and 3 ranks. Each rank writes its results to a file."""

import pickle
import sys
from functools import partial
from pathlib import Path

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from problems import MESHES, blob, block, ramp, top_hat, values, watched

import chemotaxis_fenicsx as cf
from benchmarks import studies
from benchmarks.meshes import skewed_square

WORLD = MPI.COMM_WORLD
CELLS = cf.KellerSegel(cell_diffusion=0.1)


def _outcome(sim, end=0.03, step=0.01, **control):
    seen = watched(sim, end, step, **control)
    return {"values": values(sim), "least": seen.least, "drift": sim.mass_drift}


def _on(domain, model=CELLS, u0=block, **settings):
    return _outcome(cf.Simulation(domain, model, u0, ramp, **settings))


def _with_an_empty_rank():
    domain = mesh.create_unit_square(WORLD, 1, 1)
    owned = WORLD.allgather(domain.topology.index_map(0).size_local)
    assert WORLD.size < 3 or 0 in owned
    return _on(domain, u0=blob)


def _on_a_sub_communicator():
    """The last rank solves alone, and for longer, so a call on the world would hang."""
    alone = WORLD.rank == WORLD.size - 1
    sim = top_hat(WORLD.Split(alone))
    outcome = _outcome(sim, 0.01, 0.002)
    if alone:
        sim.run(0.02, 0.002)
    return outcome


def _past_a_lull():
    """The state is steady until the source comes on, and only in a part of the domain."""
    source = lambda x, t: ufl.conditional(ufl.gt(t, 0.025), x[0], 0)  # noqa: E731
    sim = cf.Simulation(MESHES["square"](), cf.KellerSegel(cell_source=source), 1.0, 1.0)
    assert sim.run(0.04, 0.005, observers=[cf.SteadyState()]).reason == "t_end"
    return _outcome(sim, 0.05)


def _restart_with_fields():
    domain = MESHES["square"]()
    diffusion = fem.Function(fem.functionspace(domain, ("DG", 0)))
    diffusion.interpolate(lambda x: 0.05 + (x[0] > 0.5))
    model = cf.KellerSegel(
        cell_diffusion=diffusion, sensitivity=1 + ufl.SpatialCoordinate(domain)[0]
    )
    first, second = (cf.Simulation(domain, model, u0, ramp) for u0 in (block, 0.0))
    first.run(0.01, 0.01, observers=[cf.Checkpoint(path := Path(sys.argv[1]) / "state.h5")])
    cf.load_checkpoint(path, second)
    return _outcome(second)


def _preset(name):
    u0 = cf.perturbed(0.5, 0.4, seed=3)
    return _on(MESHES["skewed"](), getattr(cf.presets, name)(), u0, time_order=2)


RUNS = {
    **{kind: lambda kind=kind: _on(MESHES[kind]()) for kind in MESHES if kind != "dented"},
    **{
        f"ghosts {mode.name}": lambda mode=mode: _on(skewed_square(WORLD, 12, ghost_mode=mode))
        for mode in (mesh.GhostMode.none, mesh.GhostMode.shared_facet)
    },
    **{name: partial(_preset, name) for name in cf.presets.__all__},
    "low": lambda: _outcome(top_hat(scheme="low")),
    "patch bounds": lambda: _outcome(top_hat(boundary_bounds="patch")),
    "snes": lambda: _on(MESHES["skewed"](), solver="snes"),
    "small steps": lambda: _outcome(top_hat(), 4e-4, 1e-5),
    "large steps": lambda: _outcome(
        cf.Simulation(mesh.create_unit_square(WORLD, 40, 40), cf.KellerSegel(), blob, ramp), 2, 1
    ),
    "galerkin": lambda: _on(MESHES["square"](), u0=blob, scheme="galerkin"),
    "ritz": lambda: _on(MESHES["square"](), u0=blob, initial_projection="ritz"),
    "elliptic": lambda: _on(MESHES["skewed"](), cf.KellerSegel(signal_time_scale=0)),
    "past a lull": _past_a_lull,
    "restart with fields in the model": _restart_with_fields,
    "empty rank": _with_an_empty_rank,
    "sub-communicator": _on_a_sub_communicator,
}


def _norms():
    coarse, fine = (
        fem.Function(fem.functionspace(mesh.create_unit_square(WORLD, n, n), ("Lagrange", 1)))
        for n in (4, 12)
    )
    coarse.interpolate(lambda x: x[0] + x[1])
    fine.interpolate(lambda x: x[1])
    return [cf.error_norms(coarse, fine), cf.error_norms(coarse, lambda x: x[1])]


def _adaptive():
    sim = cf.Simulation(MESHES["skewed"](), CELLS, blob, ramp, time_order=2)
    return sim.run(0.05, rtol=1e-4).steps, values(sim)


MEASURES = {
    "sliver": lambda: _on(MESHES["dented"]()),
    "halves": lambda: _outcome(top_hat(max_iterations=12), 0.05, 0.05),
    "norms": _norms,
    "adaptive": _adaptive,
    "ball": lambda: studies.ball(0.25, end=0.05),
    "sphere": lambda: studies.sphere(0.15),
}


def _start(u0=blob, model=CELLS, **settings):
    return cf.Simulation(MESHES["square"](), model, u0, ramp, **settings)


def _on_last_rank(_):
    if WORLD.rank == WORLD.size - 1:
        raise ValueError("only one rank fails")
    return 1.0


def _flat_cell():
    domain = mesh.create_unit_square(WORLD, 6, 6)
    x = domain.geometry.x
    x[(x[:, 0] == 0) & (x[:, 1] == 0), 1] = 1 / 6
    return cf.Simulation(domain, CELLS, 1, 1)


def _fails_to_converge():
    sim = top_hat(max_iterations=2, max_halvings=1)
    before = values(sim)
    try:
        sim.step(0.05)
    finally:
        assert sim.t == 0 and np.array_equal(values(sim), before)


FAILURES = {
    "u0 is -1 at (1, 1)": lambda: _start(lambda x: 1 - 2.0 * (x[0] + x[1] > 1.99)),
    "u0 is nan at (0, 0)": lambda: _start(lambda x: np.where(x[0] + x[1] == 0, np.nan, 1)),
    "only one rank fails": lambda: _start(_on_last_rank),
    "one rank fails": lambda: _start().run(0.1, 0.05, observers=[_on_last_rank]),
    "degenerate": _flat_cell,
    "did not converge": _fails_to_converge,
    "cell_source is not finite": lambda: _start(
        model=cf.KellerSegel(cell_source=lambda x, t: ufl.sqrt(1.8 - x[0] - x[1]))
    ).step(0.1),
    "no such mesh file": lambda: cf.read_mesh("absent.msh"),
}


def _error_of(task):
    try:
        task()
    except (ValueError, cf.SolverError) as error:
        return f"{type(error).__name__}: {error}"


if __name__ == "__main__":
    results = {name: task() for name, task in (RUNS | MEASURES).items()}
    results |= {name: _error_of(task) for name, task in FAILURES.items()}
    (Path(sys.argv[1]) / f"{WORLD.rank}.pickle").write_bytes(pickle.dumps(results))
