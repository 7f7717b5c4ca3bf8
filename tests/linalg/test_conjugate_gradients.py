"""Conjugate gradients against SciPy's direct solver. As a script, on the ranks that run it."""

from collections import Counter

import numpy as np
import pytest
from launch import python
from scipy.sparse import coo_array, diags_array
from scipy.sparse.linalg import spsolve
from test_frontal import GRAPHS, WORLD

from chemotaxis_fenicsx.compiled import load_kernels
from chemotaxis_fenicsx.linalg.conjugate_gradients import ConjugateGradients
from chemotaxis_fenicsx.settings import StepFailure


def posed(graph, shift):
    """A solver with random symmetric cell matrices, and its matrix. Every seventh node is given."""
    load_kernels()
    numbers, size = graph.numbers[graph.cells], graph.cells.shape[1]
    unknowns = np.where(numbers % 7 == 3, -1, graph.cells.astype(np.int64))
    roots = np.random.default_rng(WORLD.rank).normal(size=(len(numbers), size, size))
    matrices = roots @ roots.swapaxes(1, 2) + shift * size * np.eye(size)
    solver = ConjugateGradients(graph, unknowns, Counter()).twin("w", True)
    solver.factorise(matrices.ravel())
    values, numbers = (np.concatenate(WORLD.allgather(part)) for part in (matrices, numbers))
    rows, columns = np.broadcast_arrays(numbers[:, :, None], numbers[:, None])
    free = diags_array(1.0 * (np.arange(graph.global_size) % 7 != 3))
    whole = free @ coo_array((values.ravel(), (rows.ravel(), columns.ravel()))) @ free
    return solver, (whole + diags_array(1 - free.diagonal())).tocsc()


def check(graph):
    solver, matrix = posed(graph, 0.1)
    right_side = np.random.default_rng(7).normal(size=graph.global_size)
    exact, guess = spsolve(matrix, right_side), np.zeros(graph.global_size)
    own = slice(graph.nodes.first, graph.nodes.first + graph.owned)
    energies = []
    for _ in range(10):
        energies.append(np.sqrt((guess - exact) @ matrix @ (guess - exact)))
        guess = np.concatenate(WORLD.allgather(solver.solve(right_side[own], guess[own])))
    assert energies[1] < energies[0] / 15
    np.testing.assert_allclose(guess, exact, atol=1e-11)


def check_refusal():
    solver, _ = posed(graph := GRAPHS["linear"](), -5.0)
    with pytest.raises(StepFailure, match="for w did not converge"):
        solver.solve(np.ones(graph.owned), np.zeros(graph.owned))


@pytest.mark.parametrize("name", GRAPHS)
def test_a_solve_cuts_the_error_of_its_guess_by_more_than_order_four_needs(name):
    check(GRAPHS[name]())


def test_a_matrix_that_is_not_positive_definite_fails_the_step():
    check_refusal()


def test_all_of_that_holds_on_three_ranks():
    python(__file__, ranks=3)


if __name__ == "__main__":
    for make in GRAPHS.values():
        check(make())
    check_refusal()
