"""A user's program for release afda15b. It touches every name that the release added to 985d897.

Each function returns what it found. `values.json` holds what afda15b gave, and was written from
the folder above by `python -m afda15b.program FOLDER --record`. Neither file is ever edited to
make a test pass.
"""

import csv
import json
import shutil
import sys
import tomllib
import warnings
from contextlib import chdir
from pathlib import Path

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from PIL import Image
from released_program import command, frame_times

import chemotaxis_fenicsx as cf

from .holding import about, around_the_truth
from .mesh_texts import TEXTS

WORLD = MPI.COMM_WORLD
HERE = Path(__file__).parent
QUIET = ("--out", "out", "--overwrite", "--set", "output.picture=false")
# How a step was solved may change. That these are reported, as numbers, may not.
EFFORT = ("iterations", "linear_iterations", "rejected_steps", "halvings", "largest_repair")
EFFORT += ("repair", "seconds", "moved_mass", "mesh_changes", "largest_transfer")
BLOW_UP = ("blow_up_time", "blow_up_error", "blow_up_place", "blow_up_mass")
# These need only be there. The free energy is NaN for most models, and a later version may know it.
PRESENT = ("message", "unresolved", "versions", "warnings", "ranks", "free_energy")

PROGRAMS = {}
PARALLEL = []
FLOORS = {}


def program(*, parallel=False, floor=None):
    """With a `floor` it is adaptive, and gives the truth if it is called with `converged=True`."""

    def register(function):
        PROGRAMS[function.__name__] = function
        if parallel:
            PARALLEL.append(function.__name__)
        if floor:
            FLOORS[function.__name__] = floor
        return function

    return register


def square(cells=6):
    return mesh.create_unit_square(WORLD, cells, cells)


def line(cells=8):
    return mesh.create_unit_interval(WORLD, cells)


def wave(x):
    return 2 + 0.5 * np.cos(np.pi * x[0]) + 0.2 * np.cos(np.pi * x[1])


def ramp(x):
    return 1 + x[0] ** 2 + 0.5 * x[1]


def held(row, *, nodal=True):
    """A row or a summary. Unless `nodal`, the extremes of a field may lie between its nodes."""
    kept = {}
    for key, value in row.items():
        if key in EFFORT:
            kept[key] = bool(value >= 0)
        elif key == "mass_drift":
            kept[key] = bool(value < 1e-10)
        elif key in PRESENT:
            kept[key] = True
        elif key.endswith(("_min", "_max")) and not nodal:
            size = max(abs(row[key[:-4] + end]) for end in ("_min", "_max"))
            kept[key] = about(value, 0.05 * size)
        else:
            kept[key] = value
    return kept


def loosely(row, share):
    """The masses and the values at probes, each to a share of itself."""
    chosen = (key for key in row if key.endswith("_mass") or "_at_" in key)
    numbers = (key for key in chosen if key not in EFFORT and key not in BLOW_UP)
    return {key: about(row[key], share * abs(row[key])) for key in numbers}


def after_steps(domain, model, initial, **settings):
    probes = {"gate": [0.3, 0.45, 0.6][: domain.geometry.dim]}
    sim = cf.Simulation(domain, model, initial=initial, probes=probes, **settings)
    sim.run(0.04, 0.01)
    nodal = settings.get("degree", 1) == 1
    return held(sim.diagnostics() | {"mass_drift": sim.mass_drift}, nodal=nodal)


def pair(**more):
    cells = cf.Field(
        **{"diffusion": 0.2, "taxis": {"c": 0.5}, "reaction": lambda u: u * (2 - u)} | more
    )
    return cf.Model({"u": cells, "c": cf.Field(diffusion=1, reaction=lambda u, c: u - c)})


START = {"u": wave, "c": ramp}


def rows(folder):
    with Path(folder, "diagnostics.csv").open() as file:
        return [{k: float(v) for k, v in row.items() if v} for row in csv.DictReader(file)]


def summary(folder):
    return json.loads(Path(folder, "summary.json").read_text())


def ran(*arguments, folder="out"):
    status, printed = command("run", *arguments)
    assert status == 0, printed
    return summary(folder)


def settings(*assignments):
    return [word for assignment in assignments for word in ("--set", assignment)]


def kind(task):
    """The public class of the error that `task` raises."""
    try:
        task()
    except cf.InputError:
        return "InputError"
    except cf.SolverError:
        return "SolverError"


