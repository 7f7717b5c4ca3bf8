"""`Model` and `Field`: what may be written, and what is refused."""

from contextlib import nullcontext

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from petsc4py import PETSc
from problems import MESHES, WORLD, blob, distance, integral, ramp, values
from scipy.linalg import expm
from several_fields import PURSUIT, line, profile

import chemotaxis_fenicsx as cf


def start(initial=1.0, domain=None, **field):
    model = cf.Model({"a": cf.Field(**field)})
    return cf.Simulation(domain or MESHES["interval"](), model, initial={"a": initial})


@pytest.mark.parametrize("scheme", ["afc", "low", "galerkin"])
def test_the_short_form_is_this_model_in_any_order_of_fields(scheme):
    fields = {
        "scent": cf.Field(diffusion=1, reaction=lambda cells, scent: cells - scent),
        "cells": cf.Field(diffusion=0.1, taxis={"scent": 1}),
    }
    domain, short = MESHES["square"](), cf.KellerSegel(cell_diffusion=0.1)
    sims = [
        cf.Simulation(
            domain, cf.Model(fields), initial={"cells": blob, "scent": ramp}, scheme=scheme
        ),
        cf.Simulation(domain, short, blob, ramp, scheme=scheme),
    ]
    for sim in sims:
        sim.run(0.03, 0.01)
    assert distance(values(sims[0])[::-1], values(sims[1])) < 1e-12
    general, released = (sim.diagnostics() for sim in sims)
    assert general["free_energy"] == pytest.approx(released["free_energy"])
    assert general["cells_mass"] == pytest.approx(integral(sims[1].u, domain))


@pytest.mark.parametrize(
    "settings", [{}, {"scheme": "galerkin"}, {"solver": "snes", "time_order": 2}], ids=str
)
def test_two_species_converge_to_a_manufactured_solution(settings):
    exact = {
        "p": lambda x, t: 2 + (1 + t) * ufl.cos(np.pi * x[0]) * ufl.cos(np.pi * x[1]),
        "q": lambda x, t: 2 + (1 - t) * ufl.cos(np.pi * x[0]),
    }
    model, errors = cf.with_exact_solution(cf.Model(PURSUIT), exact), []
    for cells in (16, 32):
        x = ufl.SpatialCoordinate(domain := mesh.create_unit_square(WORLD, cells, cells))
        initial = {name: function(x, 0) for name, function in exact.items()}
        sim = cf.Simulation(domain, model, initial=initial, **settings)
        sim.run(0.1, 0.02)
        errors.append([cf.error_norms(sim.fields[n], exact[n](x, 0.1)).l2 for n in exact])
    assert np.log2(np.divide(*errors)).min() > 1.9


def test_each_budget_holds_against_sums_made_outside():
    initial = {"p": blob, "q": lambda x: 1 + x[0]}
    sim = cf.Simulation(MESHES["skewed"](), cf.Model(PURSUIT), initial=initial, tol=1e-6)
    budgets = np.array([integral(field, sim.mesh) for field in sim.fields.values()])
    rate = fem.Function(sim.fields["p"].function_space)
    for _ in range(4):
        sim.step(0.05)
        for n, field in enumerate(PURSUIT.values()):
            rate.x.array[:] = field.reaction(*(w.x.array for w in sim.fields.values()))
            budgets[n] += 0.05 * integral(rate, sim.mesh)
    found = [integral(field, sim.mesh) for field in sim.fields.values()]
    np.testing.assert_allclose(found, budgets, rtol=1e-12)


def test_an_immobile_field_needs_no_linear_solver(monkeypatch):
    monkeypatch.delattr(PETSc, "KSP")
    sim = start(lambda x: x[0], reaction=lambda a, x, t: -a * x[0] * t)
    before = sim.fields["a"].x.array.copy()
    assert sim.run(1, 0.5).linear_iterations == 0
    np.testing.assert_allclose(
        sim.fields["a"].x.array, before / (1 + before / 4) / (1 + before / 2)
    )


def test_growth_rates_find_turings_instability():
    fields = {
        "a": cf.Field(diffusion=1, reaction=lambda a, b: 0.1 - a + a**2 * b),
        "b": cf.Field(diffusion=40, reaction=lambda a, b: 0.9 - a**2 * b),
    }
    waves = np.array([0.0, 0.5, 2.0])
    matrices = np.array([[0.8, 1], [-1.8, -1]]) - waves[:, None, None] ** 2 * np.diag([1, 40])
    for state in ({"a": 1.0}, {"a": 1.0, "b": 0.9}, None):
        found = cf.growth_rates(cf.Model(fields), waves, state)
        np.testing.assert_allclose(found, np.linalg.eigvals(matrices).real.max(axis=1))


