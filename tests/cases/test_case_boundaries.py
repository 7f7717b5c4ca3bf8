"""Conditions, named parts, regions, periodic sides and flow in case files."""

import json
import re
import tomllib
import warnings
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest
from launch import COMMAND, python

from chemotaxis_fenicsx import AccuracyWarning, InputError
from chemotaxis_fenicsx.cases.case import read_case
from chemotaxis_fenicsx.cases.setup import build_simulation

CASE = """
mesh = { shape = "interval", cells = 8 }
initial = { dye = 0 }
time = { end = 0.2, step = 0.1 }
output = { picture = false }
[fields.dye]
diffusion = 1
"""


def strip():
    """A Gmsh file of [0, 4] x [0, 1], with an inlet at x = 0 and a thin wall in 2 < x < 3."""
    nodes = [f"{2 * i + j + 1} {i} {j} 0" for i in range(5) for j in range(2)]
    elements = ["1 2 1 1 1 2"]
    for i in range(4):
        a, group = 2 * i + 1, 3 if i == 2 else 2
        elements += [f"2 2 {group} {group} {a} {b} {a + 3}" for b in (a + 1, a + 2)]
    sections = {
        "PhysicalNames": ['1 1 "inlet"', '2 2 "water"', '2 3 "thin wall"'],
        "Nodes": nodes,
        "Elements": [f"{n} {element}" for n, element in enumerate(elements, 1)],
    }
    parts = [f"${k}\n{len(v)}\n" + "\n".join(v) + f"\n$End{k}\n" for k, v in sections.items()]
    return "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n" + "".join(parts)


@pytest.fixture
def build(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("strip.msh").write_text(strip())

    def build(*overrides, text=CASE):
        Path("dish.toml").write_text(text)
        return build_simulation(read_case(Path("dish.toml"), "dish.toml", overrides), MPI.COMM_SELF)

    return build


def nodal(sim, name="dye"):
    field = sim.fields[name]
    return field.function_space.tabulate_dof_coordinates().T, field.x.array


@pytest.mark.parametrize(
    ("right", "slope"),
    [
        ('{value = "5 * x"}', 4),
        ('{flux = "t / 50"}', 2),
        ("{outside = 7, exchange = 2}", 4),
        ("closed", 0),
    ],
)
def test_each_condition_gives_its_straight_line(build, right, slope):
    sim = build(
        "fields.dye.boundary.all={value = 1}",
        f"fields.dye.boundary.right={right}",
        "fields.dye.time_scale=1e-9",
    )
    sim.run(100, 100)
    x, dye = nodal(sim)
    np.testing.assert_allclose(dye, 1 + slope * x[0], rtol=1e-7)
    assert sim.diagnostics()["dye_flux_all"] == pytest.approx(-slope, abs=1e-6)


def test_a_current_carries_out_what_it_brings(build):
    sim = build(
        "parameters.speed=3",
        'fields.dye.velocity=["speed"]',
        "fields.dye.boundary={left = {flux = 6}, right = 'outflow'}",
    )
    sim.run(100, 10)
    np.testing.assert_allclose(nodal(sim)[1], 6 / 3, rtol=1e-7)
    assert sim.diagnostics()["dye_flux_right"] == pytest.approx(-6)


@pytest.mark.parametrize(
    ("rule", "length"), [("y < 0.01 and x > 1", 3), ("thin_wall", 2), ("water and y > 0.99", 3)]
)
def test_a_formula_names_a_part(build, rule, length):
    sim = build("mesh.file=strip.msh", f"boundaries.gate={rule}", "fields.dye.boundary.gate.flux=1")
    sim.step(0.5)
    assert sim.diagnostics()["dye_mass"] == pytest.approx(0.5 * length)


def test_the_groups_of_a_file_name_an_inlet_and_a_wall(build):
    sim = build(
        "mesh.file=strip.msh",
        "fields.dye.diffusion=1 - 0.99 * thin_wall",
        "fields.dye.boundary={inlet = {value = 1}, right = {value = 0}}",
    )
    sim.run(1e6, 2e5)
    assert sim.diagnostics()["dye_flux_inlet"] == pytest.approx(1 / (3 + 100), rel=1e-6)


def test_a_region_serves_in_initial_data_with_and_without_noise(build):
    plain = build("mesh.file=strip.msh", "initial.dye=3 * thin_wall")
    assert plain.diagnostics()["dye_mass"] == pytest.approx(3)
    x, noisy = nodal(build("mesh.file=strip.msh", "initial.dye=2 + water * noise"))
    _, everywhere = nodal(build("mesh.file=strip.msh", "initial.dye=2 + noise"))
    np.testing.assert_allclose(noisy[x[0] < 1.5], everywhere[x[0] < 1.5])
    assert (abs(noisy - 2) < abs(everywhere - 2))[abs(x[0] - 2.5) < 1].all()


@pytest.mark.parametrize("mesh", ["mesh.upper=4", "mesh.file=strip.msh"])
@pytest.mark.parametrize("name", ["dye", "u"])
def test_periodic_sides_are_joined_in_either_form(build, mesh, name):
    text = CASE
    if name == "u":
        text = CASE.replace("dye = 0", "u = 0, c = 0").partition("[fields")[0]
    sim = build(mesh, "mesh.periodic=x", f"initial.{name}=abs(x - 1) < 0.7", text=text)
    sim.step(0.5)
    x, values = nodal(sim, name)
    mean = [values[np.isclose(x[0], place)].mean() for place in (0, 2, 4)]
    np.testing.assert_allclose(mean, mean[1], rtol=1e-6)  # They are equally far from x = 1.


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("fields.dye.boundary=outflow", "[fields.dye] boundary must name the part"),
        ("fields.dye.boundary.value=1", "[fields.dye] boundary must name the part"),
        ("fields.dye.boundary.left=1", "boundary.left is 1. Write { value = g }"),
        ("fields.dye.boundary.left=outflw", 'Did you mean "outflow"?'),
        ("fields.dye.boundary.left.dirichlet=1", 'no key "dirichlet". Did you mean "value"?'),
        ("fields.dye.boundary.left.exchange=1", "has exchange. Write one of"),
        ("fields.dye.boundary.left={value = 1, flux = 1}", "has value and flux"),
        ("fields.dye.boundary.left.value=dye", 'boundary.left.value depends on "dye"'),
        ("fields.dye.boundary.lft.value=1", 'no boundary "lft". Did you mean "left"?'),
        ("fields.dye.boundary.left=outflow", "no velocity"),
        ("fields.dye.velocity=[1, 0]", 'velocity of "dye"'),
        ("fields.dye.flow=[1]", 'Did you mean "velocity"?'),
        ("boundaries.left={value = 1}", "Its condition goes in [fields.NAME], as boundary.left"),
        ("boundaries.gate=x > 2", '"gate" has no facets'),
        ("boundaries.gate=x > t", '[boundaries] gate = "x > t": "t" has no meaning'),
        ("mesh.periodic=true", "[mesh] periodic is True. It must list axes"),
        ("mesh.periodic=[y]", "periodic axis cannot be 'y'"),
        ("mesh.shape=disk mesh.periodic=x", "a disk has none"),
    ],
)
def test_a_mistake_is_named(build, setting, message):
    with (
        pytest.raises(InputError, match=rf"^dish\.toml: .*{re.escape(message)}"),
        warnings.catch_warnings(action="ignore"),
    ):
        build(*re.split(" (?=mesh)", setting))