@program()
def exports():
    return {name: hasattr(cf, name) for name in cf.__all__}


@program(parallel=True)
def general_model():
    domain = square()
    rate = fem.Constant(domain, 1.0)
    porosity = fem.Function(fem.functionspace(domain, ("P", 1)))
    porosity.interpolate(ramp)
    fields = {
        "cells": cf.Field(
            diffusion=[[0.1, 0], [0, 0.2]],
            taxis={
                "matrix": lambda slope: 0.1 / ufl.sqrt(1 + slope**2),
                "potential": lambda cells, x: -0.2 * ufl.exp(-x[0]) / (1 + cells),
            },
            # No reaction reads the potential: the release would then lose its mean of zero.
            reaction=lambda **named: named["cells"] * (5 - named["cells"] - named["matrix"]),
        ),
        "matrix": cf.Field(reaction=lambda enzyme, matrix: -rate * enzyme * matrix),
        "enzyme": cf.Field(
            diffusion=0.1 * porosity,
            reaction=lambda cells, t: (1 + t) * cells,
            source=lambda x, t: t * x[1],
            time_scale=2,
        ),
        "potential": cf.Field(diffusion=1, reaction=lambda cells: cells, time_scale=0, signed=True),
    }
    model = cf.Model(fields)
    initial = {"cells": wave, "matrix": porosity, "enzyme": 1 + ufl.SpatialCoordinate(domain)[0]}
    sim = cf.Simulation(mesh=domain, model=model, initial=initial, t0=1.0)
    sim.step(0.01)
    rate.value = 3.0
    sim.fields["cells"].x.array[:] /= 2
    result = sim.run(1.03, 0.01)
    return held(sim.diagnostics()) | {
        "at a point": dict(sim.values_at(point=[0.3, 0.45])),
        "members": [list(sim.fields), sim.given_mesh is domain, sim.model is model],
        "settings": [sim.settings.degree, sim.settings.adapt, sim.settings.scheme],
        "result": [result.mesh_changes, result.largest_transfer, result.moved_mass],
        "statistics": [sim.statistics.mesh_changes, sim.statistics.moved_mass],
        "no blow-up": [getattr(result, name) for name in BLOW_UP],
    }


@program(parallel=True)
def conditions():
    domain = square()
    floor = mesh.locate_entities_boundary(domain, 1, lambda x: (x[1] < 0.01) & (x[0] < 0.51))
    parts = {"pores": lambda x: (x[1] < 0.01) & (x[0] > 0.49), "floor": floor}
    boundary = {
        "all": cf.Flux(flux=lambda x, t: 0.1 + t * x[0]),
        "left": cf.Value(value=lambda x, t: 1 + 0.5 * x[1] + t),
        "pores": cf.Exchange(rate=2, outside=lambda x, t: 2 + x[0]),
        "right": cf.Outflow(),
        "floor": None,
    }
    food = cf.Field(diffusion=0.5, velocity=lambda x: [1 + x[1], 0], boundary=boundary)
    sides = cf.boundaries(mesh=domain)
    names = ("all", "left", "right", "bottom", "top")
    lid = {"back": cf.Flux(1), "front": cf.Exchange(1, 2), "top": cf.Flux(0.5)}
    cube = mesh.create_unit_cube(WORLD, 2, 2, 2)
    open_model, lidded = cf.Model({"u": food}), cf.Model({"u": cf.Field(diffusion=1, boundary=lid)})
    return {
        "square": after_steps(domain, open_model, {"u": ramp}, boundaries=parts),
        "cube": after_steps(cube, lidded, {"u": ramp}),
        "sides": [WORLD.allreduce(len(sides[name])) > 0 for name in names],
    }


@program(parallel=True)
def flow_and_periodic_sides():
    domain = square()
    flow = fem.Function(fem.functionspace(domain, ("P", 2, (2,))))
    flow.interpolate(lambda x: np.array([x[1] * (1 - x[1]), 0 * x[0]]))

    def tiles(x):
        return 2 + 0.5 * np.sin(2 * np.pi * x[0] + 0.3) + 0.3 * np.cos(2 * np.pi * x[1] + 0.2)

    both = {"u": tiles, "c": 1}
    return {
        "a Function": after_steps(domain, pair(velocity=flow), both, periodic=["x"]),
        "numbers": after_steps(domain, pair(velocity=[1, 0.5]), both, periodic=["x", "y"]),
    }


