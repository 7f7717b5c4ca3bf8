"""What report.html holds, for every kind of folder."""

import base64
import io
import json
import re
import shutil
from html import unescape
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import mesh
from launch import ROOT
from PIL import Image
from reports import MARKUP, TUBE

import chemotaxis_fenicsx as cf
from chemotaxis_fenicsx import write_report
from chemotaxis_fenicsx.plots.report import run as run_page
from chemotaxis_fenicsx.results.sweep_table import write_table

RELEASE = ROOT / "tests/release"


def words(folder, part=None):
    """The text of the page or of one section, with no blanks inside a formula."""
    page = (Path(folder) / "report.html").read_text()
    if part:
        page = re.search(rf'<section id="{part}">(.*?)</section>', page, re.S)[1]
    page = re.sub(r"<(script|style).*?</\1>", "", page, flags=re.S)
    page = re.sub(r"</?(m\w+|wbr)[^>]*>", "", page)
    return " ".join(unescape(re.sub(r"<[^>]*>", " ", page)).split())


def frames_of(folder):
    page = (Path(folder) / "report.html").read_text()
    return json.loads(re.search(r'<script id="frames"[^>]*>(.*?)</script>', page, re.S)[1])


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(RELEASE / "stored", tmp_path / "stored")


def test_a_run_is_reported_whole_and_without_the_users_paths(chemotaxis, tmp_path):
    case = tmp_path / "my cases/tube.toml"
    case.parent.mkdir()
    case.write_text(TUBE)
    chemotaxis("run", case, "--out", "tube")
    assert chemotaxis("report", tmp_path / "tube").out.strip() == f"{tmp_path}/tube/report.html"
    summary = json.loads(Path("tube/summary.json").read_text())
    assert "Finished Reached t = 0.04." in words("tube")
    warning, coarse = summary["warnings"]
    assert coarse in words("tube", "warnings")
    assert warning.replace(f"{case.parent}/", "") in words("tube", "warnings")
    equations = words("tube", "equations")
    assert "∂cells∂t=∇·(0.1∇cells\N{MINUS SIGN}2cells1+food∇food)" in equations
    assert f"on {MARKUP}: food=1" in equations
    assert "Initial data cells 1 + x food 0 Parameters chi 2" in equations
    assert f"cells_at_gate {summary['cells_at_gate']:.6g}" in words("tube", "diagnostics")
    assert 'taxis.food = "chi / (1 + food)"' in words("tube", "case")
    assert frames_of("tube")["times"] == [f"t = {n / 100:g}" for n in range(5)]
    page = Path("tube/report.html").read_text()
    assert 'id="space-time"' in page and 'alt="cells at probes"' in page
    assert tmp_path.name not in page and "my cases" not in page
    assert {*re.findall(r'(?:src|href)="(.{11})', page)} == {"data:image/"}


@pytest.mark.parametrize("start", ["x_", ""])
def test_probes_named_like_the_columns_of_a_field_make_no_field(chemotaxis, start):
    probes = f"{start}min = [0], {start}max = [1], {start}mass = [0.5]"
    Path("ends.toml").write_text(
        f"""
        mesh = {{ shape = "interval", cells = 4 }}
        fields = {{ u.diffusion = 0, u_at_home.diffusion = 0 }}
        initial = {{ u = "1 + x", u_at_home = 3 }}
        time = {{ end = 1, step = 1 }}
        output = {{ picture = false, probes = {{ {probes} }} }}
        """
    )
    chemotaxis("run", "ends.toml", "--out", "ends")
    chemotaxis("report", "ends")
    shown = words("ends", "diagnostics")
    assert re.findall(r"u\w*(?: [\d.]+){3}", shown) == ["u 1 2 1.5", "u_at_home 3 3 3"]
    assert f"u_at_{start}mass 1.5" in shown and "u_at_home_min" not in shown


def test_a_summary_that_an_editor_has_saved_is_not_damaged(stored):
    summary = stored / "summary.json"
    summary.write_text(summary.read_text(), encoding="utf-8-sig")
    write_report(stored)
    assert "Finished" in words(stored) and "damaged" not in words(stored)


def run_with_data(chemotaxis, geometry, diffusion):
    Image.fromarray(np.array([[0, 255]], np.uint8)).save("dish.png")
    Path("high.csv").write_text("0,1\n1,2\n")
    Path("dosed.toml").write_text(
        f"""
        mesh = {geometry}
        data = {{ dish = "dish.png", dose = "high.csv" }}
        fields.u = {{ diffusion = "{diffusion}", reaction = "-dose(t) * dish(x, y) * u" }}
        initial.u = 1
        time = {{ end = 0.1, step = 0.1 }}
        output.picture = false
        """
    )
    chemotaxis("run", "dosed.toml", "--out", "dosed")
    Path("dish.png").unlink()
    Path("high.csv").unlink()


def test_data_stand_in_the_equations_by_name(chemotaxis):
    run_with_data(chemotaxis, '{ shape = "rectangle", cells = 4, upper = [4, 1] }', "dish(1.5, 0)")
    assert not chemotaxis("report", "dosed").err
    equations = words("dosed", "equations")
    assert "(0.25∇u)" in equations and "dose(t)" in equations and "dish(x,y)" in equations
    assert "Data dish dish.png dose high.csv" in equations


@pytest.mark.parametrize(
    ("diffusion", "text"), [("1", "dish(x,y)"), ("1 + dish(0.5, 0)", "needs the mesh file")]
)
def test_a_picture_whose_mesh_is_gone_has_a_name_but_no_value(chemotaxis, diffusion, text):
    shutil.copy(RELEASE / "plate.msh", ".")
    run_with_data(chemotaxis, '{ file = "plate.msh" }', diffusion)
    Path("plate.msh").unlink()
    chemotaxis("report", "dosed")
    assert text in words("dosed", "equations")


