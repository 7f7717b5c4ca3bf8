"""The compiled loops against the dense reference, and the properties of the limiter."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from problems import MESHES, distance, simulation
from reference import reference_for

import chemotaxis_fenicsx as cf
from chemotaxis_fenicsx.afc import assembly, limiter
from chemotaxis_fenicsx.afc.fluxes import CorrectedFluxes, Limiter
from chemotaxis_fenicsx.fem import transport
from chemotaxis_fenicsx.fem.graph import NodeGraph

FLAT = [kind for kind in MESHES if kind != "surface"]
RULES = [
    {"boundary_bounds": bounds, "limiter_nu": nu}
    for bounds in ("positive", "mirror", "patch")
    for nu in (None, 0.5)
]


@cache
def both(kind):
    graph = NodeGraph(MESHES[kind]())
    return graph, reference_for(graph.space)


def dense(graph, forward, backward):
    matrix, (i, j) = np.zeros((graph.size, graph.size)), graph.edges.T
    matrix[i, j], matrix[j, i] = forward, backward
    return matrix


def off_diagonal(matrix):
    return matrix - np.diag(matrix.diagonal())


def kernels(graph, u, c, rule):
    """T, D, the factors a_ij and the fluxes a_ij f_ij, with each end of an edge asked in turn."""
    tau, d = np.zeros((len(graph.edges), 2)), np.zeros(len(graph.edges))
    transport.add_drift(graph.cells, graph.cell_edges, graph.cell_stiffness, c, 1.0, tau)
    limiter.artificial_diffusion(tau, 0.1 * graph.stiffness, d)
    nodes = CorrectedFluxes(graph, Limiter(graph, rule["boundary_bounds"], rule.get("limiter_nu")))
    nodes.d = d
    nodes.limit(u, signed=False)
    d = dense(graph, d, d)
    factors, fluxes = np.zeros((2, *d.shape))
    for i, j in zip(*d.nonzero(), strict=True):
        factors[i, j] = assembly.correction_factor(d[i, j] * (u[i] - u[j]), nodes.ratios, i, j)
        fluxes[i, j] = assembly.limited_flux(d[i, j], u[i], u[j], nodes.ratios, i, j)
    return dense(graph, *tau.T), d, factors, fluxes


@st.composite
def states(draw, kinds=tuple(MESHES)):
    graph, reference = both(draw(st.sampled_from(kinds)))
    # Hypothesis gives plateaus and exact zeros. The noise gives data with no ties at all.
    nodal = arrays(float, graph.size, elements=st.integers(0, 1000).map(float))
    noise = np.random.default_rng(draw(st.integers(0, 99))).random((2, graph.size))
    u, c = np.array([draw(nodal), draw(nodal)]) + noise * draw(st.sampled_from([0, 1, 1000]))
    return graph, reference, u, c, draw(st.sampled_from(RULES))


@pytest.mark.parametrize("kind", MESHES)
def test_mesh_matrices_match_the_reference(kind):
    graph, reference = both(kind)
    mass, stiffness = graph.edge_mass(), graph.stiffness
    assert graph.mass == pytest.approx(reference.lumped, rel=1e-12)
    assert abs(dense(graph, mass, mass) - off_diagonal(reference.mass)).max() < 1e-15
    assert abs(dense(graph, stiffness, stiffness) - off_diagonal(reference.stiffness)).max() < 1e-10
    assert graph.asymmetry() == pytest.approx(reference.gamma, rel=1e-10)
    assert (graph.on_boundary == reference.boundary).all()


def test_gamma_is_one_inside_the_papers_mesh():
    graph, _ = both("square")
    assert graph.asymmetry()[~graph.on_boundary] == pytest.approx(1)


@given(states())
def test_drift_diffusion_and_fluxes_match_the_reference(state):
    graph, reference, u, c, rule = state
    tau, d, _, fluxes = kernels(graph, u, c, rule)
    round_off = 1e-11 * (1 + c.max())
    assert abs(tau - off_diagonal(reference.drift(c))).max() <= round_off
    assert abs(d - reference.artificial_diffusion(reference.drift(c), 0.1)).max() <= round_off
    assert abs(fluxes - reference.limited_fluxes(u, d, **rule)).max() <= round_off * u.max()


@given(states())
def test_fluxes_are_antisymmetric_and_factors_lie_between_zero_and_one(state):
    graph, _, u, c, rule = state
    _, _, factors, fluxes = kernels(graph, u, c, rule)
    assert (fluxes == -fluxes.T).all()
    assert 0 <= factors.min() <= factors.max() <= 1


@given(states())
def test_limited_fluxes_keep_within_their_bounds(state):
    graph, reference, u, c, rule = state
    _, d, _, fluxes = kernels(graph, u, c, rule)
    q_minus, q_plus = reference.bounds(u, d, **rule)
    assert (np.maximum(fluxes, 0).sum(axis=1) <= q_plus * (1 + 1e-9)).all()
    assert (np.minimum(fluxes, 0).sum(axis=1) >= q_minus * (1 + 1e-9)).all()


@given(states(FLAT), st.tuples(*[st.integers(-9, 9)] * 3), st.sampled_from(["positive", "mirror"]))
def test_limiter_leaves_linear_functions_untouched(state, slope, bounds):
    graph, _, _, c, _ = state
    u = 100 + graph.points @ slope
    _, d, _, fluxes = kernels(graph, u, c, {"boundary_bounds": bounds})
    assert abs(fluxes - d * (u[:, None] - u)).max() <= 1e-10 * d.max()


@pytest.mark.filterwarnings("ignore:This mesh is not acute")
@pytest.mark.parametrize(
    ("kind", "settings"),
    [(kind, {"scheme": scheme}) for kind in MESHES for scheme in ("galerkin", "low", "afc")]
    + [("skewed", {"scheme": "afc"} | rule) for rule in RULES[1:]],
)
def test_steps_match_the_reference(kind, settings):
    model = cf.KellerSegel(cell_diffusion=0.05, signal_diffusion=0.3, sensitivity=1.5)
    sim = simulation(model, kind=kind, tol=1e-13, **settings)
    reference, state = reference_for(sim.u.function_space), (sim.u.x.array, sim.c.x.array)
    for step in (0.002, 0.003):
        state = reference.step(*state, step, mu=0.05, eta=0.3, chi=1.5, **settings)
    sim.step(0.002)
    sim.step(0.003)
    assert distance(np.array([sim.u.x.array, sim.c.x.array]), np.array(state)) < 1e-11