@program(parallel=True)
def higher_degree():
    found = {"2D": after_steps(square(4), pair(), START, degree=2)}
    for degree in (2, 3, 4):
        found[f"degree {degree}"] = after_steps(line(), pair(), START, degree=degree)
    for order in (1, 2, 3, 4):
        choice = {"scheme": "positive_galerkin", "time_order": order}
        found[f"order {order}"] = after_steps(line(), pair(), START, **choice)
    return found


@program()
def short_forms():
    sim = cf.Simulation(
        line(), cf.KellerSegel(), initial=START, degree=2, probes={"gate": [0.3]}, time_order=2
    )
    sim.run(0.02, 0.01)
    still = cf.KellerSegel(signal_diffusion=0)
    mean_zero = cf.KellerSegel(
        signal_time_scale=0, signal_decay=0, signal_production=lambda u, c: u - 2
    )
    return {
        "degree 2": held(sim.diagnostics(), nodal=False),
        "free energy": sim.diagnostics()["free_energy"],
        "members": [sim.u is sim.fields["u"], sim.c is sim.fields["c"], sim.settings.scheme],
        "no diffusion": after_steps(line(), still, START),
        "mean zero": after_steps(line(), mean_zero, {"u": wave}),
    }


@program(floor=5e-3)
def fibres_across_the_mesh(converged=False):
    model = cf.Model({"u": cf.Field(diffusion=ufl.as_matrix([[0.5, -0.2], [-0.2, 0.3]]))})
    row = after_steps(square(12), model, {"u": wave}, degree=4 if converged else 1, time_order=1)
    return {key: row[key] for key in ("u_mass", "u_at_gate", "mass_drift")}


@program(parallel=True)
def groups():
    domain = cf.read_mesh(HERE / "chip.msh")
    regions = cf.regions(mesh=domain)
    cells = cf.Field(diffusion=1 - 0.5 * regions["thin wall"], boundary={"inlet": cf.Flux(1)})
    return after_steps(domain, cf.Model({"u": cells}), {"u": 1 + regions["medium"]}) | {
        "parts": dict.fromkeys(cf.boundaries(domain), True),
        "regions": dict.fromkeys(regions, True),
    }


@program()
def mesh_formats():
    found = {}
    for name, text in TEXTS.items():
        Path(name).write_text(text)
    for name in TEXTS:
        domain = cf.read_mesh(name)
        sizes = [domain.topology.index_map(dimension).size_global for dimension in (0, 2)]
        found[name] = [*sizes, domain.geometry.dim, domain.geometry.x.sum(axis=0).tolist()]
    return found


@program(parallel=True)
def data():
    domain = square()
    dish = cf.read_picture(path=HERE / "dish.png", mesh=domain, name="dish")
    dose = cf.read_curve(path=HERE / "dose.csv", comm=WORLD, name="dose")
    start = fem.Function(fem.functionspace(domain, ("P", 1)))
    start.interpolate(dish)
    model = pair(diffusion=lambda x: dish(x), reaction=lambda u, t: -dose(t) * u)
    points = np.array([[0, 0.3, 0.8, 2], [0, 0.6, 0.1, 2]])
    return after_steps(domain, model, {"u": start, "c": lambda x: dish(1 - x[0], x[1])}) | {
        "dish": [float(dish(0.4, 0.7)), *dish(points[0], points[1]).tolist()],
        "dose": [float(dose(0.01)), *dose(np.array([-1, 0.045, 5])).tolist()],
        "named": [name in str(model) for name in ("dish", "dose")],
    }


