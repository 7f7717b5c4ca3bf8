"""Which folder a case takes for its own, and what a folder can do once it has moved."""

import json
import os
import re
import shutil
from pathlib import Path

import pytest
from launch import ROOT

LINE = 'shape = "interval"\ncells = 4'
PLATE = ROOT / "tests/release/plate.msh"


def write_case(path, u=1, mesh=LINE):
    Path(path).parent.mkdir(exist_ok=True)
    rest = "[time]\nend = 1\nstep = 0.5\n[output]\npicture = false\n"
    Path(path).write_text(f"[mesh]\n{mesh}\n[initial]\nu = {u}\nc = 0\n{rest}")


def forget_origins():
    """Make the folders as release 0.1.0 wrote them."""
    for path in Path().glob("results/*/case.toml"):
        path.write_text(re.sub(r"# Origin.*\n", "", path.read_text()))


def summary(folder):
    return json.loads(Path(folder, "summary.json").read_text())


def ends():
    return {name: summary(f"results/{name}")["t"] for name in os.listdir("results")}


@pytest.mark.parametrize("flag", ["--overwrite", "--resume"])
@pytest.mark.parametrize("released", [False, True])
@pytest.mark.parametrize(
    ("earlier", "case", "expected"),
    [
        (["dish", "dish-2"], "dish", {"dish": 2, "dish-2": 1}),
        (["dish", "dish-2"], "dish-2", {"dish": 1, "dish-2": 2}),
        (["dish", "dish"], "dish", {"dish": 1, "dish-2": 2}),
        (["dish", "dish"], "dish-2", {"dish": 1, "dish-2": 1, "dish-2-2": 2}),
        (["dish", "dish-2", "dish"], "dish", {"dish": 1, "dish-2": 1, "dish-3": 2}),
    ],
)
def test_a_case_takes_its_own_newest_folder(chemotaxis, flag, released, earlier, case, expected):
    write_case("dish.toml", 1)
    write_case("dish-2.toml", 2)
    for name in earlier:
        chemotaxis("run", f"{name}.toml")
    if released:
        forget_origins()
    chemotaxis("run", f"{case}.toml", flag, "--set", "time.end=2")
    assert ends() == expected


def test_an_edited_case_keeps_its_folder_from_a_namesake(chemotaxis):
    for path in ("a/dish.toml", "b/dish.toml"):
        write_case(path)
        chemotaxis("run", path, "--overwrite")
    chemotaxis("run", "results/dish/case.toml", "--out", "results/dish", "--overwrite")
    write_case("a/dish.toml", 5)
    chemotaxis("run", Path("a/dish.toml").resolve(), "--overwrite", "--set", "time.end=2")
    assert ends() == {"dish": 2, "dish-2": 1}


def test_a_folder_of_doubtful_origin_is_left_alone(chemotaxis):
    write_case("dish.toml", 1)
    write_case("elsewhere/dish-2.toml", 2)
    chemotaxis("run", "elsewhere/dish-2.toml")
    forget_origins()
    assert "--out" in chemotaxis("run", "dish.toml", "--overwrite", status=2).err
    assert summary("results/dish-2")["mass"] == pytest.approx(2)


@pytest.mark.parametrize("moved", ["project", "results", "results with the mesh inside"])
def test_a_moved_folder_runs_and_resumes(chemotaxis, moved):
    write_case("project/dish.toml", mesh='file = "plate.msh"')
    shutil.copy(PLATE, "project")
    chemotaxis("run", "project/dish.toml", "--out", "project/out")
    mass = summary("project/out")["mass"]
    if moved == "project":
        os.rename("project", "new")
    else:
        os.renames("project/out", "new/out")
        Path("new/plate.msh").write_text("Another file, in the place that the saved path names.")
        if moved != "results":
            os.rename("project/plate.msh", "new/out/plate.msh")
    chemotaxis("run", "new/out/case.toml", "--out", "again")
    assert summary("again")["mass"] == pytest.approx(mass)
    for end in (2, 3):
        printed = chemotaxis("run", "new/out/case.toml", "--resume", "--set", f"time.end={end}")
        assert f"Going on from t = {end - 1}." in printed.out
    assert summary("new/out")["steps"] == 6


def test_a_saved_case_with_an_absolute_mesh_path_resumes(chemotaxis):
    write_case("dish.toml", mesh=f'file = "{PLATE}"')
    chemotaxis("run", "dish.toml")
    forget_origins()
    saved = Path("results/dish/case.toml")
    saved.write_text(re.sub(r'(?m)^file = ".*"', f'file = "{PLATE}"', saved.read_text()))
    os.rename("results/dish", "old")
    chemotaxis("run", "old/case.toml", "--out", "old", "--resume", "--set", "time.end=2")
    assert summary("old")["steps"] == 4
