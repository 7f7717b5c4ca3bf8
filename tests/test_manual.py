"""What a reader would run: the demos, the code in the manual, and the ways to install."""

import json
import re
import shlex
import shutil
import subprocess
import sys
import venv
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
import pyvista
from launch import ENVIRONMENT, LIMIT, ROOT, python
from PIL import Image

import chemotaxis_fenicsx as cf
from chemotaxis_fenicsx.cases.bundled import bundled
from chemotaxis_fenicsx.settings import Settings

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
# What the gmsh command of the Python package does.
GMSH = "import gmsh, sys; gmsh.initialize(sys.argv, False, run=True); gmsh.finalize()"


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.M | re.S)


def run_commands(block, chemotaxis, *more):
    """Run each line but make, which has started these tests. `more` goes to each run of a case."""
    for line in block.replace("\\\n", "").splitlines():
        line, _, target = line.partition(" > ")
        match shlex.split(line, comments=True):
            case ["mpirun", "-n", ranks, "python", script]:
                python(ROOT / script, *more, ranks=ranks)
            case ["mpirun", "-n", ranks, "chemotaxis", *arguments]:
                python("-m", "chemotaxis_fenicsx", *arguments, *more, ranks=ranks)
            case ["chemotaxis", command, *arguments]:
                printed = chemotaxis(command, *arguments, *(more if command == "run" else ())).out
                if target:
                    Path(target.split()[0]).write_text(printed)
            case ["gmsh", *arguments]:
                python("-c", GMSH, *arguments)
            case words:
                assert words[0] == "make"


@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        *map(
            "docs/{}.md".format,
            ["python", "models", "boundaries", "accuracy", "nonlocal", "events"],
        ),
    ],
)
def test_the_python_of_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks(page, "python")), names := {})
    assert names["sim"].t > 0
    assert all(field.x.array.min() >= 0 for field in names["sim"].fields.values())


def test_the_python_on_own_forms_carries_a_front_and_keeps_its_mass():
    exec(*blocks("docs/own-forms.md", "python"), names := {})
    masses = names["afc"].lumped_mass.array * names["density"].x.array
    assert masses.sum() == pytest.approx(9.5 / 32, rel=1e-12)
    centre = masses @ names["V"].tabulate_dof_coordinates()[:, 0] / masses.sum()
    assert centre == pytest.approx(9.5 / 64 + 0.1, abs=0.005)


def test_the_commands_of_the_readme_run(chemotaxis):
    small = ("--cells", 8, "--step", 0.05, "--set", "time.end=0.1", "--set", "output.picture=false")
    run_commands("".join(blocks("README.md", "sh")), chemotaxis, *small)
    assert json.loads(Path("results/gaussian/summary.json").read_text())["ranks"] == 8
    assert "[model]" in Path("mine.toml").read_text()


def test_the_first_result_has_the_errors_that_its_page_gives(chemotaxis):
    run_commands("".join(blocks("docs/first-result.md", "sh")), chemotaxis)
    (quoted,) = re.findall(r"([\d.]+)%", blocks("docs/first-result.md", "text")[0])
    summary = json.loads(Path("first/summary.json").read_text())
    assert summary["estimated_error"] == pytest.approx(float(quoted) / 100, rel=0.2)
    assert summary["accuracy_reached"] and Path("first/report.html").exists()
    guess = json.loads(Path("guess/check.json").read_text())
    assert not guess["reliable"] and guess["error"] == pytest.approx(1 / 3, rel=0.2)


@pytest.mark.slow
def test_the_commands_of_the_first_model_run(chemotaxis):
    Path("dish.toml").write_text(*blocks("docs/first-model.md", "toml"))
    run_commands("".join(blocks("docs/first-model.md", "sh")), chemotaxis)
    assert json.loads(Path("dish/summary.json").read_text())["cells_at_centre"] > 2
    peaks = [row["cells_max"] for row in cf.read_sweep("taxis")]
    assert len(peaks) == 4 and peaks == sorted(set(peaks))
    assert Path("dish/report.html").exists() and Path("taxis/report.html").exists()
    assert json.loads(Path("dish/summary.json").read_text())["t"] == 0.3
    assert Path("dish/fields.gif").exists()
    assert json.loads(Path("right/summary.json").read_text())["accuracy_reached"]
    assert json.loads(Path("results/dish/summary.json").read_text())["reason"] == "unresolved"


