"""Values at points. As a script, this checks them on the ranks that run it."""

import csv
import json
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import mesh
from launch import python

import chemotaxis_fenicsx as cf
from chemotaxis_fenicsx.meshes.shapes import create_shape

WORLD = MPI.COMM_WORLD
STILL = cf.Model({"a": cf.Field(reaction=lambda a: -a), "b": cf.Field()})
# Inside a cell, on an edge, on a node, and in a corner.
POINTS = {"in": [0.31, 0.77, 0.4], "edge": [0.5, 0.1, 0.5], "node": [0.5] * 3, "end": [1, 0, 1]}
MESHES = {
    1: lambda: mesh.create_unit_interval(WORLD, 2),
    2: lambda: mesh.create_unit_square(WORLD, 4, 4),
    3: lambda: mesh.create_unit_cube(WORLD, 2, 2, 2),
}
SHORT = ("gaussian", "--cells", 4, "--step", 0.05, "--set", "output.picture=false", "--out", "out")


def check_polynomial(dimension, degree):
    def exact(x):
        return (1 + sum((n + 1) * x[n] for n in range(dimension))) ** degree

    points = {name: point[:dimension] for name, point in POINTS.items()}
    initial = {"a": exact, "b": 2}
    sim = cf.Simulation(MESHES[dimension](), STILL, initial=initial, degree=degree, probes=points)
    row = sim.diagnostics()
    for name, point in points.items():
        assert row[f"a_at_{name}"] == pytest.approx(exact(point), rel=1e-12)
        assert sim.values_at(point) == pytest.approx({"a": exact(point), "b": 2}, rel=1e-12)


def check_refusal():
    disk = create_shape(WORLD, shape="disk", cells=6, radius=1.0)
    with pytest.raises(cf.InputError, match=r'probe "rim" at \(0.8, 0.8\) is outside the mesh'):
        cf.Simulation(disk, STILL, initial={"a": 1, "b": 1}, probes={"o": [0, 0], "rim": [0.8] * 2})


def check_changing_mesh():
    def spreading(x, t=0.0):
        return 1 + np.exp(-((x[0] - 0.5) ** 2) / (4 * (t + 1e-3))) * np.sqrt(1e-3 / (t + 1e-3))

    model, line = cf.Model({"a": cf.Field(diffusion=1)}), mesh.create_unit_interval(WORLD, 6)
    settings = {"adapt": 1e-4, "degree": 2, "probes": {"p": 0.47}, "periodic": ["x"]}
    sim = cf.Simulation(line, model, initial={"a": spreading}, **settings)
    assert sim.run(5e-3, rtol=1e-5).mesh_changes > 0
    assert sim.diagnostics()["a_at_p"] == pytest.approx(spreading([0.47], 5e-3), rel=1e-3)


@pytest.mark.parametrize(("dimension", "degree"), [(1, 1), (2, 1), (2, 4), (3, 1), (3, 3)])
def test_a_polynomial_of_the_degree_is_read_exactly(dimension, degree):
    check_polynomial(dimension, degree)


def test_a_point_in_the_bounding_box_but_outside_the_mesh_is_refused_by_name():
    check_refusal()


def test_a_probe_follows_the_mesh():
    check_changing_mesh()


@pytest.mark.slow
def test_all_of_that_holds_on_three_ranks():
    python(__file__, ranks=3)


@pytest.mark.parametrize(("height", "is_on"), [(0.0, True), (0.005, True), (0.2, False)])
def test_a_point_may_stand_off_a_surface_by_little(height, is_on, tmp_path):
    (tmp_path / "roof.off").write_text("OFF\n4 2 0\n0 0 0\n1 0 1\n1 1 1\n0 1 0\n3 0 1 2\n3 0 2 3\n")
    initial = {"a": lambda x: 1 + x[1], "b": 1}
    sim = cf.Simulation(cf.read_mesh(tmp_path / "roof.off"), STILL, initial=initial)
    if is_on:
        assert sim.values_at([0.5, 0.3, 0.5 + height])["a"] == pytest.approx(1.3)
    else:
        with pytest.raises(cf.InputError, match=r"The point at \(0.5, 0.3, 0.7\) is outside"):
            sim.values_at([0.5, 0.3, 0.5 + height])


@pytest.mark.parametrize(
    ("probes", "message"),
    [
        ("probes.gate=[0.5]", '"gate" has 1 coordinate(s), but the mesh has 2'),
        ("probes.gate=[0.5,0.5,0.1]", '"gate" at (0.5, 0.5, 0.1) is outside'),
        ("probes.gate=[0.5,1.01]", "near it is (0.5"),
        ("probes.gate=[0.5,nan]", "probes.gate is nan"),
        ("probes=[0.5,0.5]", "must be a table"),
    ],
)
def test_a_bad_probe_is_refused_before_anything_is_written(chemotaxis, probes, message):
    assert message in chemotaxis("run", *SHORT, "--set", f"output.{probes}", status=2).err
    assert not Path("out").exists()


def test_a_column_is_never_taken_twice():
    model = cf.Model({"a": cf.Field(), "a_at": cf.Field()})
    with pytest.raises(cf.InputError, match='"mass" gives a second a_at_mass'):
        cf.Simulation(MESHES[1](), model, initial={"a": 1, "a_at": 1}, probes={"mass": 0.5})


def test_a_resumed_run_may_gain_a_probe_but_not_move_one(chemotaxis):
    chemotaxis("run", *SHORT, "--set", 'output.probes={"mid, left"=["1/2", 0.5]}')
    longer = ("run", "out/case.toml", "--resume", "--set", "time.end=0.15", "--set")
    moved = chemotaxis(*longer, 'output.probes={"mid, left"=[0.4, 0.5]}', status=2).err
    assert '"mid, left" is at [0.5, 0.5], not at [0.4, 0.5]' in moved
    chemotaxis(*longer, "output.probes.corner=[0,0]")
    first, *_, last = csv.DictReader(Path("out/diagnostics.csv").read_text().splitlines())
    assert (float(first["u_at_mid, left"]), first["u_at_corner"]) == (pytest.approx(15), "")
    summary = json.loads(Path("out/summary.json").read_text())
    assert summary["u_at_corner"] == float(last["u_at_corner"]) < summary["u_at_mid, left"]


def test_a_probe_that_was_dropped_comes_back_only_in_its_place(chemotaxis):
    chemotaxis("run", *SHORT, "--set", "output.probes.p=[0, 0]")
    for end in (0.11, 0.12):
        chemotaxis("run", *SHORT, "--resume", "--set", f"time.end={end}")
    longer = ("run", *SHORT, "--resume", "--set", "time.end=0.15", "--set")
    assert '"p" is at [0.0, 0.0]' in chemotaxis(*longer, "output.probes.p=[1, 0]", status=2).err
    chemotaxis(*longer, "output.probes.p=[0, 0]")


def test_the_summary_keeps_the_warnings_of_a_run_and_of_its_sequel(chemotaxis):
    printed = chemotaxis("run", *SHORT, "--set", "parameters.idle=1").err
    chemotaxis("run", "out/case.toml", "--resume", "--set", "time.end=0.15")
    idle, coarse = json.loads(Path("out/summary.json").read_text())["warnings"]
    assert "idle" in idle and "too coarse" in coarse
    assert printed == f"notice: {idle}\nnotice: {coarse}\n"


if __name__ == "__main__":
    for case in ((1, 2), (2, 1), (3, 2)):
        check_polynomial(*case)
    check_refusal()
    check_changing_mesh()
