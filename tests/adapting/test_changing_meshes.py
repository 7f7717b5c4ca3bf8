import pickle

import adapted
import basix.ufl
import numpy as np
import pytest
import ufl
from adapted import box, collapse, outcome, steered, through_the_seam
from dolfinx import fem
from launch import python
from open_problems import layered_mesh
from problems import MESHES, blob, integral, ramp

import chemotaxis_fenicsx as cf
from chemotaxis_fenicsx.adapting import limits
from chemotaxis_fenicsx.simulation import solution_of

STEERED_MASS = 0.2 * 3 * 0.5 + (0.1 + 0.1 * 2) * 0.25 * 0.5


@pytest.mark.parametrize(("dimension", "tolerance"), [(1, 0.003), (2, 0.02), (3, 0.15)])
def test_a_blob_is_followed_through_a_periodic_seam(dimension, tolerance):
    found = through_the_seam(dimension, steps=(200, 60, 4)[dimension - 1], adapt=tolerance)
    assert found["result"].mesh_changes > 0 or dimension == 3
    assert found["least"] >= 0
    assert found["drift"] <= 1e-12
    assert found["error"] < 10 * tolerance if dimension < 3 else found["error"] < 2 * tolerance
    assert max(found["nodes"][1:]) < 3 * min(found["nodes"])  # The first mesh is finer by design.


@pytest.mark.filterwarnings("ignore:This mesh is not acute")
@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        *((kind, {}) for kind in MESHES),
        ("square", {"scheme": "low"}),
        ("square", {"solver": "snes"}),
        ("square", {"scheme": "galerkin"}),
    ],
)
def test_the_mesh_is_refined_for_a_peak_and_coarsened_when_it_is_gone(kind, settings):
    def peak(x):
        return np.exp(-30 * ((x[0] - 0.5) ** 2 + (x[1] - 0.1) ** 2 * x[1].any()))

    model = cf.KellerSegel(sensitivity=0.1, signal_production=0)
    adapt = {"interval": 0.003, "tetrahedra": 0.2}.get(kind, 0.05)
    sim = cf.Simulation(domain := MESHES[kind](), model, peak, 0.0, adapt=adapt, **settings)
    found, given = outcome(sim, 13, 1.0), domain.geometry.index_map().size_global
    assert found["nodes"][0] > 1.5 * given
    assert found["nodes"][-1] < 2.2 * given  # A smaller waste is not worth a new mesh.
    assert found["drift"] <= 1e-12
    assert found["least"] >= 0 or settings == {"scheme": "galerkin"}
    assert sim.fields["u"].function_space.mesh is sim.mesh
    assert sim.given_mesh is domain


def test_initial_data_are_evaluated_again_even_where_no_given_node_sees_them():
    def bump(x):
        return 1 + 1e3 * np.exp(-((x[0] - 0.3) ** 2 + (x[1] - 0.62) ** 2) / 0.01**2)

    sim = cf.Simulation(box(4, 4), cf.KellerSegel(), bump, 0.0, adapt=True)
    assert integral(sim.u - 1, sim.mesh) == pytest.approx(0.1 * np.pi, rel=0.015)


def test_initial_data_whose_first_interpolant_has_no_mass_are_refined_too():
    def spike(x):
        return 1e3 * np.exp(-1e4 * ((x[0] - 0.5) ** 2 + (x[1] - 0.5) ** 2))

    with pytest.raises(cf.InputError, match="far narrower"):
        cf.Simulation(box(8, 8), cf.KellerSegel(), spike, 0.0, degree=4)
    sim = cf.Simulation(box(8, 8), cf.KellerSegel(), spike, 0.0, degree=4, adapt=1e-3)
    assert integral(sim.u, sim.mesh) == pytest.approx(0.1 * np.pi, rel=1e-3)


def test_the_order_in_time_survives_changes_of_mesh():
    """The mass grows as exp(t) whatever the mesh, so its error is that of BDF2 alone."""
    model = cf.Model({"a": cf.Field(diffusion=1e-3, velocity=[1], reaction=lambda a: a)})
    initial, masses = {"a": lambda x: np.exp(-100 * (x[0] - 0.3) ** 2)}, []
    for adapt in (False, 0.01):
        sim = cf.Simulation(box(9, length=2), model, initial=initial, time_order=2, adapt=adapt)
        found = outcome(sim, 1, 0.02)
        masses.append(found["drift"])
    assert found["result"].mesh_changes > 3
    assert masses[1] == pytest.approx(masses[0], rel=1e-11)


def test_a_front_into_empty_space_keeps_its_speed():
    model = cf.Model({"u": cf.Field(diffusion=1, reaction=lambda u: u * (1 - u))})
    initial, places = {"u": lambda x: np.exp(-(x[0] ** 2))}, []
    sim = cf.Simulation(box(25, length=100), model, initial=initial, time_order=2, adapt=True)
    for time in (20, 30):
        sim.run(time)
        places.append(integral(sim.fields["u"], sim.mesh))
    # Bramson's law for the place of Fisher's front, with the next term by Ebert and van Saarloos.
    law = np.diff([2 * t - 1.5 * np.log(t) - 3 * np.sqrt(np.pi / t) for t in (20, 30)])
    assert np.diff(places) == pytest.approx(law, rel=0.02)


