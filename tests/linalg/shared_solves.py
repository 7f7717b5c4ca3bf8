"""Orthomin on all ranks against SciPy on one. Prints what it measured as JSON."""

import json
import sys

from mpi4py import MPI

import numpy as np
from dolfinx import mesh
from scipy import sparse
from scipy.sparse.linalg import spsolve

from benchmarks.meshes import skewed_square
from chemotaxis_fenicsx.fem.graph import NodeGraph
from chemotaxis_fenicsx.linalg.orthomin import Orthomin

GRAPHS = {
    "square": lambda comm: NodeGraph(mesh.create_unit_square(comm, 96, 96)),
    "skewed": lambda comm: NodeGraph(skewed_square(comm, 24)),
    "periodic": lambda comm: NodeGraph(mesh.create_unit_square(comm, 20, 20), ["x", "y"]),
    "cube": lambda comm: NodeGraph(mesh.create_unit_cube(comm, 6, 6, 6)),
    "line": lambda comm: NodeGraph(mesh.create_unit_interval(comm, 50)),
    "few nodes": lambda comm: NodeGraph(mesh.create_unit_square(comm, 1, 1)),
}


def measured(graph):
    """For a long step of diffusion with some drift."""
    comm, owned, pattern = graph.comm, graph.owned, graph.pattern
    drift = 0.5 * graph.offsets(*graph.edges.T)[:, :1] * [1, -1]
    rates = 0.03 * np.maximum(-graph.stiffness, 0)[:, None] * (1 + drift)
    diagonal = (graph.mass + np.bincount(graph.edges[:, ::-1].ravel(), rates.ravel(), graph.size))[
        :owned
    ]
    entries = np.zeros(pattern.entries + 1)
    entries[pattern.edge_slots], entries[pattern.diagonal_slots] = -rates, diagonal
    b = (graph.mass * np.cos(9 * graph.points[:, 0] + 1) * np.cos(5 * graph.points[:, 1]))[:owned]
    iterations, solved = Orthomin(graph, entries).solve(b, x := np.empty(owned), 1e-11, 300)

    numbers = np.concatenate(
        [sum(comm.allgather(owned)[: comm.rank]) + np.arange(owned), pattern.ghosts]
    )
    rows, columns = graph.edges.ravel(), graph.edges[:, ::-1].ravel()
    mine = rows < owned
    parts = numbers[rows[mine]], numbers[columns[mine]], rates.ravel()[mine], diagonal, b, x
    rows, columns, rates, diagonal, b, x = (np.concatenate(comm.allgather(part)) for part in parts)
    exact = spsolve(
        (sparse.diags_array(diagonal) - sparse.csr_array((rates, (rows, columns)))).tocsr(), b
    )
    return {
        "iterations": iterations,
        "solved": solved,
        "error": abs(x - exact).max() / abs(exact).max(),
    }


if __name__ == "__main__":
    results = {name: measured(graph(MPI.COMM_WORLD)) for name, graph in GRAPHS.items()}
    if MPI.COMM_WORLD.rank == 0:
        json.dump(results, sys.stdout)