@program()
def data_formats():
    grey = np.asarray(Image.open(HERE / "dish.png"))
    pictures = {
        "grey.tif": grey,
        "deep.tif": grey.astype("uint16") * 200,
        "deep.png": grey.astype("uint16") * 200,
        "real.tiff": grey.astype("float32") / 256,
        "colour.png": np.dstack([grey, 255 - grey, grey // 2]),
        "clear.png": np.dstack([grey, grey, grey, 255 - grey]),
        "flat.jpg": np.full((8, 8), 128, "uint8"),
    }
    found, domain = {}, square(2)
    for name, pixels in pictures.items():
        Image.fromarray(pixels).save(name)
        value = float(cf.read_picture(name, domain)(0.4, 0.7))
        found[name] = about(value, 0.01) if name.endswith(".jpg") else about(value, 1e-6)
    tables = {
        "semicolons": "Zeit;Dosis\r\n0;0,5\r\n2;1,5\r\n".encode("utf-16"),
        "tabs": "# µM\nt\tdose\tnotes\n2\t1.5e0\tlast\n\n0\t0.5\tfirst\n".encode("cp1252"),
        "bars": b"A title\n0|0.5\n2|1.5\nThe end\n",
        "spaces": b"0 0.5\n2 1.5\n",
        "quoted": b'"time","dose"\n"0","0.5"\n"2","1.5"\n',
    }
    for name, content in tables.items():
        Path(f"{name}.csv").write_bytes(content)
        found[name] = float(cf.read_curve(f"{name}.csv")(0.5))
    return found


@program()
def tools():
    exact = {
        "u": lambda x, t: 2 + (1 + t) * ufl.cos(np.pi * x[0]),
        "c": lambda x, t: 2 + (1 - t) * ufl.cos(2 * np.pi * x[0]),
    }
    found = {}
    for how, model in {
        "by place": cf.with_exact_solution(pair(), exact),
        "by name": cf.with_exact_solution(model=pair(), exact=exact),
    }.items():
        x = ufl.SpatialCoordinate(domain := line())
        initial = {name: function(x, 0) for name, function in exact.items()}
        found[how] = after_steps(domain, model, initial)
    shown = [str(model) for model in (pair(), cf.KellerSegel(), cf.presets.attraction_repulsion())]
    return found | {
        "rates": [
            cf.growth_rates(pair(taxis={"c": 4}), [0.5, 3], {"u": 2}).tolist(),
            cf.growth_rates(model=pair(), wavenumbers=[1], state={"u": 2, "c": 2}).tolist(),
        ],
        "equations": ["du/dt" in text and "grad(" in text for text in shown],
    }


@program(parallel=True)
def checkpoints():
    first, second = (cf.Simulation(square(4), pair(), initial=START, degree=2) for _ in range(2))
    first.run(0.02, 0.01, observers=[cf.Checkpoint("state.h5")])
    cf.load_checkpoint("state.h5", second)
    second.run(0.04, 0.01)
    return held(second.diagnostics(), nodal=False)


@program()
def refusals():
    def start(model=None, **keywords):
        return cf.Simulation(line(), model or pair(), initial=START, **keywords)

    cf.Checkpoint("state.h5").save(start(degree=2))
    return {
        "unknown part": kind(lambda: start(pair(boundary={"inlet": cf.Flux(1)}))),
        "unknown field": kind(lambda: start(pair(taxis={"absent": 1}))),
        "probe outside": kind(lambda: start(probes={"far": [7]})),
        "another model": kind(
            lambda: cf.load_checkpoint("state.h5", start(pair(velocity=[1]), degree=2))
        ),
        "afc of degree 2": kind(lambda: start(degree=2, scheme="afc")),
        "another degree": kind(lambda: cf.load_checkpoint("state.h5", start(degree=3))),
        "no table": kind(lambda: cf.read_curve("absent.csv")),
    }


def measured(row):
    """The numbers that an adaptive run is judged by, and its guarantees."""
    numbers = {key: entry["about"] for key, entry in loosely(row, 0).items()}
    signs = [bool(value >= 0) for key, value in row.items() if key.endswith("_min")]
    return numbers | {"keeps the sign": signs, "keeps the mass": bool(row["mass_drift"] < 1e-10)}


def adaptively(domain, model, rtol, converged, **keywords):
    probes = {"near": [0.1, 0.2][: domain.geometry.dim], "far": [0.8, 0.6][: domain.geometry.dim]}
    if converged:
        rtol, keywords = 1e-9, keywords | {"time_order": 4 if "degree" in keywords else 2}
    sim = cf.Simulation(domain, model, initial=START, probes=probes, **keywords)
    result = sim.run(0.3, rtol=rtol)
    ending = {"reason": result.reason, "on time": bool(sim.t == 0.3)}
    return measured(sim.diagnostics() | {"mass_drift": result.mass_drift}) | ending


@program(parallel=True, floor=1e-3)
def adaptive_steps(converged=False):
    model = pair(velocity=[0.5, 0], boundary={"left": cf.Flux(1), "right": cf.Outflow()})
    return adaptively(square(), model, 1e-4, converged)


@program(floor=1e-3)
def adaptive_steps_of_second_order(converged=False):
    return adaptively(line(16), pair(), 1e-4, converged, time_order=2)


@program(floor=1e-4)
def adaptive_steps_at_degree_3(converged=False):
    return adaptively(line(), pair(), 1e-5, converged, degree=3)


@program(parallel=True, floor=0.014)  # Twice the tolerance that `True` stands for.
def adapted_mesh(converged=False):
    domain = line(200 if converged else 4)
    choice = {"degree": 4} if converged else {"adapt": True, "max_nodes": 9999, "max_levels": 20}
    initial = {"u": lambda x: 1 + 3 * np.exp(-60 * (x[0] - 0.4) ** 2), "c": ramp}
    probes = {"peak": [0.4], "side": [0.55]}
    sim = cf.Simulation(domain, pair(), initial=initial, probes=probes, time_order=2, **choice)
    result = sim.run(0.05, 0.0025)
    row = sim.diagnostics() | {"mass_drift": sim.mass_drift}
    return measured(row) | {
        "refined": bool(row.get("nodes", 0) > 5),
        "meshes": [sim.given_mesh is domain, sim.fields["u"].function_space.mesh is sim.mesh],
        "counts": [sim.statistics.mesh_changes >= result.mesh_changes >= 0],
        "transfer": bool(0 <= result.largest_transfer < 0.1),
        "parts": "left" in cf.boundaries(sim.mesh),
    }


def collapse_found(found, peak):
    """The true time is 1.5329e-4. At the tolerance 0.015 the release was 0.8% off."""
    return {
        "reason": found["reason"],
        "time": bool(abs(found["blow_up_time"] / 1.5329e-4 - 1) < 0.05),
        "error": bool(0 < found["blow_up_error"] < 0.5 * found["blow_up_time"]),
        "place": [bool(abs(coordinate) < 0.02) for coordinate in found["blow_up_place"]],
        "mass": bool(0.5 < found["blow_up_mass"] / (8 * np.pi) < 2),
        "peak": bool(found["u_max"] >= peak),
    }


@program()
def blow_up():
    def bump(x):
        return np.exp(-42 * (x[0] ** 2 + x[1] ** 2))

    domain = mesh.create_rectangle(WORLD, [[-0.5, -0.5], [0.5, 0.5]], [16, 16])
    initial = {"u": lambda x: 840 * bump(x) ** 2, "c": lambda x: 420 * bump(x)}
    sim = cf.Simulation(domain, cf.KellerSegel(), initial=initial, adapt=0.015, time_order=2)
    result = sim.run(1e-3, rtol=3e-4, observers=[cf.BlowUp(peak=1e9)])
    found = {name: getattr(result, name) for name in ("reason", *BLOW_UP)}
    return collapse_found(found | sim.diagnostics(), 1e9)


@program()
def blow_up_case():
    rough = settings("solver.adapt=0.015", "time.rtol=3e-4", "output.every=1e-4")
    limited = ran("blow_up", *rough, *QUIET, "--set", "solver.max_levels=4")
    further = settings("solver.max_levels=30", "stop.blow_up=1e9", "output.picture=false")
    whole = ran("blow_up", *rough, *further, "--out", "out", "--resume")
    return collapse_found(whole, 1e9) | {"at the limit": limited["reason"]}


@program()
def mesh_limit():
    def start(**limit):
        initial = {"u": 1, "c": lambda x: 1 + 4 * x[0]}
        model = cf.Model({"u": cf.Field(diffusion=1e-3, taxis={"c": 1}), "c": cf.Field()})
        return cf.Simulation(line(), model, initial=initial, adapt=True, **limit)

    found = [start(**limit).run(0.2).reason for limit in ({"max_levels": 2}, {"max_nodes": 12})]
    sim = start(max_levels=2)
    return [*found, kind(lambda: [sim.step(0.01) for _ in range(20)])]


@program()
def steady_state():
    """Diffusion comes to rest, in any unit of time, with at most 1e-4 of its change to come."""
    found = []
    for rate in (1e-6, 1e3):
        model = cf.Model({"u": cf.Field(diffusion=rate)})
        sim = cf.Simulation(line(), model, initial={"u": wave})
        result = sim.run(10 / rate, 0.05 / rate, observers=[cf.SteadyState()])
        row = sim.diagnostics()
        found.append([result.reason, bool(row["u_max"] - row["u_min"] < 1e-3)])
    return found


@program()
def adapted_regions():
    domain = cf.read_mesh(HERE / "chip.msh")
    cells = cf.Field(
        diffusion=1 - 0.5 * cf.regions(domain)["thin wall"], boundary={"inlet": cf.Flux(1)}
    )
    sim = cf.Simulation(domain, cf.Model({"u": cells}), initial={"u": wave}, adapt=0.05)
    sim.run(0.02, 0.01)
    return {
        "flux": sim.diagnostics()["u_flux_inlet"],
        "wall": float(fem.assemble_scalar(fem.form(cf.regions(sim.mesh)["thin wall"] * ufl.dx))),
        "names": ["inlet" in cf.boundaries(sim.mesh), sim.mesh is not domain],
    }


@program()
def case_files():
    found = {}
    for name in ("open", "ring", "chip"):
        found[name] = {"summary": held(ran(HERE / f"{name}.toml", *QUIET))}
        found[name] |= {"rows": [held(row) for row in rows("out")[1:]]}
        found[name] |= {"first columns": dict.fromkeys(rows("out")[0], True)}
        found[name] |= {"warnings": isinstance(summary("out")["warnings"], list)}
        shutil.move("out", name)
        found[name]["saved case"] = held(ran(f"{name}/case.toml", *QUIET))
    return found


@program()
def bundled_picture_and_a_new_probe():
    case = (HERE / "degree.toml", "--out", "out", "--set", "data.dish=bundled:maze.png")
    case += (*settings("solver.degree=1", "stop.steady_state=true"),)
    ran(*case)
    ran(*case, "--resume", *settings("time.end=0.05", "output.probes.new=[1, 0.5]"))
    return [held(row) for row in rows("out")[-2:]]


@program()
def degree_case():
    ran(HERE / "degree.toml", *QUIET, "--set", "time.end=0.08")
    return degree_results("out")


def degree_results(folder):
    return {
        "summary": held(summary(folder), nodal=False),
        "rows": [held(row, nodal=False) for row in rows(folder)[1:]],
        "frames": frame_times(folder),
        "copies": len([*Path(folder, "case_data").iterdir()]) >= 2,
    }


@program(floor=0.04)
def adapted_case(converged=False):
    fine = ("solver.adapt=false", "solver.degree=4", "mesh.cells=16", "time.rtol=1e-8")
    ran(HERE / "adapted.toml", *QUIET, *settings("time.end=0.15", *(fine if converged else ())))
    return adapted_results("out")


def adapted_results(folder):
    found = summary(folder)
    return measured(found) | {
        "reason": found["reason"],
        "frames": [round(time, 12) for time in frame_times(folder)],
        "keys": dict.fromkeys(found, True),
        "columns": {key: True for key in rows(folder)[-1] if key != "free_energy"},
    }


@program()
def bundled_cases():
    """Two short steps of each new case. Those at degree 4 have tails, where the sign is mended."""
    cells = {"angiogenesis": 20, "channel": "[12, 4]", "competition": 6, "gradient_chamber": 8}
    cells |= {"maze": "[22, 18]", "invasion": 30, "pattern": 8, "pursuit": 8, "travelling_band": 52}
    found, listed = {}, command("cases")[1]
    for name, count in cells.items():
        last = ran(name, "--cells", count, "--step", 1e-3, "--set", "time.end=2e-3", *QUIET)
        shown = tomllib.loads(command("show", name)[1])
        high = name in ("invasion", "pattern", "pursuit", "travelling_band")
        found[name] = loosely(last, 1e-4) if high else held(last)
        found[name] |= {"listed": name in listed, "shown": "mesh" in shown}
    return found


def is_picture(path):
    path = Path(path)
    if path.suffix in (".pdf", ".svg", ".eps"):
        mark = {".pdf": b"%PDF", ".svg": b"<svg", ".eps": b"%!PS"}[path.suffix]
        return mark in path.read_bytes()[:1000]
    with Image.open(path) as picture:
        return bool(np.asarray(picture.convert("L")).std() > 2)


@program()
def pictures():
    sim = cf.Simulation(line(), cf.Model({"u": cf.Field(diffusion=1)}), initial={"u": wave})
    writers = [cf.FieldSeries("out/fields.pvd"), cf.DiagnosticsFile("out/diagnostics.csv")]
    sim.run(0.02, 0.01, observers=writers)
    made = [
        cf.plot_space_time("out", dpi=40),
        cf.plot_space_time(results="out", picture="sheet.svg", log=True, mesh=True, dpi=40),
        cf.plot_fields("out", "first.jpg", t=0, log=False, mesh=True, dpi=40),
        cf.plot_diagnostics("out", "table.webp", dpi=40),
        cf.animate("out", log=True, mesh=True, progress=True),
        *(cf.plot_fields(sim, f"state.{suffix}", dpi=40) for suffix in ("pdf", "eps", "tif")),
    ]
    found = {Path(path).as_posix(): is_picture(path) for path in made}
    found["figure"] = hasattr(cf.plot_fields(sim), "savefig")
    flags = ("--format", "pdf", "--dpi", 40, "--log", "--mesh", "--no-animation")
    found["status"] = [command("plot", "out", *flags)[0]]
    flags = ("--format", "svg", "--dpi", 40, "--no-log", "--no-animation")
    found["status"] += [command("plot", "out", *flags)[0]]
    for name in ("fields", "diagnostics", "space_time"):
        found[name] = [is_picture(f"out/{name}.{suffix}") for suffix in ("pdf", "svg")]
    cf.write_report(folder="out")
    return found | {"report": "<html" in Path("out/report.html").read_text(encoding="utf-8")}


def swept(table):
    keys = ("run", "parameters.rate", "mesh.cells", "reason", "t", "cells_mass", "cells_max")
    return [
        {key: row[key] for key in keys if key in row} | {"message": "message" in row}
        for row in table
    ]


@program()
def sweep_function():
    common = {"case": HERE / "ring.toml", "out": "rates", "jobs": 1, "progress": False}
    common |= {"overrides": {"mesh.cells": 8}}
    first = cf.sweep(vary={"parameters.rate": [1, np.float64(2)]}, **common)
    more = cf.sweep(vary={"parameters.rate": [1, 2, 3]}, resume=True, **common)
    read = cf.read_sweep(folder="rates")
    again = cf.sweep(vary={"parameters.rate": [4]}, overwrite=True, **common)
    return [swept(first), swept(more), read == more, swept(again)]


@program()
def sweep_command():
    shutil.copy(HERE / "ring.toml", ".")
    shutil.copy(HERE / "dose.csv", ".")
    case = ("sweep", "ring.toml", "--scheme", "low", "--step", 0.005, "--set", "time.end=0.01")
    grid = ("--vary", "parameters.rate=1,2", "--vary", "mesh.cells=6,8")
    found = {"status": [command(*case, *grid, "--jobs", 2)[0]]}
    found["grid"] = swept(cf.read_sweep("results/ring-sweep"))
    manifest = json.loads(Path("results/ring-sweep/sweep.json").read_text())
    found["manifest"] = {
        "format": manifest["format"] >= 1,
        "case": "case" in manifest,
        "keys": manifest["keys"],
        "runs": [{key: run[key] for key in ("folder", "values")} for run in manifest["runs"]],
    }
    case += ("--cells", 6, "--out", "one", "--jobs", 1)
    found["status"] += [command(*case, "--vary", "parameters.rate=5")[0]]
    found["status"] += [command(*case, "--vary", "parameters.rate=1", "--overwrite")[0]]
    found["status"] += [command(*case, "--vary", "parameters.rate=1,1/0", "--resume")[0]]
    found["status"] += [command(*case, "--vary", "parameters.rate=1", "--vary", "time.ned=1")[0]]
    found["with a failure"] = swept(cf.read_sweep("one"))
    with Path("one/sweep.csv").open(encoding="utf-8-sig") as file:
        found["columns"] = dict.fromkeys(next(csv.reader(file)), True)
    found["a run"] = held(summary("one/run-001"))
    found["report"] = [command("report", "one")[0], Path("one/report.html").is_file()]
    return found


def run(name, folder, **keywords):
    (place := Path(folder, name)).mkdir(exist_ok=True)
    with chdir(place), warnings.catch_warnings(action="ignore", category=cf.AccuracyWarning):
        return json.loads(json.dumps(PROGRAMS[name](**keywords)))


def record(name, folder):
    found = run(name, folder)
    if name not in FLOORS:
        return found
    return around_the_truth(found, run(name, folder, converged=True), FLOORS[name])


if __name__ == "__main__":
    task, names = (record, PROGRAMS) if "--record" in sys.argv else (run, PARALLEL)
    found = {name: task(name, sys.argv[1]) for name in names}
    if WORLD.rank == 0:
        lines = (f"{json.dumps(name)}: {json.dumps(values)}" for name, values in found.items())
        Path(sys.argv[1], "values.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
