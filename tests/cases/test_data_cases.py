"""[data] in a case file, and its copies in the results."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from launch import COMMAND, python
from PIL import Image

CASE = """
[mesh]
shape = "rectangle"
upper = [2, 1]
cells = [8, 4]
[data]
dish = "files/my dish.png"
dose = "files/dose.csv"
[boundaries]
bright = "y > 0.999 and dish(x, y) > 0.75"
[fields.a]
diffusion = "dose(a)"
source = "dose(t)"
boundary.bright = { flux = "dose(1)" }
[initial]
a = "dish(x, 0.5)"
[time]
end = 0.2
step = 0.1
[output]
picture = false
"""
RUN = ("run", "lab/case.toml", "--out", "out")


def mass_after(steps):
    """The picture has the mean 1/4, its bright edge the length 3/4, and the dose is 1 + 2t."""
    return 0.5 + sum(0.1 * (3 * 0.75 + 2 * (1 + 0.2 * n)) for n in range(1, steps + 1))


def summary(folder):
    return json.loads(Path(folder, "summary.json").read_text())


@pytest.fixture
def lab(chemotaxis):
    Path("lab/files").mkdir(parents=True)
    Path("lab/case.toml").write_text(CASE)
    Path("lab/files/dose.csv").write_text("t,dose\n0,1\n1,3\n")
    Image.fromarray(np.uint8([[0, 255], [0, 0]])).save("lab/files/my dish.png")


@pytest.mark.slow
def test_the_results_run_and_resume_anywhere_without_the_originals(chemotaxis, lab):
    assert chemotaxis(*RUN).err == ""
    assert summary("out")["a_mass"] == pytest.approx(mass_after(2))
    shutil.rmtree("lab")
    Path("out").rename("moved")
    again = ("run", "moved/case.toml", "--out", "moved")
    chemotaxis(*again, "--overwrite")
    assert summary("moved")["a_mass"] == pytest.approx(mass_after(2))
    resumed = python(*COMMAND, *again, "--resume", "--set", "time.end=0.4", ranks=2)
    assert ("from t = 0.2" in resumed.stdout, resumed.stderr) == (True, "")
    assert summary("moved")["a_mass"] == pytest.approx(mass_after(4))
    chemotaxis("run", "moved/case.toml", "--out", "third")
    assert Path("third/case_data/dose.csv").read_text() == "t,dose\n0,1\n1,3\n"


@pytest.mark.parametrize(
    ("case", "changed"),
    [("lab/case.toml", "lab/files/dose.csv"), ("out/case.toml", "out/case_data/dose.csv")],
)
def test_resuming_takes_data_that_are_saved_again_but_not_changed(chemotaxis, lab, case, changed):
    chemotaxis(*RUN)
    resume = ("run", case, "--out", "out", "--resume", "--set", "time.end=0.3")
    before = Path("out/case.toml").read_text()
    Path(changed).write_text("0,1\n1,3\n50,3\n60,4\n")
    assert "other data: [data] dose" in chemotaxis(*resume, status=2).err
    assert Path("out/case.toml").read_text() == before
    Path(changed).write_text("0,0;1,0\r\n1,0;3,0\r\n", encoding="utf-16")
    assert "from t = 0.2" in chemotaxis(*resume).out


def test_resuming_from_another_picture_is_refused(chemotaxis, lab):
    chemotaxis(*RUN)
    Image.fromarray(np.uint8([[0, 255], [1, 0]])).save("lab/files/my dish.png")
    assert "other data: [data] dish" in chemotaxis(*RUN, "--resume", status=2).err


def test_set_takes_a_path_from_the_working_directory_and_old_copies_go(chemotaxis, lab):
    chemotaxis(*RUN)
    Path("out/case_data/mine.txt").write_text("Keep this.")
    Path("level.txt").write_text("0 2\n1 2\n")
    chemotaxis(*RUN, "--overwrite", "--set", "data.dose=level.txt")
    assert summary("out")["a_mass"] == pytest.approx(0.5 + 0.2 * 2 * (2 + 0.75))
    kept = {path.name for path in Path("out/case_data").iterdir()}
    assert kept == {"dish.png", "dose.txt", "mine.txt"}


def test_data_that_no_formula_uses_get_a_notice(chemotaxis, lab):
    Path("spare.csv").write_text("0,1\n1,1\n")
    assert "[data] spare has no effect" in chemotaxis(*RUN, "--set", "data.spare=spare.csv").err


def test_data_serve_the_short_form_and_noisy_initial_data(chemotaxis, lab):
    changes = ("model.growth=u * (dose(c) - dose(c + 0))", "model.cell_source=dose(t)")
    changes += ("initial.u=dose(x + 0 * y) + 1e-9 * noise", "data.dose=lab/files/dose.csv")
    changes += ("time.end=0.1", "time.step=0.1", "output.picture=false")
    chemotaxis("run", "gaussian", "--cells", 4, "--out", "out", *(f"--set={c}" for c in changes))
    assert summary("out")["u_mass"] == pytest.approx(2 + 0.1 * 1.2)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("initial.a=dish(x)", '"dish" is a picture, which takes two arguments'),
        ("initial.a=dose", '"dose" is a table, which takes one argument'),
        ("initial.a=dose(0,5)", "decimal comma"),
        ("initial.a=2dose(x)", 'Write "2*dose(x)"'),
        ("initial.a=dsoe(x)", 'Did you mean "dose"?'),
        ("time.end=dose(1)", "Data can stand in the equations"),
        ("parameters.dose=1", '"dose" names both data and a parameter'),
        ("data.a=a.csv", '"a" names both data and a field'),
        ("data.exp=a.csv", '"exp" already has a meaning'),
        ("data.dose=3", "[data] dose is 3. It must be a path"),
        ("data.dose=gone.csv", "gone.csv: No such file"),
        ("data.dose=lab/case.toml", "[data] dose: "),
        ("data.dish=bundled:mase.png", 'Did you mean "bundled:maze.png"?'),
    ],
)
def test_a_mistake_is_named_before_anything_is_written(chemotaxis, lab, change, message):
    assert message in chemotaxis(*RUN, "--set", change, status=2).err
    assert not Path("out").exists()


def test_the_cells_of_the_bundled_maze_keep_to_the_way_out(chemotaxis):
    places = "{way=[9.5, 4], dead_end=[7.5, 1.5], other_end=[3.5, 1.5], wall=[5.5, 4.5]}"
    changes = ("time.step=2", "output.picture=false", f"output.probes={places}")
    notices = chemotaxis("run", "maze", "--out", "out", *(f"--set={c}" for c in changes)).err
    assert notices.count("notice") == 1 and "The mesh is too coarse" in notices
    found = summary("out")
    assert found["cells_at_way"] > 0.05 > 100 * found["cells_at_dead_end"]
    assert found["cells_at_other_end"] < 5e-4
    assert found["cells_at_wall"] == found["scent_at_wall"] == 0
