"""Imports point one way."""

import ast
import re
from graphlib import TopologicalSorter
from importlib.util import resolve_name

import pytest
from launch import ROOT, python
from problems import MESHES

import chemotaxis_fenicsx as cf

PACKAGE, GUIDE = ROOT / "chemotaxis_fenicsx", ROOT / "CONTRIBUTING.md"
LAYERS = ["__main__", "cli", "studies", "cases", "formulas", "plots", "results", "observers"]
LAYERS += ["simulation", "adapting", "timestepping", "nonlinear", "discretisation", "afc"]
LAYERS += ["linalg", "fem", "meshes", "presets", "model"]
FILES = sorted(set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"})


def depth(name):
    """The small modules at the top of the package lie under all layers."""
    return LAYERS.index(name) if name in LAYERS else len(LAYERS)


def imported(file):
    package = ".".join(file.relative_to(ROOT).parts[:-1])
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def test_every_folder_has_its_place_in_the_order():
    assert {file.relative_to(PACKAGE).parts[0] for file in PACKAGE.glob("*/*.py")} <= {*LAYERS}


def test_no_module_imports_one_above_it():
    upward = [
        f"{file.relative_to(PACKAGE)} imports {name}"
        for file in FILES
        for name in imported(file)
        if name.startswith(PACKAGE.name)
        and depth(name.split(".")[1])
        < depth(file.relative_to(PACKAGE).parts[0].removesuffix(".py"))
    ]
    assert upward == []


def test_no_imports_run_in_a_circle_even_within_a_folder():
    names = {".".join(f.relative_to(ROOT).with_suffix("").parts): f for f in FILES}
    files = {name.removesuffix(".__init__"): file for name, file in names.items()}
    needs = {
        name: {n if n in files else n.rpartition(".")[0] for n in imported(file)} & files.keys()
        for name, file in files.items()
    }
    assert len([*TopologicalSorter(needs).static_order()]) == len(FILES)


def test_the_guide_for_contributors_has_the_layers_in_their_order():
    table = re.findall(r"^\| (`\w+(?:/|\.py)`.*?) \|", GUIDE.read_text(), re.M)
    assert re.findall(r"`(\w+)", " ".join(table)) == LAYERS[1:]


def test_the_guide_for_contributors_names_only_files_and_methods_that_exist():
    code = re.findall(r"`([\w./]+)`", GUIDE.read_text())
    for path in (word for word in code if word.endswith(("/", ".py"))):
        assert (ROOT / path).exists() or any(PACKAGE.rglob(path)), path
    methods = {
        f"{node.name}.{member.name}"
        for file in FILES
        for node in ast.parse(file.read_text()).body
        if isinstance(node, ast.ClassDef)
        for member in node.body
        if isinstance(member, ast.FunctionDef)
    }
    assert {word for word in code if re.fullmatch(r"[A-Z]\w+\.\w+", word)} - methods == set()


def test_the_flux_correction_knows_no_model():
    modules = {name for file in PACKAGE.glob("afc/*.py") for name in imported(file)}
    assert [name for name in modules if name.startswith(f"{PACKAGE.name}.model")] == []


def test_simulation_has_no_public_member_that_the_manual_lacks():
    sim = cf.Simulation(MESHES["interval"](), cf.KellerSegel(), 1, 1)
    manual = (ROOT / "docs/api.md").read_text()
    assert [n for n in dir(sim) if n[0] != "_" and not re.search(rf"`{n}[`(]", manual)] == []


@pytest.mark.parametrize("name", ["afc/assembly", "afc/limiter", "fem/transport"])
def test_the_kernels_know_neither_mpi_nor_dolfinx(name):
    modules = {module.rpartition(".")[0] or module for module in imported(PACKAGE / f"{name}.py")}
    assert modules <= {"numpy", "chemotaxis_fenicsx.compiled"}


def test_the_command_starts_without_what_only_some_runs_need():
    loaded = python("-c", "import sys, chemotaxis_fenicsx.cli; print(*sys.modules)").stdout.split()
    kernels = {f"{PACKAGE.name}.{name}" for name in ("discretisation.high_order", "linalg.frontal")}
    assert {*kernels, "dolfinx.fem.petsc", "matplotlib", "meshio", "pyvista"} & {*loaded} == set()
