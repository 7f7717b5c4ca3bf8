"""What test_shared_checkpoints.py runs: `save` or `load` in a folder, on any number of ranks."""

import os
import pickle
import resource
import signal
import sys
import tracemalloc
from pathlib import Path

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import mesh

import chemotaxis_fenicsx as cf
from chemotaxis_fenicsx import routes
from chemotaxis_fenicsx.results import checkpoint_file
from chemotaxis_fenicsx.simulation import solution_of

WORLD = MPI.COMM_WORLD
LAST = WORLD.rank == WORLD.size - 1


def from_arrays(cells, points, seed):
    """A mesh whose vertices, cells and corners are in an order that the seed decides."""
    random = np.random.default_rng(seed)
    order = random.permutation(len(points))
    cells = random.permuted(random.permutation(np.argsort(order)[cells]), axis=1)
    kind = ("interval", "triangle")[cells.shape[1] - 2]
    domain = ufl.Mesh(basix.ufl.element("Lagrange", kind, 1, shape=points.shape[1:]))
    here = slice(None if WORLD.rank == 0 else 0)
    return mesh.create_mesh(WORLD, cells[here], domain, points[order][here])


def slit_square(seed, slit=(10, 11)):
    """4 by 4 squares, where the cells above y = 1/2 have their own copies of some vertices."""
    points = np.array([(i / 4, j / 4) for j in range(5) for i in range(5)])
    starts = [5 * j + i for j in range(4) for i in range(4)]
    cells = np.array([(n, n + side, n + 6) for n in starts for side in (1, 5)])
    for copy, vertex in enumerate(slit):
        cells[16:][cells[16:] == vertex] = 25 + copy
    return from_arrays(cells, np.vstack([points, points[list(slit)]]), seed)


def graded_line(seed, shift=0.0):
    """Its cells halve towards x = 0.7, down to 5e-12."""
    x = 0.7 - np.append(0.7 * 0.5 ** np.arange(38), 0.0)
    x[-2] += shift
    return from_arrays(np.arange(38)[:, None] + [0, 1], x[:, None], seed)


PLACES = {
    "slit": lambda seed: (slit_square(seed), None),
    "graded": lambda seed: (graded_line(seed), None),
    "empty rank": lambda seed: (mesh.create_unit_square(WORLD, 1, 1), None),
    # With 22 cells, x + mean / 10 is the same at the seam and at the node beside it.
    "ring": lambda seed: (mesh.create_unit_interval(WORLD, 22), ["x"]),
}


def at_rest(domain, periodic=None):
    return cf.Simulation(domain, cf.KellerSegel(), 1.0, 2.0, periodic=periodic)


def labels(sim):
    """For each cell and corner: its dof, and a number that tells the sides of a slit apart."""
    x = sim.mesh.geometry.x[sim.mesh.geometry.dofmaps[0]]
    lip = (x[..., 1] == 0.5) & (x[..., 0] < 0.3) & (x[..., 1].mean(axis=1, keepdims=True) > 0.5)
    along = x[..., 0] % 1 if solution_of(sim).graph.periodic else x[..., 0]
    return sim.u.function_space.dofmap.list, 1 + along + 3 * x[..., 1] + 7 * lip


def error_of(task):
    try:
        task()
    except (OSError, cf.InputError) as error:
        return f"{type(error).__name__}: {error}"


def with_a_full_disk_on_one_rank(folder):
    sim, checkpoint = at_rest(slit_square(0)), cf.Checkpoint(folder / "full" / "state.h5")
    checkpoint.save(sim)
    whole, limits = checkpoint.path.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    sim.step(0.01)
    if LAST:
        resource.setrlimit(resource.RLIMIT_FSIZE, (len(whole) // 2, limits[1]))
    error = error_of(lambda: checkpoint.save(sim))
    resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    WORLD.Barrier()
    return error, [file.read_bytes() for file in checkpoint.path.parent.iterdir()] == [whole]


def with_damage_in_the_last_row(folder):
    sim, path = at_rest(slit_square(0)), folder / "damaged.h5"
    cf.Checkpoint(path).save(sim)
    if LAST:
        whole = path.read_bytes()
        n = whole.rindex(np.float64(2.0).tobytes())
        path.write_bytes(whole[:n] + b"\1" + whole[n + 1 :])
    WORLD.Barrier()
    return error_of(lambda: cf.load_checkpoint(path, sim))


def counting(first, end):
    """Nodes and six states of two fields, whose entries tell their own places."""
    rows = np.arange(first, end, dtype=float)
    states = rows + 1e6 * np.arange(12).reshape(6, 2, 1)
    return {"nodes": rows[:, None] + np.arange(7) / 8, "states": states}


def peak_bytes_in_the_file_layer(path):
    ends = {1: [0, 90_000], 3: [0, 45_000, 45_000, 90_000]}[WORLD.size]
    arrays = counting(*ends[WORLD.rank :][:2])
    header = {"steps": [0.1] * 5, "fields": ["u", "c"], "refined": False}
    tracemalloc.start()
    checkpoint_file.write(WORLD, path, header, arrays)
    checkpoint_file.read(WORLD, path)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak


def save(folder):
    for name, place in PLACES.items():
        sim = at_rest(*place(1))
        dofs, numbers = labels(sim)
        sim.u.x.array[dofs] = numbers
        cf.Checkpoint(folder / f"{name}.h5").save(sim)
    return {
        "full disk": with_a_full_disk_on_one_rank(folder),
        "damage": with_damage_in_the_last_row(folder),
        "peak": peak_bytes_in_the_file_layer(folder / "counting.h5"),
    }


def load(folder):
    routes.LONGEST_MESSAGE, found = 100, {}
    for name, place in PLACES.items():
        cf.load_checkpoint(folder / f"{name}.h5", sim := at_rest(*place(2)))
        dofs, numbers = labels(sim)
        found[name] = np.array_equal(sim.u.x.array[dofs], numbers)
    others = {"slit": slit_square(2, (13, 14)), "graded": graded_line(2, 1e-12)}
    for name, other in others.items():
        found[f"other {name}"] = error_of(
            lambda name=name, other=other: cf.load_checkpoint(folder / f"{name}.h5", at_rest(other))
        )
    return found


def die(folder):
    """The last rank is killed when it has written a part of its second checkpoint."""
    sim, checkpoint, write = at_rest(slit_square(0)), cf.Checkpoint(folder / "state.h5"), os.pwrite
    checkpoint.save(sim)
    sim.step(0.01)
    if LAST:
        os.pwrite = lambda *arguments: (write(*arguments), os.kill(os.getpid(), signal.SIGKILL))
    checkpoint.save(sim)


if __name__ == "__main__":
    task, folder = sys.argv[1], Path(sys.argv[2])
    found = WORLD.gather(globals()[task](folder))
    if WORLD.rank == 0:
        (folder / f"{task}.pickle").write_bytes(pickle.dumps(found))
