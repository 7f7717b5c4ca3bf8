"""Sign and mass. The expected peaks are those of a separate NumPy and SciPy implementation."""

import numpy as np
import pytest
from problems import MESHES, block, corner, distance, simulation, top_hat, values, watched

import chemotaxis_fenicsx as cf
from chemotaxis_fenicsx.afc import assembly

DIRECT = {"repair": False, "petsc_options": {"ksp_type": "preonly", "pc_type": "lu"}}


@pytest.mark.parametrize(
    ("settings", "least"),
    [({"scheme": "galerkin"}, -0.154), ({"boundary_bounds": "mirror"}, -0.197)],
)
def test_top_hat_goes_negative_without_the_guarantee(settings, least):
    assert watched(top_hat(**settings), 0.05, 1e-3).least == pytest.approx(least, abs=5e-4)


@pytest.mark.parametrize(("scheme", "peak"), [("low", 0.7551), ("afc", 0.9200)])
def test_top_hat_keeps_sign_and_mass(scheme, peak):
    seen = watched(sim := top_hat(scheme=scheme), 0.05, 1e-3)
    assert seen.least == 0
    assert seen.drift <= 1e-12
    assert sim.u.x.array.max() == pytest.approx(peak, abs=5e-5)


def test_corner_collapse_goes_negative_with_galerkin():
    def stop_when_negative(sim):
        return "negative" if sim.u.x.array.min() < -1 else None

    result = corner(scheme="galerkin").run(0.1, 5e-4, observers=[stop_when_negative])
    assert result.reason == "negative"


@pytest.mark.parametrize(("scheme", "peak"), [("low", 3.644e4), ("afc", 4.653e4)])
def test_corner_collapse_keeps_sign_and_mass(scheme, peak):
    seen = watched(sim := corner(scheme=scheme), 0.1, 5e-4)
    assert seen.least >= 0
    assert seen.drift <= 1e-12
    assert sim.u.x.array.max() == pytest.approx(peak, abs=5)


@pytest.mark.parametrize("steps", [50, 3, 1])
@pytest.mark.parametrize("scheme", ["low", "afc"])
def test_the_scheme_itself_keeps_sign_and_mass_with_no_repair(scheme, steps):
    seen = watched(sim := top_hat(scheme=scheme, **DIRECT), 0.05, 0.05 / steps)
    assert sim.statistics.largest_repair == 0
    assert seen.least >= 0
    assert seen.drift <= 1e-12


@pytest.mark.parametrize("step", [1e-4, 0.05, 1e3])
@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("kind", MESHES)
def test_any_mesh_and_any_step_keep_sign_and_mass(kind, order, step):
    model = cf.KellerSegel(cell_diffusion=0.05)
    sim = simulation(model, block, lambda x: 5 * block(1 - x), kind, time_order=order)
    seen = watched(sim, 4 * step, step)
    assert seen.least >= 0
    assert seen.drift <= 1e-12
    assert sim.statistics.largest_repair <= sim.settings.tol


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_the_result_does_not_depend_on_the_scale_of_the_data(scale):
    model = cf.KellerSegel(cell_diffusion=0.01, signal_production=0)
    sims = [simulation(model, lambda x, s=s: s * block(x), kind="skewed") for s in (1, scale)]
    for sim in sims:
        sim.run(0.1, 0.01)
    assert distance(values(sims[1])[0] / scale, values(sims[0])[0]) < 1e-9


def test_a_loose_solver_leaves_a_reported_repair_within_its_tolerance():
    seen = watched(sim := top_hat(tol=1e-4), 0.05, 5e-3)
    assert 0 < sim.statistics.largest_repair <= 1e-4
    assert seen.least >= 0
    assert seen.drift <= 1e-12


def test_a_leak_larger_than_the_tolerance_is_an_error(monkeypatch):
    sim, fluxes = simulation(max_halvings=1), assembly.add_corrected_fluxes

    def leaking(*arguments):
        fluxes(*arguments)
        arguments[-1][0] -= 1e-6

    monkeypatch.setattr(assembly, "add_corrected_fluxes", leaking)
    with pytest.raises(cf.SolverError, match="error in mass or sign"):
        sim.step(0.01)


def test_a_negative_source_is_not_clipped():
    sim = simulation(cf.KellerSegel(cell_source=-2), u0=1.0, c0=0.0)
    sim.run(1, 0.25)
    assert sim.u.x.array == pytest.approx(-1, abs=1e-8)


def test_zero_data_stay_zero():
    sim = simulation(u0=0.0, c0=0.0)
    sim.run(1.0)
    assert not np.any(values(sim))