def test_a_gmsh_file_with_names_leads_to_a_picture(chemotaxis):
    Path("chip.geo").write_text(*blocks("docs/own-mesh.md", "geo"))
    Path("chip.toml").write_text(*blocks("docs/own-mesh.md", "toml"))
    run_commands(*blocks("docs/own-mesh.md", "sh"), chemotaxis)
    summary = json.loads(Path("chip/summary.json").read_text())
    assert summary["attractant_flux_inlet"] > 0.1
    assert summary["attractant_flux_left"] == pytest.approx(-summary["attractant_flux_inlet"], 1e-2)
    last = pyvista.read(max(Path("chip/fields").glob("*vtu")))
    assert last.points[last["cells"].argmax(), 0] == pytest.approx(1, abs=0.05)
    assert Path("chip/fields.png").exists()


def test_the_case_file_on_boundaries_says_what_the_python_says(chemotaxis):
    exec(*blocks("docs/boundaries.md", "python"), names := {})
    Path("pores.toml").write_text(*blocks("docs/boundaries.md", "toml"))
    chemotaxis("run", "pores.toml", "--set", "output.picture=false")
    summary = json.loads(Path("results/pores/summary.json").read_text())
    for key in ("food_mass", "food_flux_pores", "food_flux_right"):
        assert summary[key] == pytest.approx(names["sim"].diagnostics()[key], rel=1e-7)


def test_the_case_file_on_data_says_what_the_python_says(chemotaxis):
    Image.fromarray(np.array([[102, 255], [0, 153]], np.uint8)).save("dish.png")
    Path("dose.csv").write_text(*blocks("docs/data.md", "csv"))
    Path("dosed.toml").write_text(*blocks("docs/data.md", "toml"))
    exec(*blocks("docs/data.md", "python"), names := {})
    chemotaxis("run", "dosed.toml", "--set", "output.picture=false")
    mass = json.loads(Path("results/dosed/summary.json").read_text())["mass"]
    assert mass == pytest.approx(names["sim"].diagnostics()["mass"], rel=1e-7)
    # The mean of the picture is 0.5, and each step of backward Euler divides it by 1 + k dose.
    doses = np.interp(0.05 * np.arange(1, 21), [0, 0.5, 0.6], [0, 2, 0])
    assert mass == pytest.approx(0.5 / np.prod(1 + 0.05 * doses), rel=1e-6)


@pytest.mark.slow
def test_the_examples_of_sweeps_run(chemotaxis):
    run_commands(*blocks("docs/sweeps.md", "sh"), chemotaxis)
    exec(*blocks("docs/sweeps.md", "python"), names := {})
    peaks = [row["u_max"] for row in cf.read_sweep("chi")]
    assert len(peaks) == 4 and peaks[1:] == pytest.approx(names["peaks"])


def test_the_gallery_has_each_bundled_case():
    page = (ROOT / "docs/gallery.md").read_text()
    assert re.findall(r"`chemotaxis run (\w+)`", page) == list(bundled())
    assert re.findall(r"\]\(gallery/(\w+)\.webp\)", page) == list(bundled())


@pytest.mark.parametrize(
    ("demo", "cells", "expected"),
    [
        ("patterns", 16, r"The fastest wave has the length \d.*\nAt t = 16, 0\.\d+ <= u <= 0\."),
        ("coupled_oxygen", 12, r"within (0\.0e|\S+e-1[3-9]).*\nThe least density is \d"),
        ("convergence", 32, r"orders: (1\.9|2\.0)\d (1\.9|2\.0)\d"),
    ],
)
@pytest.mark.slow
def test_a_demo_runs_on_two_ranks(tmp_path, demo, cells, expected):
    printed = python(ROOT / f"demos/{demo}.py", "--cells", cells, ranks=2, cwd=tmp_path).stdout
    assert re.search(expected, printed), printed


