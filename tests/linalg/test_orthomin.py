"""The compiled linear solver, against SciPy and against PETSc's direct solver."""

import json

import numpy as np
import pytest
import shared_solves
from dolfinx import mesh
from launch import python
from problems import WORLD, blob, distance, ramp, values
from scipy import sparse
from scipy.sparse.linalg import spsolve

import chemotaxis_fenicsx as cf
from benchmarks.meshes import skewed_square
from chemotaxis_fenicsx.fem.graph import NodeGraph
from chemotaxis_fenicsx.linalg import iterative as linear
from chemotaxis_fenicsx.linalg.orthomin import Orthomin
from chemotaxis_fenicsx.linalg.triangular import gauss_seidel

DIRECT = {"ksp_type": "preonly", "pc_type": "lu"}
MESHES = {
    "line": lambda: mesh.create_unit_interval(WORLD, 1200),
    "skewed": lambda: skewed_square(WORLD, 32),
    "cube": lambda: mesh.create_unit_cube(WORLD, 10, 10, 10),
}


def m_matrix():
    """A graph, the values of an unsymmetric M-matrix on it, that matrix, and a right side."""
    graph, random = NodeGraph(skewed_square(WORLD, 12)), np.random.default_rng(0)
    rates, entries = 1 + random.random(graph.edges.shape), np.zeros(graph.pattern.entries + 1)
    diagonal = 0.3 + np.bincount(graph.edges[:, ::-1].ravel(), rates.ravel())
    entries[graph.pattern.edge_slots], entries[graph.pattern.diagonal_slots] = -rates, diagonal
    where = graph.edges.ravel(), graph.edges[:, ::-1].ravel()
    matrix = sparse.diags_array(diagonal) - sparse.csr_array((rates.ravel(), where))
    return graph, entries, matrix.tocsr(), random.standard_normal(graph.size)


def test_orthomin_reaches_the_solution_of_scipy():
    graph, entries, matrix, b = m_matrix()
    x = np.empty(graph.size)
    assert Orthomin(graph, entries).solve(b, x, 1e-11, 100)[1]
    assert distance(x, spsolve(matrix, b)) < 1e-9


@pytest.mark.parametrize(("ranks", "most"), [(2, 1.5), (3, 2.2)])
@pytest.mark.slow
def test_ranks_reach_it_too_and_in_few_more_iterations(ranks, most):
    """With the edges between ranks cut, two would need three times the iterations of one."""
    results = json.loads(python(shared_solves.__file__, ranks=ranks).stdout)
    for name, result in results.items():
        assert result["solved"] and result["error"] < 1e-8, name
    alone = shared_solves.measured(shared_solves.GRAPHS["square"](WORLD))
    assert results["square"]["iterations"] <= most * alone["iterations"]


def test_an_unfinished_solve_says_so_and_makes_no_mass():
    graph, entries, matrix, b = m_matrix()
    x = np.empty(graph.size)
    assert Orthomin(graph, entries).solve(b - b.mean(), x, 1e-11, 2) == (2, False)
    assert abs((matrix @ x).sum()) < 1e-12 * abs(b).sum()


def test_gauss_seidel_is_a_solve_with_each_triangle():
    graph, entries, matrix, b = m_matrix()
    gauss_seidel(*graph.pattern.own_block, entries, b, x := np.empty(graph.size))
    half = matrix.diagonal() * spsolve(sparse.tril(matrix, format="csr"), b)
    assert distance(x, spsolve(sparse.triu(matrix, format="csr"), half)) < 1e-13


def fields(boundary=None, **signal):
    cells = cf.Field(diffusion=0.1, taxis={"c": 1}, boundary=boundary or {})
    return cf.Model({"u": cells, "c": cf.Field(diffusion=1, **{"reaction": _supply} | signal)})


def _supply(u, c):
    return u - c


def final(kind, model, **settings):
    sim = cf.Simulation(MESHES[kind](), model, initial={"u": blob, "c": ramp}, **settings)
    result = sim.run(0.04, 0.02)
    assert result.halvings == 0
    assert result.mass_drift <= 1e-12
    return values(sim)


@pytest.mark.parametrize(
    ("kind", "model", "settings"),
    [
        *((kind, fields(), {}) for kind in MESHES),
        ("skewed", fields(), {"scheme": "galerkin"}),
        ("skewed", fields({"left": cf.Value(2.0)}), {}),
        ("skewed", fields(time_scale=0, reaction=lambda u: u, signed=True), {}),
        ("cube", fields(), {"periodic": ["x"]}),
    ],
)
def test_steps_match_those_of_a_direct_solver(kind, model, settings):
    direct = final(kind, model, petsc_options=DIRECT, **settings)
    assert distance(final(kind, model, **settings), direct) < 1e-7


def test_petsc_takes_over_where_orthomin_is_too_slow(monkeypatch):
    expected = final("skewed", fields())
    monkeypatch.setattr(linear, "_MOST_ITERATIONS", 1)
    monkeypatch.setattr(linear, "_PATIENCE", 0)
    assert 0 < distance(final("skewed", fields()), expected) < 1e-7