@pytest.mark.parametrize("written", ["Function", "formula", "formula within the cell"])
def test_a_wall_one_cell_thick_holds_the_mass_back(written):
    domain, n = line(0, 1, 21), 21
    wall = fem.Function(fem.functionspace(domain, ("DG", 0)))
    wall.interpolate(lambda x: np.where(abs(x[0] - 0.5) < 0.5 / n, 1e-3, 1.0))
    half = (0.5 if written == "formula" else 0.45) / n
    formula = ufl.conditional(abs(ufl.SpatialCoordinate(domain)[0] - 0.5) < half, 1e-3, 1)
    # The whole cell becomes the wall, which is then a tenth too thick.
    too_thick = pytest.warns(cf.AccuracyWarning, match="resistance, is 48.6")
    with too_thick if written == "formula within the cell" else nullcontext():
        diffusion = wall if written == "Function" else formula
        sim = start(lambda x: 2.0 * (x[0] < 0.5), domain, diffusion=diffusion)
    sim.run(1, 0.002)
    # Finite volumes about the same nodes, exact in time.
    jumps, volumes = np.diff(np.eye(n + 1), axis=0), np.r_[0.5, np.ones(n - 1), 0.5] / n
    conductance = n * np.where(np.arange(n) == n // 2, 1e-3, 1)
    exact = expm(-(jumps.T * conductance) @ jumps / volumes[:, None]) @ np.repeat([2.0, 0], 11)
    np.testing.assert_allclose(profile(sim, "a")[1], exact, rtol=1e-3)


@pytest.mark.parametrize("cross", [0.3, -0.3])
@pytest.mark.parametrize("as_ufl", [False, True])
def test_a_blob_spreads_as_its_tensor_says(cross, as_ufl):
    tensor = [[1, cross], [cross, 0.5]]
    domain = mesh.create_rectangle(WORLD, [[-1, -1], [1, 1]], [96, 96])
    x, diffusion = ufl.SpatialCoordinate(domain), ufl.as_matrix(tensor) if as_ufl else tensor
    sim = start(lambda x: np.exp(-30 * (x[0] ** 2 + x[1] ** 2)), domain, diffusion=diffusion)
    a = sim.fields["a"]

    def moments():
        pairs = [(0, 0), (0, 1), (1, 1)]
        return np.array([integral(a * x[i] * x[j], domain) for i, j in pairs]) / integral(a, domain)

    before = moments()
    sim.run(0.01, 0.002)
    np.testing.assert_allclose((moments() - before) / 0.02, [1, cross, 0.5], rtol=0.02)
    assert a.x.array.min() >= 0


@pytest.mark.parametrize("supply", [lambda u: u, lambda u: u - 1, None])
def test_an_elliptic_signed_field_without_decay_has_mean_zero(supply):
    """Jäger and Luckhaus: a small cosine decays at the rate pi^2 - 1, until only noise is left."""
    potential = cf.Field(diffusion=1, reaction=supply, time_scale=0, signed=True)
    model = cf.Model({"u": cf.Field(diffusion=1, taxis={"c": 1}), "c": potential})
    if supply is None:
        model = cf.KellerSegel(
            signal_time_scale=0, signal_decay=0, signal_production=lambda u, c: u - 1
        )
    u0 = {"u": lambda x: 1 + 1e-3 * np.cos(np.pi * x[0])}
    sim = cf.Simulation(line(0, 1, 64), model, initial=u0, time_order=2)
    sim.run(0.1, 0.001)
    assert np.ptp(sim.u.x.array) / 2e-3 == pytest.approx(np.exp(0.1 - 0.1 * np.pi**2), rel=2e-3)
    assert abs(integral(sim.c, sim.mesh)) < 1e-16
    assert sim.run(10, 0.1).halvings == 0


def test_a_signal_of_which_only_the_gradient_counts_may_start_negative():
    sims = [
        cf.Simulation(line(0, 1, 32), cf.KellerSegel(), 1, lambda x, a=a: a + np.cos(np.pi * x[0]))
        for a in (0, 1)
    ]
    for sim in sims:
        sim.run(0.1, 0.01)
    assert distance(*(values(sim)[0] for sim in sims)) < 1e-8
    with pytest.raises(cf.InputError, match="c0 is -1"):
        cf.Simulation(line(0, 1, 4), cf.presets.consumption(), 1, -1)


def test_a_signal_may_stay_where_it_is_made():
    sim = cf.Simulation(line(0, 1, 4), cf.KellerSegel(signal_diffusion=0), 1, 0)
    sim.run(1, 0.01)
    np.testing.assert_allclose(sim.c.x.array, 1 - 1.01**-100)


def test_the_time_scale_may_depend_on_anything():
    sim = start(1.0, reaction=1.0, time_scale=lambda a: 2 * a)
    sim.run(3, rtol=1e-6)
    np.testing.assert_allclose(sim.fields["a"].x.array, 2, rtol=1e-3)


def test_a_reaction_that_can_drive_its_field_negative_suggests_signed():
    with pytest.warns(cf.AccuracyWarning, match='reaction of "a" is negative.*signed'):
        start(reaction=-1.0)
    with pytest.warns(cf.AccuracyWarning, match="signed"):
        start(reaction=lambda t: 0.1 - t).run(1, 0.25)
    sim = start(reaction=-1.0, signed=True)
    sim.run(3, 1)
    np.testing.assert_allclose(sim.fields["a"].x.array, -2)


def test_a_checkpoint_restores_every_budget_and_knows_its_model(tmp_path):
    def sim(fields, p0=0.0):
        initial = {"p": p0, "q": 1.0}
        settings = {"initial": initial, "time_order": 2, "tol": 1e-9}
        return cf.Simulation(MESHES["square"](), cf.Model(fields), **settings)

    first, second = sim(PURSUIT, blob), sim(dict(reversed(PURSUIT.items())))
    first.run(0.1, observers=[cf.Checkpoint(tmp_path / "state.h5")])
    cf.load_checkpoint(tmp_path / "state.h5", second)
    assert first.run(0.2).steps == second.run(0.2).steps
    assert distance(values(second)[::-1], values(first)) < 1e-8
    assert second.mass_drift <= 1e-12
    other = PURSUIT | {"q": cf.Field(diffusion=0.02, reaction=PURSUIT["q"].reaction)}
    with pytest.raises(cf.InputError, match="sensitivity of q to p differs"):
        cf.load_checkpoint(tmp_path / "state.h5", sim(other))


def test_the_stopping_rules_watch_any_field():
    fields = {
        "scent": cf.Field(diffusion=1, reaction=lambda cells, scent: cells - scent, time_scale=0),
        "cells": cf.Field(diffusion=1, taxis={"scent": 1}),
    }
    for height, reason in ((1, "steady_state"), (100, "unresolved")):
        initial = {"cells": lambda x, a=height: a * blob(x)}
        sim = cf.Simulation(MESHES["square"](), cf.Model(fields), initial=initial)
        result = sim.run(100, rtol=1e-2, observers=[cf.BlowUp(), cf.SteadyState()])
        assert result.reason == reason
    assert "cells peaks" in result.message


def two(initial=None, **field):
    model = cf.Model({"cells": cf.Field(**field), "matrix": cf.Field()})
    return cf.Simulation(MESHES["square"](), model, initial=initial or {"cells": 1, "matrix": 1})


REFUSED = {
    'reaction of "cells" asks for "matrx".*"matrix"': lambda: two(reaction=lambda matrx: 1),
    'taxis of "cells" names "matrx".*"matrix"': lambda: two(taxis={"matrx": 1}),
    "Only a coefficient in taxis has a slope": lambda: two(diffusion=lambda slope: slope),
    'initial value of "matrix" is missing': lambda: two({"cells": 1}),
    'initial names "cell".*"cells"': lambda: two({"cell": 1, "matrix": 1}),
    'initial value of "cells" is -1': lambda: two({"cells": -1, "matrix": 1}),
    '"t" cannot name a field': lambda: cf.Model({"t": cf.Field()}),
    "cannot name a field. Use one word": lambda: cf.Model({"my cells": cf.Field()}),
    "at least one field": lambda: cf.Model({}),
    'diffusion of "cells" is -1': lambda: two(diffusion=-1),
    "Formulas are for case files": lambda: two(reaction="1 - cells"),
    "must be symmetric": lambda: two(diffusion=[[1, 0.5], [0, 1]]),
    "weakest direction is -1": lambda: two(diffusion=[[1, 2], [2, 1]]),
    "must be a 2 by 2 matrix": lambda: two(diffusion=np.eye(3)),
    "square matrix": lambda: two(diffusion=[1, 2]),
    "matrix, so it cannot depend": lambda: two(diffusion=lambda cells: [[cells, 0], [0, 1]]),
    'depends on "matrix".*in the reaction': lambda: two(source=lambda matrix: matrix),
    "level is not determined": lambda: two(diffusion=1, time_scale=0),
}


@pytest.mark.parametrize("message", REFUSED)
def test_bad_input_names_the_field_and_the_cause(message):
    with pytest.raises(cf.InputError, match=message):
        REFUSED[message]()
