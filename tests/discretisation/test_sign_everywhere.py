"""The guarantees of `positive_galerkin`, and how it combines with the rest."""

import pickle

import higher
import meshio
import numpy as np
import open_problems
import pytest
import ufl
from adapted import box, steered, through_the_seam
from dolfinx import fem
from higher import always, lowest, recorded
from launch import python
from problems import (
    MESHES,
    blob,
    block,
    corner,
    distance,
    integral,
    ramp,
    simulation,
    top_hat,
    values,
)
from several_fields import binding, random_model

import chemotaxis_fenicsx as cf

coarse = pytest.mark.filterwarnings("ignore:.*too coarse for the")
# Evaluating a polynomial at one of its zeros leaves this much of its other values.
ROUND_OFF = -1e-13


@coarse
@pytest.mark.parametrize(
    ("problem", "step", "steps", "degree"),
    [*((top_hat, 0.005, 10, p) for p in (1, 2, 3, 4)), *((corner, 0.002, 50, p) for p in (1, 2))],
)
def test_hard_problems_are_non_negative_between_the_nodes(problem, step, steps, degree):
    sim = problem(scheme="positive_galerkin", degree=degree, time_order=degree)
    mass, found = integral(sim.u, sim.mesh), recorded(sim, step, steps)
    assert found["least"] >= ROUND_OFF
    assert found["values"].min() >= 0
    assert found["result"].moved_mass > 0
    assert integral(sim.u, sim.mesh) == pytest.approx(mass, rel=1e-12)
    assert (
        sim.u.function_space.ufl_element()
        == fem.functionspace(sim.mesh, ("P", degree)).ufl_element()
    )


def test_the_sample_sees_the_dips_of_a_plain_interpolant():
    sim = simulation(degree=3)
    sim.u.interpolate(block)
    assert sim.u.x.array.min() >= 0
    assert lowest(sim) < -0.01


@coarse
@pytest.mark.parametrize("kind", MESHES)
def test_every_kind_of_mesh(kind):
    found = recorded(simulation(u0=block, kind=kind, degree=2, time_order=2), 0.01)
    assert found["least"] >= ROUND_OFF
    assert found["result"].mass_drift <= 1e-12


@coarse
@pytest.mark.parametrize("seed", range(4))
def test_random_models(seed):
    with always(degree=2):
        sim, step = random_model(seed)
    found = recorded(sim, step)
    assert found["least"] >= ROUND_OFF
    assert found["result"].mass_drift <= 1e-12


def test_a_mesh_that_is_too_coarse_gets_a_warning_with_the_remedy():
    with pytest.warns(cf.AccuracyWarning, match="too coarse.*Refine it, or set adapt"):
        (sim := top_hat(degree=2)).run(0.02, 0.001)
    assert sim.diagnostics()["moved_mass"] > 0.01


def test_taxis_that_has_to_be_upwinded_gets_a_warning():
    with pytest.warns(cf.AccuracyWarning) as caught:
        top_hat(degree=2).run(0.05, 0.01)
    assert any("diffusion is added" in str(warning.message) for warning in caught)


@coarse
def test_a_resumed_run_stays_upwinded(tmp_path):
    first, second = top_hat(degree=2), top_hat(degree=2)
    first.run(0.05, 0.01, observers=[cf.Checkpoint(tmp_path / "state.h5")])
    cf.load_checkpoint(tmp_path / "state.h5", second)
    first.step(1e-3), second.step(1e-3)
    assert distance(values(second), values(first)) < 1e-7


@coarse
def test_values_that_the_user_writes_are_corrected():
    sim = simulation(degree=3)
    sim.u.interpolate(block)
    assert sim.diagnostics()["u_min"] == 0
    assert lowest(sim) >= ROUND_OFF


def test_a_field_that_its_data_drive_below_zero_is_not_clipped():
    model = cf.Model({"a": cf.Field(diffusion=1, source=-1.0)})
    sim = cf.Simulation(box(4), model, initial={"a": 0.5}, degree=2, time_order=3)
    sim.run(1, 0.1)
    np.testing.assert_allclose(sim.fields["a"].x.array, -0.5, rtol=1e-9)


