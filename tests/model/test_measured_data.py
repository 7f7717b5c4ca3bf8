"""Tables and pictures in a model. As a script, this checks them on the ranks that run it."""

import sys
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from launch import python
from PIL import Image

import chemotaxis_fenicsx as cf
from chemotaxis_fenicsx import read_curve, read_picture

WORLD = MPI.COMM_WORLD
SETTINGS = {
    "afc": {},
    "galerkin": {"scheme": "galerkin", "initial_projection": "ritz"},
    "degree 2": {"degree": 2, "periodic": ["y"]},
    "adapt": {"adapt": 0.03, "periodic": ["y"]},
}


def write_samples(folder):
    (folder / "dose.csv").write_text("0,1\n0.5,2\n1,1.5\n")
    (folder / "broken.csv").write_text("0,?\n1,2\n2,3\n")
    Image.fromarray(np.uint8([[51, 255], [102, 153]])).save(folder / "dish.png")
    return folder


def clamped(value):
    return ufl.max_value(0, ufl.min_value(value, 1))


def dose_formula(s):
    return 1 + clamped(2 * s) - clamped(2 * s - 1) / 2


def dish_formula(x, y):
    right, up = clamped(2 * x - 0.5), clamped(2 * y - 0.5)
    return 0.4 + 0.2 * right - 0.2 * up + 0.6 * right * up


def run_everywhere(square, dish, dose, settings):
    """Data in each kind of term, alone and with fields, Functions and the normal."""
    x, normal = ufl.SpatialCoordinate(square), ufl.FacetNormal(square)
    ramp = fem.Function(fem.functionspace(square, ("Lagrange", 1)))
    ramp.interpolate(lambda x: x[0])
    picture = dish(x[0], x[1])
    cells = cf.Field(
        diffusion=lambda a: 0.1 * dose(a) * dish(ramp, x[1]),
        taxis={"b": lambda b, t: dish(b, x[1]) * dose(t)},
        velocity=lambda t: [picture * dose(5 * t), 0],
        reaction=lambda a: -a * dose(a),
        source=lambda t: picture * dose(t) + dose(ramp + t),
        boundary={"left": cf.Flux(-picture * normal[0]), "right": cf.Outflow()},
    )
    signal = cf.Field(
        diffusion=[[picture, 0], [0, dose(x[0])]],
        time_scale=ufl.conditional(picture > 0.47, 2, 1),
        boundary={
            "left": cf.Value(lambda t: dose(t + ramp) * dish(0.5, 0.5)),
            "right": cf.Exchange(picture, lambda t: dose(x[1] - t)),
        },
    )
    initial = {"a": dish(x[0], 0.3) * dose(ramp), "b": 0.3 * dose(x[0])}
    sim = cf.Simulation(square, cf.Model({"a": cells, "b": signal}), initial=initial, **settings)
    sim.run(0.04, 0.02)
    assert (sim.mesh is not square) == ("adapt" in settings)
    return {k: v for k, v in sim.diagnostics().items() if k.startswith(("a_", "b_"))}


def check_like_formulas(folder, settings):
    square = mesh.create_unit_square(WORLD, 4, 4)
    data = read_picture(folder / "dish.png", square), read_curve(folder / "dose.csv")
    expected = run_everywhere(square, dish_formula, dose_formula, settings)
    assert run_everywhere(square, *data, settings) == pytest.approx(expected, rel=1e-7)


def check_loads(folder, domain):
    """Along x, the table has the mean 1.625. It is 1 on the left and 1.5 on the right."""
    dose, dimension = read_curve(folder / "dose.csv"), domain.topology.dim
    given = dose(ufl.SpatialCoordinate(domain)[0])
    field = cf.Field(diffusion=1, source=given, boundary={"all": cf.Flux(given)})
    sim = cf.Simulation(domain, cf.Model({"a": field}), initial={"a": 0})
    sim.step(1)
    assert sim.diagnostics()["a_mass"] == pytest.approx(2.5 + (2 * dimension - 1) * 1.625, 1e-12)


def check_thin_wall(folder):
    square = mesh.create_unit_square(WORLD, 4, 4)
    dish = read_picture(folder / "wall.png", square)
    with pytest.warns(cf.AccuracyWarning, match=r"reads wall, .* narrower .* near \(0\.[34]"):
        cf.Simulation(square, cf.Model({"a": cf.Field(diffusion=dish)}), initial={"a": 1})


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = write_samples(tmp_path_factory.mktemp("data"))
    wall = np.ones((1000, 1000), dtype=bool)
    wall[:, 360:390] = False
    Image.fromarray(wall).save(folder / "wall.png")
    return folder


@pytest.mark.parametrize("name", SETTINGS)
@pytest.mark.filterwarnings("ignore:.*strongest across the edges")  # As it is on cut cells.
def test_data_act_as_the_formulas_that_they_equal(folder, name):
    check_like_formulas(folder, SETTINGS[name])