def test_the_results_of_the_first_release_are_reported(stored):
    assert write_report(str(stored)) == stored / "report.html"
    assert "Warnings were not recorded" in words(stored, "warnings")
    assert "0=∇·(∇waste)+2u\N{MINUS SIGN}waste" in words(stored, "equations")
    assert "u 0.827124 1.94864 1.28691" in words(stored, "diagnostics")
    assert len({*frames_of(stored)["pictures"]}) == 3
    assert 'id="space-time"' not in (stored / "report.html").read_text()


def test_a_damaged_part_is_named_and_the_others_are_kept(stored, chemotaxis):
    summary = json.loads((stored / "summary.json").read_text())
    summary |= {"reason": "failed", "message": "No step works.", "unresolved": "A narrow peak."}
    (stored / "summary.json").write_text(json.dumps(summary))
    (stored / "diagnostics.csv").write_text("t,dt\n1")
    shutil.rmtree(stored / "fields")
    notices = chemotaxis("report", stored).err
    assert "lacks the diagnostics" in notices and "lacks the fields" in notices
    assert "Failed No step works." in words(stored)
    assert "A narrow peak." in words(stored, "warnings")
    assert "diagnostics.csv holds no diagnostics" in words(stored, "diagnostics")
    assert "could not be shown" in words(stored, "fields")
    assert "∇waste" in words(stored, "equations")
    assert stored.parent.name not in (stored / "report.html").read_text()


def test_an_unfinished_run_is_reported_as_far_as_it_has_come(stored):
    for name in ("summary.json", "fields.pvd"):
        (stored / name).unlink()
    (stored / "warnings_so_far.json").write_text('{"warnings": ["A <coarse> mesh."]}')
    write_report(stored)
    assert re.search("Unfinished .* Time reached 0.04", words(stored))
    assert "A <coarse> mesh. The run has not ended" in words(stored, "warnings")


def test_the_equations_need_no_mesh_file(chemotaxis, tmp_path):
    (tmp_path / "meshes").mkdir()
    plate = shutil.copy(RELEASE / "plate.msh", tmp_path / "meshes")
    model = '[model]\ncell_diffusion = "2 - group_1"\ncell_source = "e^t * sign(x) + z"'
    text = (RELEASE / "mesh_file.toml").read_text().replace("plate.msh", str(plate))
    Path("plate.toml").write_text(f"{text}\n{model}")
    chemotaxis("run", "plate.toml", "--out", "plate", "--set", "output.picture=false")
    for name in ("fields.pvd", "diagnostics.csv"):
        Path("plate", name).unlink()
    for is_gone in (False, True):
        write_report("plate")
        equations = words("plate", "equations")
        assert "(2\N{MINUS SIGN}group_1)∇u" in equations
        assert ("+z" in equations) == is_gone  # Only the mesh can tell that z is zero.
        assert 'file = "plate.msh"' in words("plate", "case")
        assert "meshes" not in Path("plate/report.html").read_text()
        Path(plate).unlink(missing_ok=True)


def test_a_folder_from_a_script_is_reported(tmp_path):
    sim = cf.Simulation(mesh.create_unit_interval(MPI.COMM_SELF, 8), cf.KellerSegel(), u0=1, c0=0)
    sim.run(0.2, 0.1, observers=[cf.FieldSeries(tmp_path / "mine.pvd")])
    write_report(tmp_path)
    assert "how the run ended was not recorded" in words(tmp_path)
    assert "There is no case.toml" in words(tmp_path, "equations")
    assert frames_of(tmp_path)["times"][-1] == "t = 0.2"


def test_a_folder_without_results_is_refused(chemotaxis):
    Path("case.toml").write_text(TUBE)
    assert ". holds no results" in chemotaxis("report", ".", status=2).err
    assert "nowhere does not exist" in chemotaxis("report", "nowhere", status=2).err
    assert "case.toml is a file" in chemotaxis("report", "case.toml", status=2).err
    Path("sweep.json").write_text("[]")
    write_table(Path(), [{"run": "run-001", "reason": "pending", "message": None}])
    assert "sweep.json is damaged" in chemotaxis("report", ".", status=2).err
    assert not Path("report.html").exists()


def test_frames_that_do_not_compress_stay_within_the_budget(stored, monkeypatch):
    pixels = np.random.default_rng(0).integers(0, 256, (40, 120, 120, 3), dtype=np.uint8)
    noise = [(1 + 1e-9 * n, Image.fromarray(frame)) for n, frame in enumerate(pixels)]
    monkeypatch.setattr(run_page, "field_images", lambda *_, **__: iter(noise))
    monkeypatch.setattr(run_page, "FRAME_BUDGET", 60_000)
    (stored / "diagnostics.csv").unlink()
    write_report(stored)
    times, pictures = frames_of(stored).values()
    assert sum(map(len, pictures)) <= 60_000 and 20 <= len(pictures) < 40
    assert (times[0], times[-1]) == ("t = 1", "t = 1.000000039")
    assert 16 < Image.open(io.BytesIO(base64.b64decode(pictures[0].split(",")[1]))).width < 120


def test_a_huge_sweep_stays_small_and_says_what_it_leaves_out(tmp_path):
    ending = {"reason": "failed", "message": "<" * 900}
    rows = [{"run": f"run-{n}", "chi": n, **ending, "u_max": n / 7} for n in range(3000)]
    write_table(tmp_path, rows)
    (tmp_path / "sweep.json").write_text(json.dumps({"case": "big", "keys": ["chi"]}))
    assert write_report(tmp_path).stat().st_size < 4.1e6
    assert re.search(r"3000 runs over chi. Failed: 3000 .* first \d+ runs", words(tmp_path))