def test_an_idle_part_and_a_hidden_region_get_notices(build):
    with pytest.warns(AccuracyWarning, match="gate has no effect"):
        build("boundaries.gate=x > 0.5")
    with pytest.warns(AccuracyWarning, match='region "water"'):
        sim = build("mesh.file=strip.msh", "parameters.water=2", "initial.dye=water")
    assert sim.diagnostics()["dye_min"] == 2


def test_a_saved_case_keeps_the_order_of_the_conditions(chemotaxis):
    conditions = "boundary.'a gate' = { flux = 1 }\nboundary.left = 'closed'\n"
    Path("dish.toml").write_text(f"{CASE}{conditions}[boundaries]\n'a gate' = 'x < 2'")
    chemotaxis("run", "dish.toml", "--out", "first")
    saved = tomllib.loads(Path("first/case.toml").read_text())
    assert list(saved["fields"]["dye"]["boundary"]) == ["a gate", "left"]
    chemotaxis("run", "first/case.toml", "--out", "second")
    assert json.loads(Path("second/summary.json").read_text())["dye_mass"] == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("boundaries.gate=y < 0.01 and x > edge", "other boundaries: [boundaries] gate was"),
        ("parameters.edge=0.7", "other boundaries: [parameters] edge was 0.5"),
        ("mesh.periodic=[]", "other boundaries: [mesh] periodic was"),
        ("fields.dye.boundary.gate.flux=2", "another model"),
    ],
)
def test_a_resumed_run_keeps_its_boundaries(chemotaxis, change, message):
    Path("dish.toml").write_text(
        CASE.replace('"interval"', '"rectangle", periodic = ["x"]')
        + "boundary.gate.flux = 1\n[parameters]\nedge = 0.5\n"
        + "[boundaries]\ngate = 'y < 0.01 and x < edge'"
    )
    chemotaxis("run", "dish.toml")
    assert message in chemotaxis("run", "dish.toml", "--resume", "--set", change, status=2).err
    assert "from t = 0.2" in chemotaxis("run", "dish.toml", "--resume", "--set", "time.end=1").out
    assert json.loads(Path("results/dish/summary.json").read_text())["dye_mass"] == pytest.approx(
        0.5
    )


@pytest.mark.slow
def test_regions_name_parts_and_take_noise_on_three_ranks(build):
    changes = [
        "mesh.file=strip.msh",
        "boundaries.gate=thin_wall",
        "fields.dye.boundary.gate.flux=1",
        "initial.dye=2 + water * noise",
    ]
    start = build(*changes).diagnostics()["dye_mass"]
    python(*COMMAND, "run", "dish.toml", *(f"--set={change}" for change in changes), ranks=3)
    summary = json.loads(Path("results/dish/summary.json").read_text())
    assert summary["dye_mass"] == pytest.approx(start + 2 * 0.2)
