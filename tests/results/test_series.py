"""Series of frames and of rows: what they cost, what they survive, and what they go on with."""

import csv
import os
import resource
from pathlib import Path
from xml.etree import ElementTree

import pytest
import pyvista
from dolfinx import mesh
from problems import WORLD

import chemotaxis_fenicsx as cf
from chemotaxis_fenicsx.results.index import Index


def line(**options):
    return cf.Simulation(mesh.create_unit_interval(WORLD, 4), cf.KellerSegel(), 1, 1, **options)


def writers(folder, **options):
    return [
        cf.FieldSeries(folder / "fields.pvd", **options),
        cf.DiagnosticsFile(folder / "diagnostics.csv", **options),
    ]


def rows(folder):
    return list(csv.DictReader((folder / "diagnostics.csv").read_text().splitlines()))


def frame_times(path):
    return [float(entry.get("timestep")) for entry in ElementTree.parse(path).iter("DataSet")]


def bytes_moved(counter):
    counts = dict(entry.split(": ") for entry in Path("/proc/self/io").read_text().splitlines())
    return int(counts[counter])


def test_ten_thousand_entries_are_written_a_few_times_each(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: None)
    index, before = Index(path := tmp_path / "fields.pvd", []), bytes_moved("wchar")
    for n in range(10_000):
        index.append((n, tmp_path / f"fields/frame_{n:06d}.vtu"))
    assert bytes_moved("wchar") - before < 10_000 * 6 * 70  # An entry has 70 bytes.
    assert frame_times(path) == list(range(10_000))


@pytest.mark.parametrize(("anew", "counter"), [(False, "rchar"), (False, "wchar"), (True, "wchar")])
def test_a_short_run_costs_the_same_after_many_others(tmp_path, anew, counter):
    sim, observers, costs = line(), writers(tmp_path), []
    for n in range(1, 101):
        before = bytes_moved(counter)
        sim.run(n, 1, observers=writers(tmp_path, resume=True) if anew else observers)
        costs.append(bytes_moved(counter) - before)
    assert min(costs[-10:]) < min(costs[1:10]) + 200
    assert [float(row["t"]) for row in rows(tmp_path)] == list(range(101))
    assert frame_times(tmp_path / "fields.pvd") == list(range(101))


def test_the_index_is_valid_wherever_a_write_ends(tmp_path):
    path, limits = tmp_path / "fields.pvd", resource.getrlimit(resource.RLIMIT_FSIZE)
    frames, failures = [(float(n), tmp_path / f"β & μ/{n}.vtu") for n in range(2)], 0
    frames[0][1].parent.mkdir()
    pyvista.Line().cast_to_unstructured_grid().save(frames[0][1])
    for size in range(100, 300):
        index = Index(path, frames[:1])
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
        try:
            index.append(frames[1])
            expected = [0, 1]
        except OSError:
            expected, failures = [0], failures + 1
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        assert frame_times(path) == pyvista.PVDReader(path).time_values == expected
    assert 70 < failures < 200
    assert tmp_path / pyvista.PVDReader(path).datasets[1].path == frames[1][1]


def test_a_table_with_other_columns_keeps_them_and_gains_the_new(tmp_path):
    (tmp_path / "diagnostics.csv").write_text('t,"old, odd",mass\n0.0,7,1.0\n1.0,8,1.0\n2.0,9,1')
    (sim := line()).step(1)
    sim.run(3, 1, observers=writers(tmp_path, resume=True))
    table = rows(tmp_path)
    assert [row["old, odd"] for row in table] == ["7", "8", "", ""]
    assert [row["dt"] for row in table] == ["", "", "1.0", "1.0"]
    assert [float(row["mass"]) for row in table] == pytest.approx([1] * 4)
    assert cf.plot_diagnostics(tmp_path).exists()


@pytest.mark.parametrize("anew", [False, True])
def test_going_back_after_a_late_start_drops_what_came_later(tmp_path, anew):
    sim, observers, times = line(t0=1e8), writers(tmp_path), []
    for n in range(4):
        sim.step(1e-5)
        sim.run(sim.t, 1e-5, observers=observers)
        times.append(sim.t)
        if n == 1:
            cf.Checkpoint(tmp_path / "state.h5").save(sim)
    assert frame_times(tmp_path / "fields.pvd") == times
    cf.load_checkpoint(tmp_path / "state.h5", sim)
    sim.run(sim.t, 1e-5, observers=writers(tmp_path, resume=True) if anew else observers)
    assert [float(row["t"]) for row in rows(tmp_path)] == times[:2]
    assert frame_times(tmp_path / "fields.pvd") == times[:2]
    assert len(os.listdir(tmp_path / "fields")) == 2