def test_named_boundaries_and_the_users_functions_survive():
    found = steered()
    assert found["changes"] > 0
    assert found["mass"] == pytest.approx(STEERED_MASS, rel=1e-12)


def test_regions_and_groups_of_a_file_survive():
    domain = layered_mesh()
    sim = cf.Simulation(domain, cf.KellerSegel(), lambda x: np.exp(-80 * x[0] ** 2), 0, adapt=0.01)
    assert sim.mesh is not domain
    assert cf.boundaries(sim.mesh).keys() == cf.boundaries(domain).keys()
    for name, region in cf.regions(domain).items():
        found = integral(cf.regions(sim.mesh)[name], sim.mesh)
        assert found == pytest.approx(integral(region, domain), rel=1e-12)


def test_a_velocity_may_be_part_of_a_mixed_function():
    domain = box(4, 4)
    parts = [basix.ufl.element("RT", "triangle", 1), basix.ufl.element("DG", "triangle", 0)]
    flow = fem.Function(fem.functionspace(domain, basix.ufl.mixed_element(parts)))
    flow.sub(0).interpolate(lambda x: np.array([1 + 0 * x[0], 0 * x[0]]))
    centres = []
    for velocity in (ufl.split(flow)[0], [1, 0]):
        model = cf.Model({"a": cf.Field(diffusion=0.1, velocity=velocity)})
        sim = cf.Simulation(domain, model, initial={"a": blob}, adapt=0.05)
        sim.step(0.05)
        centres.append(integral(sim.fields["a"] * ufl.SpatialCoordinate(sim.mesh)[0], sim.mesh))
    assert sim.mesh is not domain
    assert centres[0] == pytest.approx(centres[1], rel=1e-8)


def test_a_capacity_survives_coarsening():
    model = cf.KellerSegel(cell_diffusion=0.01, sensitivity=lambda u, c: 1 - u)
    sim = cf.Simulation(box(8), model, lambda x: 1.0 * (x[0] < 0.4), ramp, adapt=0.003)
    found = outcome(sim, 1.0, 0.02)
    assert sim.statistics.largest_transfer > 0
    assert found["least"] >= 0
    assert found["greatest"] <= 1
    assert found["drift"] <= 1e-12


@pytest.mark.parametrize("limit", [{"max_nodes": 500}, {"max_levels": 2}])
def test_a_limit_ends_the_run_with_a_checkpoint_from_which_it_goes_on(tmp_path, limit):
    sim, path = collapse(adapt=0.06, **limit), tmp_path / "state.h5"
    result = sim.run(1.5e-4, rtol=1e-3, observers=[cf.Checkpoint(path)])
    assert result.reason == "mesh_limit"
    assert f"{next(iter(limit))} = " in result.message
    assert solution_of(sim).graph.global_size <= limit.get("max_nodes", np.inf)
    with pytest.raises(cf.SolverError, match="cannot follow"):
        sim.run(sim.t), [sim.step(1e-6) for _ in range(9)]
    cf.load_checkpoint(path, sim := collapse(adapt=0.06))
    assert sim.t == result.t
    assert sim.run(result.t + 5e-6, rtol=1e-3).reason == "t_end"


def test_a_mesh_that_would_not_fit_in_memory_is_not_made(monkeypatch):
    monkeypatch.setattr(limits, "free_memory", lambda: 3e6)
    result = collapse(adapt=1e-4).run(1e-4)
    assert result.reason == "mesh_limit"
    assert "memory" in result.message


@pytest.mark.parametrize("value", [0, 1, -0.1, "yes", np.nan])
def test_a_tolerance_that_makes_no_sense_is_refused(value):
    with pytest.raises(cf.InputError, match="adapt is"):
        collapse(adapt=value)


@pytest.mark.slow
def test_three_ranks_make_the_meshes_of_one_and_share_them_evenly(tmp_path):
    python(adapted.__file__, tmp_path, ranks=3)
    ranks = [pickle.loads((tmp_path / f"{rank}.pickle").read_bytes()) for rank in range(3)]
    for name in ("collapse", "seam", "steered"):
        found, alone = ranks[0][name], adapted.RUNS[name]()
        assert found["nodes"] == alone["nodes"]
        assert found["greatest"] == pytest.approx(alone["greatest"], rel=1e-7)
        assert found["least"] >= 0
        assert found["result"].mass_drift <= 1e-12
        assert found["imbalance"] <= 1.5
    assert ranks[0]["steered"]["mass"] == pytest.approx(STEERED_MASS, rel=1e-12)
    assert {rank["limit"].reason for rank in ranks} == {"mesh_limit"}
    assert ranks[0]["ends"] == pytest.approx(2, rel=1e-12)
