"""`FluxCorrection` on a user's own forms, against the dense reference and against `Simulation`."""

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import assemble_matrix, assemble_vector
from launch import python
from petsc4py import PETSc
from problems import MESHES, WORLD, block, integral
from reference import reference_for

import chemotaxis_fenicsx as cf
from demos import own_forms


def setting(domain, **rule):
    """A block of cells in a drift up a ramp. Returns the correction, u, and two matrices."""
    V = fem.functionspace(domain, ("Lagrange", 1))
    u, c, w, v = fem.Function(V), fem.Function(V), ufl.TrialFunction(V), ufl.TestFunction(V)
    u.interpolate(block)
    c.interpolate(lambda x: 3 * x[0] + x[1] ** 2)
    forms = (-w * ufl.dot(ufl.grad(c), ufl.grad(v)), 0.1 * ufl.dot(ufl.grad(w), ufl.grad(v)))
    matrices = [own_forms.assembled(fem.form(form * ufl.dx)) for form in forms]
    return cf.FluxCorrection(V, **rule), u, c, matrices


@pytest.mark.parametrize("bounds", ["positive", "mirror", "patch"])
@pytest.mark.parametrize(("kind", "nu"), [("skewed", None), ("tetrahedra", 0.5)])
def test_mass_diffusion_and_fluxes_are_those_of_the_reference(kind, nu, bounds):
    rule = {"boundary_bounds": bounds, "limiter_nu": nu}
    afc, u, c, matrices = setting(MESHES[kind](), **rule)
    u.x.array[:] += np.random.default_rng(0).random(len(u.x.array))
    reference, D = reference_for(u.function_space), afc.artificial_diffusion(*matrices)
    d = reference.artificial_diffusion(reference.drift(c.x.array), 0.1)
    fluxes = reference.limited_fluxes(u.x.array, d, **rule).sum(axis=1)
    np.testing.assert_allclose(afc.lumped_mass.array, reference.lumped, rtol=1e-12)
    np.testing.assert_allclose(D[:, :], d - np.diag(d.sum(axis=1)), atol=1e-13)
    np.testing.assert_allclose(afc.limited_flux(D, u).array, fluxes, atol=1e-12)


@pytest.mark.parametrize("dt", [1e-3, 0.05, 100, 1e5])
@pytest.mark.parametrize("kind", ["interval", "skewed", "tetrahedra"])
def test_on_any_ranks_a_step_solves_its_equation_and_keeps_sign_and_mass(kind, dt):
    afc, u, _, matrices = setting(domain := MESHES[kind]())
    before, mass = u.x.petsc_vec.copy(), integral(u, domain)
    afc.step(u, dt, *matrices)
    D, after = afc.artificial_diffusion(*matrices), u.x.petsc_vec
    rate = D * after + afc.limited_flux(D, u) - matrices[0] * after - matrices[1] * after
    assert (afc.lumped_mass * (after - before) - dt * rate).norm() < 1e-9 * (1 + dt)
    assert u.x.array.min(initial=0) >= 0
    assert integral(u, domain) == pytest.approx(mass, rel=1e-13)


@pytest.mark.parametrize("supply", [3.0, -30.0])
def test_on_any_ranks_a_load_and_a_decay_act_as_in_backward_euler(supply):
    V = fem.functionspace(mesh.create_unit_interval(WORLD, 2), ("Lagrange", 1))
    u, w, v = fem.Function(V), ufl.TrialFunction(V), ufl.TestFunction(V)
    u.x.array[:] = 1
    load = assemble_vector(fem.form(supply * v * ufl.dx))
    load.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
    cf.FluxCorrection(V).step(u, 0.1, own_forms.assembled(fem.form(2 * w * v * ufl.dx)), load=load)
    np.testing.assert_allclose(u.x.array, (1 + 0.1 * supply) / 1.2, rtol=1e-10)


def test_on_any_ranks_a_drift_in_advective_form_keeps_the_sign():
    afc, u, _, _ = setting(mesh.create_unit_square(WORLD, 24, 24))
    w, v = ufl.TrialFunction(u.function_space), ufl.TestFunction(u.function_space)
    drift = own_forms.assembled(fem.form(-w.dx(0) * v * ufl.dx))
    for _ in range(3):
        afc.step(u, 0.1, drift)
        assert u.x.array.min(initial=0) >= 0


def test_on_any_ranks_the_demo_matches_a_simulation():
    u, c = own_forms.solve(20, 25)
    start = {"u": lambda x: 5 + 10 * np.exp(-10 * ((x[0] - 0.5) ** 2 + (x[1] - 0.5) ** 2)), "c": 0}
    sim = cf.Simulation(u.function_space.mesh, cf.KellerSegel(cell_diffusion=0.01), initial=start)
    sim.run(25 * 2e-4, 2e-4)
    np.testing.assert_allclose([u.x.array, c.x.array], [sim.u.x.array, sim.c.x.array], rtol=1e-8)


@pytest.mark.parametrize(
    "element", [("Lagrange", 2), ("DG", 1), ("CR", 1), ("Lagrange", 1, (2,))], ids=str
)
def test_on_any_ranks_a_space_that_is_not_p1_is_refused(element):
    with pytest.raises(cf.InputError, match="scalar P1 space"):
        cf.FluxCorrection(fem.functionspace(mesh.create_unit_square(WORLD, 3, 3), element))


def test_on_any_ranks_what_does_not_belong_to_the_space_is_refused():
    afc, u, _, matrices = setting(mesh.create_unit_square(WORLD, 3, 5))
    _, foreign, _, larger = setting(mesh.create_unit_square(WORLD, 4, 5))
    transposed = setting(_kept := mesh.create_unit_square(WORLD, 5, 3))[3]
    w, v = ufl.TrialFunction(u.function_space), ufl.TestFunction(u.function_space)
    left = fem.locate_dofs_geometrical(u.function_space, lambda x: x[0] < 1e-9)
    pinned = assemble_matrix(
        fem.form(w * v * ufl.dx), bcs=[fem.dirichletbc(0.0, left, u.function_space)]
    )
    pinned.assemble()
    before = u.x.array.copy()
    for message, call in {
        "Matrix 2 is of another space": lambda: afc.step(u, 1, matrices[0], larger[0]),
        "Matrix 1 is of another space": lambda: afc.artificial_diffusion(transposed[1]),
        "not assembled": lambda: afc.step(u, 1, assemble_matrix(fem.form(w * v * ufl.dx))),
        "without bcs": lambda: afc.step(u, 1, pinned),
        "must be a PETSc Mat": lambda: afc.step(u, 1, w * v * ufl.dx),
        "Function on V": lambda: afc.step(foreign, 1, *matrices),
        "load must be": lambda: afc.step(u, 1, *matrices, load=foreign.x.petsc_vec),
        "dt is -1": lambda: afc.step(u, -1, *matrices),
        "D must be symmetric": lambda: afc.limited_flux(matrices[0], u),
    }.items():
        with pytest.raises(cf.InputError, match=message):
            call()
    np.testing.assert_array_equal(u.x.array, before)


@pytest.mark.slow
def test_three_ranks_do_as_one():
    python("-m", "pytest", "-qx", __file__, "-k", "on_any_ranks", ranks=3)
