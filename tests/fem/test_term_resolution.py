"""Each term and boundary datum gets a notice if the mesh does not resolve it, and only then."""

import sys
import warnings

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from launch import python

import chemotaxis_fenicsx as cf
from chemotaxis_fenicsx.cases.bundled import bundled
from chemotaxis_fenicsx.cases.case import read_case
from chemotaxis_fenicsx.cases.setup import build_simulation
from chemotaxis_fenicsx.simulation import solution_of

WORLD = MPI.COMM_WORLD


def line(cells=32):
    return mesh.create_unit_interval(WORLD, cells)


def square(cells=32):
    return mesh.create_unit_square(WORLD, cells, cells)


def spike(x, width=0.002, at=0.51):
    """Its integral is 1."""
    return ufl.exp(-(((x - at) / width) ** 2)) / (width * np.sqrt(np.pi))


def band(x, inside, outside=1.0, width=0.004, at=0.51):
    return ufl.conditional(abs(x - at) < width / 2, inside, outside)


def radius(x):
    return ufl.sqrt(x[0] ** 2 + x[1] ** 2)


def start(domain, field, initial=1.0, **settings):
    fields = {"a": cf.Field(**{"diffusion": 1} | field)}
    return cf.Simulation(domain, cf.Model(fields), initial={"a": initial}, **settings)