def test_a_stiff_decay_does_not_overshoot():
    model = cf.Model({"a": cf.Field(diffusion=1, reaction=lambda a: -1e4 * a)})
    sim = cf.Simulation(box(4), model, initial={"a": blob}, degree=2, time_order=4)
    found = recorded(sim, 0.1, 8)
    assert found["result"].halvings == 0
    assert (
        0 <= found["values"].min() <= found["values"].max() < 1e3 ** (-8 / 4)
    )  # The stiff limit of BDF4.


def test_a_fast_reaction_only_moves_mass():
    sim = binding(1e9, degree=2, time_order=3)
    sim.run(0.2, 0.02)
    ligand, free, bound = sim.fields.values()
    assert integral(ligand + bound, sim.mesh) == pytest.approx(1, rel=1e-12)
    assert integral(free + bound, sim.mesh) == pytest.approx(1, rel=1e-12)
    assert abs(integral(ligand * free - bound, sim.mesh)) < 1e-6


@coarse
@pytest.mark.parametrize("solver", ["picard", "snes"])
def test_the_fluxes_through_the_parts_add_up_to_the_change_of_mass(solver):
    sim = open_problems.channel(degree=2, time_order=1, solver=solver)
    before = integral(sim.fields["a"], sim.mesh)
    sim.step(0.02)
    entered = sum(v for key, v in sim.diagnostics().items() if key.startswith("a_flux"))
    assert integral(sim.fields["a"], sim.mesh) - before == pytest.approx(0.02 * entered, abs=1e-13)


@pytest.mark.parametrize("kind", ["value", "flux", "exchange"])
def test_a_quadratic_is_exact_under_each_condition_with_a_matrix_and_a_flow(kind):
    def exact(x, t):
        return 3 + (1 + t) * (x[0] ** 2 - x[0] * x[1])

    domain, matrix, flow = MESHES["skewed"](), [[1, 0.3], [0.3, 0.5]], [1, -2]

    def against(x, t):
        return ufl.as_matrix(matrix) * ufl.grad(exact(x, t)) - exact(x, t) * ufl.as_vector(flow)

    def entering(x, t):
        return ufl.dot(against(x, t), ufl.FacetNormal(domain))

    def outside(x, t):
        return exact(x, t) + against(x, t)[0] / 20

    condition = {
        "value": {"all": cf.Value(exact)},
        "flux": {"all": cf.Flux(entering)},
        "exchange": {"all": cf.Value(exact), "right": cf.Exchange(20, outside)},
    }[kind]
    model = cf.Model({"a": cf.Field(diffusion=matrix, velocity=flow, boundary=condition)})
    x, model = ufl.SpatialCoordinate(domain), cf.with_exact_solution(model, {"a": exact})
    sim = cf.Simulation(domain, model, initial={"a": exact(x, 0)}, degree=2, time_order=4)
    sim.run(0.5, 0.1)
    assert cf.error_norms(sim.fields["a"], exact(x, 0.5)).l2 < 1e-8


def test_a_membrane_of_a_mesh_file_has_its_exact_flux():
    sim = open_problems.membrane(degree=2)
    assert sim.diagnostics()["a_flux_inlet"] == pytest.approx(1 / 12, rel=1e-8)


def test_a_signal_with_mean_zero():
    fields = {
        "u": cf.Field(),
        "c": cf.Field(diffusion=1, reaction=lambda u: u - 2, time_scale=0, signed=True),
    }
    initial = {"u": lambda x: 2 + np.cos(np.pi * x[0])}
    sim = cf.Simulation(box(8), cf.Model(fields), initial=initial, degree=4)
    sim.step(0.1)
    assert cf.error_norms(sim.fields["c"], lambda x: ufl.cos(np.pi * x[0]) / np.pi**2).l2 < 1e-7


@coarse
def test_adapted_meshes_keep_seams_names_and_the_users_functions():
    found = through_the_seam(2, steps=30, adapt=3e-4, degree=3, time_order=4)
    assert found["result"].largest_transfer > 0
    assert found["error"] < 0.005
    assert found["drift"] <= 1e-12
    assert steered(degree=2, time_order=1)["mass"] == pytest.approx(0.3375, rel=1e-12)


