"""The public API: initial data, the time loop, observers, and what is refused."""

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from launch import python
from problems import MESHES, WORLD, blob, block, distance, integral, simulation, values

import chemotaxis_fenicsx as cf


def test_all_kinds_of_initial_data_are_interpolated():
    domain = MESHES["square"]()
    x, quadratic = ufl.SpatialCoordinate(domain), fem.functionspace(domain, ("Lagrange", 2))
    function = fem.Function(quadratic)
    function.interpolate(lambda x: 1 + x[0] * x[1])
    for data in (lambda x: 1 + x[0] * x[1], 1 + x[0] * x[1], function):
        sim = cf.Simulation(domain, cf.KellerSegel(), data, 2)
        points = sim.u.function_space.tabulate_dof_coordinates()
        assert sim.u.x.array == pytest.approx(1 + points[:, 0] * points[:, 1])
        assert (sim.c.x.array == 2).all()


def test_the_ritz_projection_is_orthogonal_and_keeps_the_mass():
    domain = MESHES["skewed"]()
    x = ufl.SpatialCoordinate(domain)
    data = 2 + x[0] ** 2 * x[1]
    sim = cf.Simulation(domain, cf.KellerSegel(), data, data, initial_projection="ritz")
    v, error = ufl.TestFunction(sim.u.function_space), sim.u - data
    form = (ufl.dot(ufl.grad(error), ufl.grad(v)) + error * v) * ufl.dx
    assert abs(fem.assemble_vector(fem.form(form)).array).max() < 1e-9
    assert integral(sim.u, domain) == pytest.approx(2 + 1 / 6, rel=1e-12)


def test_run_lands_on_the_end_and_goes_on(capfd):
    sim = simulation()
    first, second = sim.run(0.025, 0.01), sim.run(0.1, 0.025)
    assert (first.reason, first.t, first.steps) == ("t_end", 0.025, 3)
    assert (sim.t, second.steps, sim.run(0.1, 0.01).steps) == (0.1, 3, 0)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("order", [1, 2])
def test_the_next_step_starts_from_changed_values(order):
    sim, fresh = simulation(time_order=order), simulation(u0=block, c0=1.0, time_order=order)
    sim.run(0.03, 0.01)
    sim.u.interpolate(block)
    sim.c.x.array[:] = 1
    sim.run(0.05, 0.01)
    fresh.run(0.02, 0.01)
    assert distance(values(sim), values(fresh)) < 1e-8
    assert sim.mass_drift <= 1e-12


@pytest.mark.parametrize("control", [{"dt": 0.04}, {"rtol": 1e-3}])
def test_observers_are_called_on_their_schedules(control):
    regular, listed, counted = [], [], []
    observers = [
        cf.Observer(lambda sim: regular.append(sim.t), every=0.1),
        cf.Observer(lambda sim: listed.append(sim.t), times=[0.123, 7]),
        cf.Observer(lambda sim: counted.append(sim.statistics.steps), every_steps=3),
    ]
    result = simulation().run(0.3, observers=observers, **control)
    assert (regular, listed) == ([0, 0.1, 0.2, 0.3], [0.123])
    assert counted == list(range(0, result.steps + 1, 3))


def test_free_energy_matches_its_integral_and_falls():
    sim, energies = simulation(cf.KellerSegel(cell_diffusion=0.5)), []
    u, c = sim.u.x.array, sim.c.x.array
    nodal = fem.Function(sim.u.function_space)
    nodal.x.array[:] = 0.5 * u * np.log(u) + c**2 / 2 - u * c
    expected = integral(nodal + ufl.grad(sim.c) ** 2 / 2, sim.mesh)
    assert sim.diagnostics()["free_energy"] == pytest.approx(expected, rel=1e-12)
    sim.run(0.2, 0.01, observers=[lambda sim: energies.append(sim.diagnostics()["free_energy"])])
    assert (np.diff([expected, *energies]) < 0).all()