def heard(action):
    """The result of an action, and its notices on features. All ranks must have had the same."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = action()
    texts = [str(w.message) for w in caught if "narrower than the cells" in str(w.message)]
    assert WORLD.allgather(texts) == [texts] * WORLD.size
    return result, texts


def notices(domain, field, **settings):
    return heard(lambda: start(domain, field, **settings).step(1e-4))[1]


def above(x, level):
    return ufl.conditional(x > level, 1, 0)


# Each has a feature at y = 0.51. Its name starts with the term.
NARROW = {
    "reaction": {"reaction": lambda a, x: -a * spike(x[1])},
    "reaction, beside a fast one": {"reaction": lambda a, x: 1e3 * (1 - a) - a * spike(x[1])},
    "reaction, above a threshold": {"reaction": lambda a, x: -above(a, 2) * spike(x[1])},
    "reaction, where two wide factors meet": {
        "reaction": lambda a, x: -(a**2) * above(x[1], 0.508) * above(0.512, x[1])
    },
    "reaction, by its capacity": {"reaction": lambda a, x: a * (1 - a / band(x[1], 0.01))},
    "diffusion": {"diffusion": lambda x: band(x[1], 1e-3)},
    "diffusion, smooth": {"diffusion": lambda x: 1 / (1 + spike(x[1]))},
    "diffusion, zero": {"diffusion": lambda x: band(x[1], 0)},
    "diffusion, a channel": {"diffusion": lambda x: band(x[1], 1e3)},
    "diffusion, nonlinear": {"diffusion": lambda a, x: band(x[1], 1e-3 * a, 1 + a)},
    "diffusion, a matrix": {"diffusion": lambda x: [[1, 0], [0, band(x[1], 1e-3)]]},
    "diffusion, beside a thick wall": {
        "diffusion": lambda x: band(x[1], 0) * above(x[1], 0.25),
    },
    "taxis": {"taxis": {"a": lambda x: spike(x[1])}},
    "velocity": {"velocity": lambda x: [spike(x[1], 0.001), 0]},
    "time_scale": {"time_scale": lambda x: 1 + spike(x[1])},
    "source": {"source": lambda x: spike(x[1])},
    "source, of no net amount": {"source": lambda x: (x[1] - 0.51) * spike(x[1]), "signed": True},
    "source, later": {"source": lambda x, t: above(t, 5) * spike(x[1])},
    "value": {"boundary": {"left": cf.Value(lambda x: spike(x[1]))}},
    "flux": {"boundary": {"left": cf.Flux(lambda x: spike(x[1]))}},
    "rate": {"boundary": {"left": cf.Exchange(lambda x: spike(x[1]), 1)}},
    "outside": {"boundary": {"left": cf.Exchange(1, lambda x: spike(x[1]))}},
}
RESOLVED = {
    "a wide sink": {"reaction": lambda a, x: -a * spike(x[0], 0.05)},
    "a wall along faces": {"diffusion": lambda x: band(x[0], 1e-6, width=1 / 32, at=33 / 64)},
    "a tight wall": {"diffusion": lambda x: band(radius(x), 0, width=0.2)},
    "a disc": {"reaction": lambda a, x: -a * above(0.3, radius(x))},
    "a value that jumps at a node": {"boundary": {"left": cf.Value(lambda x: above(x[1], 0.875))}},
    "diffusion that vanishes at a side": {"diffusion": lambda x: x[0] ** 2},
    "a root": {"diffusion": lambda x: ufl.sqrt(x[0])},
    "a faint ripple": {"diffusion": lambda x: 1 + 1e-3 * ufl.sin(999 * x[0])},
    "a spike off its boundary": {"boundary": {"top": cf.Flux(lambda x: spike(x[1]))}},
    "a spike where another part wins": {
        "boundary": {"all": cf.Flux(lambda x: spike(x[1]) * x[0]), "right": cf.Value(1)}
    },
    "round-off": {"boundary": {"right": cf.Flux(lambda x: ufl.sin(np.pi * x[0]))}},
}
SETTINGS = [{"scheme": "low"}, {"scheme": "galerkin"}, {"degree": 2}, {"periodic": ["y"]}]
SETTINGS += [{"scheme": "positive_galerkin"}, {"adapt": 0.5}]


def check_narrow(name, **settings):
    (text,) = notices(square(), NARROW[name], **settings)
    assert text.startswith(f'The {name.partition(",")[0]} of "a"')
    assert "Refine" in text
    y = float(text.partition("near (")[2].partition(")")[0].split(",")[1])
    assert abs(y - 0.51) < 1 / 32
    return text


@pytest.mark.parametrize("name", NARROW)
def test_a_narrow_feature_gets_a_notice_with_its_term_and_place(name):
    check_narrow(name)


@pytest.mark.parametrize("settings", SETTINGS, ids=str)
@pytest.mark.parametrize("name", ["reaction", "diffusion", "flux"])
def test_that_holds_for_each_scheme_and_kind_of_mesh(name, settings):
    check_narrow(name, **settings)


@pytest.mark.parametrize("degree", [1, 3])
@pytest.mark.parametrize("name", RESOLVED)
def test_resolved_data_get_none(name, degree):
    assert notices(square(), RESOLVED[name], degree=degree) == []


@pytest.mark.parametrize("name", ["diffusion", "value"])
def test_tetrahedra_and_their_faces_are_sampled_too(name):
    assert len(notices(mesh.create_unit_cube(WORLD, 4, 4, 4), NARROW[name])) == 1


@pytest.mark.parametrize("name", bundled())
def test_no_bundled_case_gets_one(name):
    path = bundled()[name]
    assert heard(lambda: build_simulation(read_case(path, path.read_text()), WORLD))[1] == []


def test_a_function_takes_part_with_its_own_values():
    mask = fem.Function(fem.functionspace(domain := line(), ("DG", 0)))
    field = {"source": mask * spike(ufl.SpatialCoordinate(domain)[0])}
    for is_masked in (True, False):
        mask.interpolate(lambda x, is_masked=is_masked: 1.0 * ((x[0] < 0.25) == is_masked))
        assert len(notices(domain, field)) == (not is_masked)


def test_a_feature_that_is_made_narrow_late_in_a_run_gets_its_notice_then():
    width = fem.Constant(domain := line(), 0.1)
    field = {"reaction": lambda a, x: -a * ufl.exp(-(((x[0] - 0.51) / width) ** 2))}
    sim = start(domain, field)
    sim.run(0.1, 0.01)
    width.value = 0.002
    assert len(heard(lambda: sim.run(0.12, 0.01))[1]) == 1


def test_a_feature_that_narrows_with_time_gets_one_also_after_a_restart():
    field = {"source": lambda x, t: spike(x[0], 0.1 * ufl.exp(-4 * t))}
    first, second = start(domain := line(), field), start(domain, field)
    assert len(heard(lambda: first.run(1, 0.02))[1]) == 1
    solution_of(second).restore(solution_of(first).state())
    assert len(heard(lambda: second.step(0.02))[1]) == 1


def test_an_adapted_mesh_is_judged_and_not_the_given_one():
    field = {"source": lambda x: spike(x[0], 0.01)}
    assert len(notices(line(4), field)) == 1
    initial = lambda x: np.exp(-(((x[0] - 0.51) / 0.01) ** 2))  # noqa: E731
    assert notices(line(4), field, initial=initial, adapt=0.01) == []


def sink(cells):
    """A point sink of strength 1 at x = s leaves the slowest mode, whose k is found here."""
    sim = start(line(cells), {"reaction": lambda a, x: -a * spike(x[0])}, time_order=2)
    sim.run(1, 0.01)
    k = np.linspace(0.5, 1.5, 100_001)
    k = k[abs(k * (np.tan(0.51 * k) + np.tan(0.49 * k)) - 1).argmin()]
    sides = np.array([0.51, 0.49])
    norm = ((sides / 2 + np.sin(2 * k * sides) / (4 * k)) / np.cos(k * sides) ** 2).sum()
    return sim.diagnostics()["a_mass"], np.exp(-(k**2)) / k**4 / norm


def membrane(cells):
    ends = {"left": cf.Value(1), "right": cf.Value(0)}
    sim = start(line(cells), {"diffusion": lambda x: band(x[0], 1e-3), "boundary": ends})
    sim.step(1e6)
    return sim.diagnostics()["a_flux_left"], 1 / (0.996 + 0.004 / 1e-3)


def pore(cells):
    strip = mesh.create_unit_square(WORLD, 1, cells)
    sim = start(strip, NARROW["flux"], initial=0.0)
    sim.step(1)
    return sim.diagnostics()["a_mass"], 1


def curved_wall(cells):
    """All that a disc of radius 0.2 supplies must cross the ring from 0.4 to 0.6."""
    field = {
        "time_scale": 0,
        "diffusion": lambda x: band(radius(x), 1e-4, width=0.2, at=0.5),
        "source": lambda x: above(0.2, radius(x)),
        "boundary": {"right": cf.Value(0)},
    }
    return start(square(cells // 4), field).diagnostics()["a_max"], 0.02 * np.log(1.5) / 1e-4


@pytest.mark.parametrize(
    ("problem", "error"), [(sink, 0.01), (membrane, 0.1), (pore, 0.03), (curved_wall, 0.1)]
)
def test_refining_until_the_notice_goes_gives_the_right_value(problem, error):
    for cells in 32 * 2 ** np.arange(9):
        (found, exact), texts = heard(lambda cells=cells: problem(int(cells)))
        if not texts:
            break
    assert cells > 32
    assert not texts
    assert found == pytest.approx(exact, rel=error)


def test_a_curved_wall_two_cells_thick_is_not_enough():
    for inside in (1e-4, 0):
        field = {"diffusion": lambda x, d=inside: band(radius(x), d, width=0.02, at=0.5)}
        assert len(notices(square(100), field)) == 1


def test_a_case_file_has_its_key_named(chemotaxis, tmp_path):
    (tmp_path / "wall.toml").write_text(
        '[mesh]\nshape = "interval"\ncells = 32\n[initial]\na = 1\n[time]\nend = 1\nstep = 1\n'
        '[fields.a]\ndiffusion = "where(abs(x - 0.51) < 0.002, 1e-3, 1)"\n'
    )
    printed = chemotaxis("run", "wall.toml", "--set", "output.picture=false")
    assert "[fields.a] diffusion has features that are narrower" in printed.out + printed.err


def all_notices():
    found = [check_narrow(name) for name in NARROW]
    found += [check_narrow("flux", **settings) for settings in SETTINGS]
    found += notices(line(2), {"reaction": lambda a, x: -a * spike(x[0])})  # A rank has no cell.
    assert not any(notices(square(), field) for field in RESOLVED.values())
    test_a_function_takes_part_with_its_own_values()
    test_a_curved_wall_two_cells_thick_is_not_enough()
    return "\n".join(found)


@pytest.mark.slow
def test_three_ranks_give_the_notices_of_one():
    assert python(__file__, ranks=3).stdout == all_notices()


if __name__ == "__main__":
    text = all_notices()
    if WORLD.rank == 0:
        sys.stdout.write(text)
