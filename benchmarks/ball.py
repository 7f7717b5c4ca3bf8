"""Aggregation in a Gmsh ball. The first release runs this file too."""

import hashlib
import inspect
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem, mesh

import chemotaxis_fenicsx as cf

from .cache import cached
from .meshes import write_gmsh
from .problems import Array
from .stopwatch import Stopwatch

_SIZE, _END = 0.032, 0.1


def _solve(domain: mesh.Mesh, rtol: float) -> tuple[fem.Function, int]:
    sim = cf.Simulation(
        domain,
        cf.KellerSegel(cell_diffusion=0.1),
        lambda x: 1 + 12 * np.exp(-8 * ((x[0] - 0.2) ** 2 + x[1] ** 2 + x[2] ** 2)),
        0.0,
        time_order=2,
    )
    steps = sim.run(_END, rtol=rtol).steps
    return sim.u, steps


def _by_position(u: fem.Function) -> Array:
    """An order of the nodes that does not depend on how a version numbers them."""
    return np.lexsort(u.function_space.tabulate_dof_coordinates().round(9).T)


def prepare(rtol: float) -> list[str]:
    """The files of the mesh, and of u from a run with this `rtol`."""
    grid = cached(f"ball-{_SIZE}.msh", lambda path: write_gmsh(path, "ball", _SIZE))

    def write(path: Path) -> None:
        u, _ = _solve(cf.read_mesh(grid), rtol)
        np.save(path, u.x.array[_by_position(u)])

    source = inspect.getsource(_solve).encode()
    digest = hashlib.sha256(source + grid.read_bytes()).hexdigest()[:12]
    return [str(grid), str(cached(f"ball-{_END}-{rtol}-{digest}.npy", write))]


def climb(grid: str, reference: str, rtols: list[float], enough: float) -> list[dict[str, Any]]:
    """Runs with each of `rtols` until the error is `enough`. Reading the mesh is not timed."""
    _solve(mesh.create_unit_cube(MPI.COMM_WORLD, 12, 12, 12), rtols[0])  # Compiles.
    domain, runs = cf.read_mesh(grid), []
    for rtol in rtols:
        watch = Stopwatch()
        u, steps = _solve(domain, rtol)
        seconds = watch.seconds
        truth = fem.Function(u.function_space)
        truth.x.array[_by_position(u)] = np.load(reference)
        error = cf.error_norms(u, truth, degree=2).l2 / cf.error_norms(truth, 0, degree=2).l2
        settings = {"rtol": rtol, "steps": steps}
        runs.append(
            {"settings": settings, "seconds": seconds, "error": error, "nodes": u.x.array.size}
        )
        if error <= enough:
            break
    return runs