def test_the_manual_names_the_whole_api_and_its_links_lead_somewhere():
    text = "".join((ROOT / f"docs/{n}.md").read_text() for n in ("api", "models", "boundaries"))
    members = [field.name for kind in (Settings, cf.RunResult) for field in fields(kind)]
    names = [*cf.__all__, *cf.presets.__all__, *members]
    assert [name for name in names if not re.search(rf"`{name}\b", text)] == []
    for page in PAGES:
        prose = re.sub(r"`[^`\n]+`", "", page.read_text())
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
            target = page.parent / (path or page.name)
            assert target.exists(), f"{page.name} links to {path}"
            if anchor:
                titles = re.findall(r"^#+ (.*)", target.read_text().lower(), re.M)
                anchors = [re.sub(r"[^\w -]", "", t).replace(" ", "-") for t in titles]
                assert anchor in anchors, f"{page.name} links to {path}#{anchor}"


@pytest.mark.parametrize("source", ["wheel", "git"])
@pytest.mark.slow
def test_an_installed_copy_runs_a_bundled_case(tmp_path, source):
    """The new environment borrows the dependencies, which take minutes to install."""

    def run(*command, cwd=tmp_path):
        clean = {key: value for key, value in ENVIRONMENT.items() if key != "PYTHONPATH"}
        options = {"capture_output": True, "text": True, "timeout": LIMIT}
        done = subprocess.run(command, cwd=cwd, env=clean, **options)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    unwanted = shutil.ignore_patterns(".*", "build", "*.egg-info", "__pycache__")
    copy = shutil.copytree(
        ROOT,
        tmp_path / "copy",
        ignore=lambda at, names: {*unwanted(at, names), *(["results"] if Path(at) == ROOT else [])},
    )
    if source == "wheel":
        run(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, copy)
        (package,) = tmp_path.glob("*.whl")
    else:
        shutil.copy(ROOT / ".gitignore", copy)
        author = ("-c", "user.name=test", "-c", "user.email=test@invalid")
        for command in (["init"], ["add", "."], [*author, "commit", "--no-gpg-sign", "-m", "All"]):
            run("git", *command, cwd=copy)
        package = f"git+{copy.as_uri()}"
    venv.create(home := tmp_path / "environment", symlinks=True)
    (packages,) = home.glob("lib/*/site-packages")
    borrowed = [path for path in sys.path if path.endswith("-packages")]
    (packages / "borrowed.pth").write_text("\n".join(borrowed))
    for pattern in ("lib/libmpi*", "lib/mpich"):  # mpi4py looks for them in the environment.
        for library in Path(sys.prefix).glob(pattern):
            (home / "lib" / library.name).symlink_to(library)
    options = ("--no-deps", "--no-index", "--no-build-isolation", "--ignore-installed")
    run(home / "bin/python", "-m", "pip", "install", *options, package)
    shutil.rmtree(copy)

    where = run(home / "bin/python", "-c", "import chemotaxis_fenicsx as cf; print(cf.__file__)")
    assert where.startswith(str(packages))
    assert (packages / "chemotaxis_fenicsx/studies/verification/tables.csv").exists()
    if source == "git":  # The wheel shows that an installed copy can compile its kernels.
        for kernel in (ROOT / "chemotaxis_fenicsx").rglob("*.nb[ic]"):
            if (folder := packages / kernel.parent.relative_to(ROOT)).is_dir():
                shutil.copy(kernel, folder)
    run(home / "bin/chemotaxis", "run", "top_hat", "--set", "output.picture=false")
    summary = json.loads((tmp_path / "results/top_hat/summary.json").read_text())
    assert summary["u_max"] == pytest.approx(0.9200, abs=1e-4)


def test_the_first_fit_goes_from_a_table_to_a_figure(chemotaxis):
    Path("wound.csv").write_text(*blocks("docs/first-fit.md", "csv"))
    Path("wound.toml").write_text(*blocks("docs/first-fit.md", "toml"))
    run_commands(*blocks("docs/first-fit.md", "sh"), chemotaxis)
    found = json.loads(Path("mine/fit.json").read_text())
    assert [each["verdict"] for each in found["parameters"].values()] == ["determined"] * 2
    assert not found["warnings"] and Path("mine/fit.png").exists()
