"""The direct solver against SciPy's. As a script, this checks it on the ranks that run it."""

from collections import Counter

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx.mesh import create_unit_cube, create_unit_interval, create_unit_square
from launch import python
from scipy.sparse import coo_array, diags_array
from scipy.sparse.linalg import spsolve

from chemotaxis_fenicsx.fem.dofs import CellGraph
from chemotaxis_fenicsx.linalg.frontal import FrontalSolver
from chemotaxis_fenicsx.settings import StepFailure

WORLD = MPI.COMM_WORLD
GRAPHS = {
    "one cell": lambda: CellGraph(create_unit_interval(WORLD, 1), None, 2, None),
    "ring": lambda: CellGraph(create_unit_interval(WORLD, 90), ["x"], 3, None),
    "linear": lambda: CellGraph(create_unit_square(WORLD, 17, 9), None, 1, None),
    "torus": lambda: CellGraph(create_unit_square(WORLD, 6, 5), ["x", "y"], 4, None),
    "cube": lambda: CellGraph(create_unit_cube(WORLD, 3, 4, 3), None, 2, None),
}


def posed(graph, block, is_symmetric=False):
    """A solver, random cell matrices, and their global unknowns. Every seventh is prescribed."""
    local = np.hstack([block * graph.cells.astype(np.int64) + n for n in range(block)])
    numbers = block * graph.numbers[local // block] + local % block
    unknowns, size = np.where(numbers % 7 == 3, -1, local), local.shape[1]
    solver = FrontalSolver(graph, block, unknowns, graph.corners.mean(axis=1), Counter())
    matrices = np.random.default_rng(WORLD.rank).normal(size=(len(local), size, size))
    return solver.twin("w", is_symmetric), matrices + 2 * size**0.5 * np.eye(size), numbers


def check(graph, block, is_symmetric=False):
    solver, matrices, numbers = posed(graph, block, is_symmetric)
    matrices = matrices + is_symmetric * matrices.swapaxes(1, 2)
    values, numbers = (np.concatenate(WORLD.allgather(part)) for part in (matrices, numbers))
    rows, columns = np.broadcast_arrays(numbers[:, :, None], numbers[:, None])
    count = block * graph.global_size
    is_free = np.arange(count) % 7 != 3
    whole = coo_array((values.ravel(), (rows.ravel(), columns.ravel()))) * np.outer(
        is_free, is_free
    )
    own = slice(block * graph.nodes.first, block * (graph.nodes.first + graph.owned))
    for factor in (1.0, -3.0):
        solver.factorise(factor * matrices.ravel())
        solver.twin("v", False).factorise(matrices.ravel() ** 3)
        right_side = np.random.default_rng(7).normal(size=count)
        expected = spsolve((factor * whole + diags_array(1.0 - is_free)).tocsc(), right_side)
        np.testing.assert_allclose(solver.solve(right_side[own]), expected[own], atol=1e-12)


def check_refusal(bad):
    solver, matrices, _ = posed(GRAPHS["linear"](), 1)
    if WORLD.rank == WORLD.size - 1:
        matrices[:] = bad
    with pytest.raises(StepFailure, match="the matrix for w is singular or not finite"):
        solver.factorise(matrices.ravel())


@pytest.mark.parametrize(("block", "is_symmetric"), [(1, False), (2, False), (1, True)])
@pytest.mark.parametrize("name", GRAPHS)
def test_the_solution_is_that_of_scipy(name, block, is_symmetric):
    check(GRAPHS[name](), block, is_symmetric)


@pytest.mark.parametrize("bad", [0.0, np.nan])
def test_a_matrix_without_an_inverse_fails_the_step(bad):
    check_refusal(bad)


@pytest.mark.slow
def test_all_of_that_holds_on_three_ranks():
    python(__file__, ranks=3)


if __name__ == "__main__":
    for make in GRAPHS.values():
        check(make(), 1)
        check(make(), 2)
        check(make(), 1, is_symmetric=True)
    check_refusal(0.0)
    check_refusal(np.nan)