def test_sources_and_fluxes_add_their_integrals_in_each_dimension(folder):
    check_loads(folder, mesh.create_unit_interval(WORLD, 4))
    check_loads(folder, mesh.create_unit_square(WORLD, 2, 3))
    check_loads(folder, mesh.create_unit_cube(WORLD, 2, 1, 2))


def test_a_wall_that_the_mesh_misses_gets_a_notice(folder):
    check_thin_wall(folder)


@pytest.mark.slow
def test_all_of_that_holds_on_three_ranks_and_errors_reach_each(folder):
    python(__file__, folder, ranks=3)


def test_a_refined_mesh_sees_more_of_a_picture(folder):
    square = mesh.create_unit_square(WORLD, 4, 4)
    dish = read_picture(folder / "wall.png", square)
    model, initial = cf.Model({"a": cf.Field()}), {"a": lambda x: 1 - dish(x)}
    assert cf.Simulation(square, model, initial=initial).diagnostics()["a_mass"] == 0
    adapted = cf.Simulation(square, model, initial=initial, adapt=0.3)
    assert adapted.diagnostics()["a_mass"] == pytest.approx(0.03, rel=0.1)


@pytest.mark.parametrize("settings", [{"time_order": 2}, {"degree": 2, "time_order": 4}])
@pytest.mark.parametrize(
    ("rows", "area"),
    [
        ("50,0\n50.000001,1e4\n50.0001,1e4\n50.000101,0", 1),
        ("0,2e4\n0.0001,0", 1),
        ("0,0\n70,0.07\n70.01,0.12\n70.02,0.07002\n100,0.1", 5.0004999),
    ],
    ids=["shorter than the samples", "at the start", "on a slope"],
)
def test_adaptive_steps_do_not_step_over_a_pulse(tmp_path, rows, area, settings):
    (tmp_path / "pulse.csv").write_text(rows)
    pulse = read_curve(tmp_path / "pulse.csv")
    model = cf.Model({"a": cf.Field(source=lambda t: pulse(t))})
    sim = cf.Simulation(mesh.create_unit_interval(WORLD, 2), model, initial={"a": 1}, **settings)
    times = []
    sim.run(100, rtol=1e-4, observers=[lambda sim: times.append(sim.t)])
    assert sim.diagnostics()["a_mass"] == pytest.approx(1 + area, rel=5e-3)
    knots = [float(row.split(",")[0]) for row in rows.split()]
    first, last = knots[1:4:2] if len(knots) == 5 else (knots[0], knots[-1])
    assert sum(first < time < last for time in times) >= 2


def test_a_pulse_that_cannot_be_foreseen_gets_a_notice(folder):
    line, dose = mesh.create_unit_interval(WORLD, 2), read_curve(folder / "dose.csv")
    delay = fem.Function(fem.functionspace(line, ("Lagrange", 1)))
    model = cf.Model({"a": cf.Field(reaction=lambda t: dose(t - delay))})
    with pytest.warns(cf.AccuracyWarning, match="cannot foresee a pulse in dose"):
        cf.Simulation(line, model, initial={"a": 1}).run(1, rtol=1e-2)


def test_the_slope_of_a_dose_response_enters_the_growth_rate(folder):
    dose = read_curve(folder / "dose.csv")
    model = cf.Model({"a": cf.Field(diffusion=1, reaction=lambda a: dose(a) - 1.5)})
    assert cf.growth_rates(model, [0, 1], {"a": 0.25}) == pytest.approx([2, 1])


def test_two_tables_of_one_name_stay_apart_and_print_as_calls(folder, tmp_path):
    (tmp_path / "dose.csv").write_text("0,5\n1,5\n")
    one, other = (read_curve(place / "dose.csv") for place in (folder, tmp_path))
    line = mesh.create_unit_interval(WORLD, 2)
    x = ufl.SpatialCoordinate(line)[0]
    sim = cf.Simulation(line, cf.Model({"a": cf.Field()}), initial={"a": other(x) - one(x)})
    assert sim.diagnostics()["a_mass"] == pytest.approx(5 - 1.625)
    assert (one(x).name, str(one(x))) == ("dose", "dose(x[0])")


def test_a_picture_can_be_the_reference_of_an_error(folder):
    square = mesh.create_unit_square(WORLD, 4, 4)
    zero = fem.Function(fem.functionspace(square, ("Lagrange", 1)))
    dish = read_picture(folder / "dish.png", square)
    expected = cf.error_norms(zero, lambda x: dish_formula(*x))
    assert cf.error_norms(zero, dish) == pytest.approx(expected, rel=1e-12)


if __name__ == "__main__":
    samples = Path(sys.argv[1])
    for name in ("adapt", "degree 2"):
        check_like_formulas(samples, SETTINGS[name])
    check_loads(samples, mesh.create_unit_interval(WORLD, 2))
    check_thin_wall(samples)
    with pytest.raises(cf.InputError, match="No such file"):
        read_picture(samples / "gone.png", mesh.create_unit_square(WORLD, 2, 2))
    with pytest.raises(cf.InputError, match="Line 1 has"):
        read_curve(samples / "broken.csv")