def test_a_constant_that_the_user_changes_is_taken_up_or_refused():
    diffusion = fem.Constant(domain := box(8), 0.0)
    model = cf.Model({"a": cf.Field(diffusion=diffusion)})
    initial = {"a": lambda x: 2 + np.cos(np.pi * x[0])}
    sim = cf.Simulation(domain, model, initial=initial, degree=4, time_order=1)
    sim.step(0.1)
    diffusion.value = 1.0
    sim.step(0.1)
    assert sim.diagnostics()["a_max"] == pytest.approx(2 + 1 / (1 + 0.1 * np.pi**2), rel=1e-6)
    diffusion.value = -1.0
    with pytest.raises(cf.InputError, match="non-negative"):
        sim.step(0.1)


@pytest.mark.parametrize("cells", [(2,), (2, 2), (1, 1, 1)])
def test_frames_show_the_polynomial(tmp_path, cells):
    def cubic(x):
        return 2 + x[0] ** 3 - x[0] * x[1] + x[2] ** 2

    sim = cf.Simulation(box(*cells), cf.KellerSegel(), cubic, 0.0, degree=3)
    sim.run(0, observers=[cf.FieldSeries(tmp_path / "fields.pvd")])
    frame = meshio.read(tmp_path / "fields" / "frame_000000.vtu")
    np.testing.assert_allclose(frame.point_data["u"], cubic(frame.points.T), rtol=1e-13)
    corners = frame.points[frame.cells[0].data][:, :, : len(cells)]
    volumes = abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / (1, 2, 6)[len(cells) - 1]
    assert volumes.sum() == pytest.approx(1)
    assert len(volumes) >= 3 ** len(cells) * sim.mesh.topology.index_map(len(cells)).size_global


def test_a_case_file_with_a_degree_runs_and_resumes(chemotaxis, tmp_path):
    keys = ["mesh.cells=8", "solver.degree=4", "solver.time_order=4", "output.picture=false"]
    words = ["run", "cosine", "--out", "out", *(word for key in keys for word in ("--set", key))]
    chemotaxis(*words, "--set", "time.end=0.05")
    chemotaxis(*words, "--resume")
    table = np.genfromtxt(tmp_path / "out" / "diagnostics.csv", delimiter=",", names=True)
    assert table["u_max"][-1] == pytest.approx(8.467121075, rel=1e-3)


def test_a_checkpoint_of_degree_one_goes_on_with_the_other_kind_of_scheme(tmp_path):
    first, second = simulation(), simulation(scheme="positive_galerkin")
    first.run(0.01, 0.01, observers=[cf.Checkpoint(tmp_path / "state.h5")])
    cf.load_checkpoint(tmp_path / "state.h5", second)
    assert distance(values(second), values(first)) == 0
    with pytest.raises(cf.InputError, match="degree"):
        cf.load_checkpoint(tmp_path / "state.h5", simulation(degree=2))


@pytest.mark.parametrize(
    "settings",
    [
        {"degree": 5},
        {"degree": 2, "scheme": "afc"},
        {"time_order": 3},
        {"limiter_nu": 0.5, "degree": 2},
        {"boundary_bounds": "patch", "scheme": "positive_galerkin"},
    ],
)
def test_a_setting_that_does_not_apply_is_refused(settings):
    with pytest.raises(cf.InputError, match=next(iter(settings))):
        simulation(**settings)


def test_a_capacity_that_is_not_kept_gets_a_warning():
    with pytest.warns(cf.AccuracyWarning, match='only "afc" and "low" keep it'):
        simulation(cf.KellerSegel(sensitivity=lambda u, c: 1 - u / 9), c0=ramp, degree=2)


@coarse
@pytest.mark.slow
def test_three_ranks_match_one(tmp_path):
    python(higher.__file__, tmp_path, ranks=3)
    found = pickle.loads((tmp_path / "0.pickle").read_bytes())
    for name, alone in higher.runs(tmp_path):
        assert distance(found[name]["values"], alone["values"]) < 1e-7, name
        assert found[name]["fluxes"] == pytest.approx(alone["fluxes"], rel=1e-6, abs=1e-9)
        assert found[name]["least"] >= ROUND_OFF
        assert found[name]["result"].mass_drift <= 1e-12