def test_low_warns_on_a_mesh_that_is_not_acute_and_the_share_is_reported():
    with pytest.warns(cf.AccuracyWarning, match="not consistent"):
        sim = simulation(kind="skewed", scheme="low")
    u, v = ufl.TrialFunction(sim.u.function_space), ufl.TestFunction(sim.u.function_space)
    stiffness = fem.assemble_matrix(fem.form(ufl.dot(ufl.grad(u), ufl.grad(v)) * ufl.dx))
    obtuse, edges = (np.triu(stiffness.to_dense(), 1) > 1e-12).sum(), 3 * 7**2 + 2 * 7
    assert sim.run(0.01, 0.01).extra_diffusion_share == obtuse / edges
    assert simulation(scheme="low").extra_diffusion_share == 0


def square(**options):
    return mesh.create_unit_square(WORLD, 2, 2, **options)


def flattened():
    domain = square()
    domain.geometry.x[:, 0] = np.minimum(domain.geometry.x[:, 0], 0.5)
    return domain


def curved():
    points = np.array([[0, 0], [1, 0], [0, 1], [0.6, 0.6], [0, 0.5], [0.5, 0]])
    element = basix.ufl.element("Lagrange", "triangle", 2, shape=(2,))
    return mesh.create_mesh(WORLD, np.arange(6)[None], ufl.Mesh(element), points)


def on(domain):
    return cf.Simulation(domain, cf.KellerSegel(), blob, 0)


REFUSED = {
    r"u0 is -0\.5 at \(0, ": lambda: simulation(u0=lambda x: x[0] - 0.5),
    "c0 is nan": lambda: simulation(c0=float("nan")),
    "c0 is missing": lambda: simulation(c0=None),
    "u0 is of type str": lambda: simulation(u0="x"),
    "cell_diffusion is 0. It must be positive": lambda: cf.KellerSegel(cell_diffusion=0),
    "signal_diffusion is -1": lambda: cf.KellerSegel(signal_diffusion=-1),
    "signal_decay cannot depend on u": lambda: cf.KellerSegel(signal_decay=lambda u, c: u),
    "both 0": lambda: cf.KellerSegel(signal_decay=0, signal_time_scale=0),
    "must use UFL": lambda: simulation(cf.KellerSegel(growth=lambda u, c: np.exp(u))),
    "not on gradients": lambda: simulation(cf.KellerSegel(growth=lambda u, c: u.dx(0))),
    "scheme cannot be 'acf'": lambda: simulation(scheme="acf"),
    "time_order cannot be 3": lambda: simulation(time_order=3),
    "tol is 0": lambda: simulation(tol=0),
    "petsc_options.*nothing": lambda: simulation(petsc_options={"ksp_type": "nothing"}),
    "dt is 0. It must be positive": lambda: simulation().step(0),
    "dt is nan": lambda: simulation().run(1, float("nan")),
    "not both": lambda: simulation().run(1, 0.1, rtol=1e-3),
    "already at 0": lambda: simulation().run(-1, 0.1),
    "quadrilateral cells": lambda: on(square(cell_type=mesh.CellType.quadrilateral)),
    "4 degenerate cell": lambda: on(flattened()),
    "curved geometry of degree 2": lambda: on(curved()),
}


@pytest.mark.parametrize("message", REFUSED)
def test_bad_input_is_refused_by_name(message):
    with pytest.raises(cf.InputError, match=message):
        REFUSED[message]()


def test_an_unknown_keyword_is_refused_by_name():
    with pytest.raises(TypeError, match=r'no keyword "shceme"\. Did you mean "scheme"'):
        simulation(shceme="low")
    with pytest.raises(TypeError, match="sensitivty"):
        cf.KellerSegel(sensitivty=2)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        ("import sys; sys.modules['dolfinx'] = None", "needs DOLFINx 0.11"),
        ("from mpi4py import MPI; from petsc4py import PETSc; PETSc.ScalarType = complex", "real"),
    ],
)
def test_an_unsuitable_installation_says_what_to_do(damage, message):
    last = python("-c", f"{damage}; import chemotaxis_fenicsx", status=1).stderr.splitlines()[-1]
    assert message in last
    assert 'pip install ".[dolfinx]"' in last
