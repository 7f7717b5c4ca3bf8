"""A user's program for release 985d897. It touches every name that the release made public.

Each function returns what it found. `values.json` holds what 985d897 gave, and was written by
`python released_program.py FOLDER`. Neither file is ever edited to make a test pass.
"""

import csv
import json
import shutil
import signal
import sys
import tomllib
import warnings
from contextlib import chdir, redirect_stdout
from io import StringIO
from pathlib import Path

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh

import chemotaxis_fenicsx as cf
from chemotaxis_fenicsx.cli import main

WORLD = MPI.COMM_WORLD
HERE = Path(__file__).parent
COUNTS = ("iterations", "linear_iterations", "rejected_steps", "halvings", "largest_repair")
# How a step was solved may change. That these are reported, as numbers, may not.
EFFORT = (*COUNTS, "repair", "seconds", "mass_drift")

PROGRAMS = {}


def program(tolerance=1e-7, parallel=True):
    def register(function):
        PROGRAMS[function.__name__] = (function, tolerance, parallel)
        return function

    return register


def square(cells=6):
    return mesh.create_unit_square(WORLD, cells, cells)


def bump(x):
    return 0.3 + 0.5 * np.exp(-6 * ((x[0] - 0.4) ** 2 + (x[1] - 0.3) ** 2))


def slope(x):
    return 1 + x[0] + 0.5 * np.sin(2 * x[1])


def without_effort(row, also=()):
    loose = (*EFFORT, *also)
    return {key: float(value) >= 0 if key in loose else value for key, value in row.items()}


def state(sim, also=()):
    x = ufl.SpatialCoordinate(sim.mesh)
    forms = {name: fem.form(w * (1 + x[0]) ** 2 * ufl.dx) for name, w in sim.fields.items()}
    moments = {name: WORLD.allreduce(fem.assemble_scalar(form)) for name, form in forms.items()}
    return without_effort(sim.diagnostics(), also) | {"moments": moments}


def after_steps(model, c0=slope, domain=None, **settings):
    sim = cf.Simulation(domain or square(), model, bump, c0, **settings)
    sim.run(sim.t + 0.04, 0.01)
    return state(sim)


@program()
def exports():
    names = [f"{module.__name__}.{n}" for module in (cf, cf.presets) for n in module.__all__]
    bases = [(cf.InputError, ValueError), (cf.SolverError, RuntimeError)]
    bases += [(cf.AccuracyWarning, Warning), (cf.KellerSegel, cf.Chemotaxis)]
    return dict.fromkeys(names, True) | {
        "bases": [issubclass(*pair) for pair in bases],
        "version": isinstance(cf.__version__, str),
    }


@program()
def keller_segel():
    numbers = cf.KellerSegel(
        cell_diffusion=0.2,
        sensitivity=1.5,
        signal_diffusion=0.7,
        signal_production=2,
        signal_decay=3,
        signal_time_scale=0.5,
        growth=0.1,
        cell_source=0.2,
        signal_source=0.3,
    )
    functions = cf.KellerSegel(
        cell_diffusion=lambda cells, signal: 0.1 + 0.1 * cells * signal,
        sensitivity=lambda u, c: 2 / (1 + c + u),
        signal_production=lambda u, c: u**2 - c * u,
        growth=lambda u, c: u * (c - u),
        cell_source=lambda x, t: t * x[0],
        signal_source=lambda x, t: ufl.exp(-t) * x[1] ** 2,
    )
    return {
        "defaults": after_steps(cf.KellerSegel()),
        "numbers": after_steps(numbers),
        "functions": after_steps(functions),
        "elliptic": after_steps(cf.KellerSegel(signal_time_scale=0), None),
        "interval": after_steps(numbers, domain=mesh.create_unit_interval(WORLD, 9)),
        "cube": after_steps(numbers, domain=mesh.create_unit_cube(WORLD, 3, 3, 3)),
        "attributes": [numbers.sensitivity, numbers.signal_decay, numbers.signals["c"].diffusion],
    }


@program()
def dolfinx_objects_as_coefficients():
    domain = square()
    chi, decay = fem.Constant(domain, 1.0), fem.Function(fem.functionspace(domain, ("P", 1)))
    decay.interpolate(slope)
    x = ufl.SpatialCoordinate(domain)
    model = cf.KellerSegel(cell_diffusion=0.1 + x[0] ** 2, sensitivity=chi, signal_decay=decay)
    sim = cf.Simulation(mesh=domain, model=model, u0=1 + x[1], c0=decay, t0=2.0)
    sim.step(dt=0.01)
    chi.value = -2.0
    decay.x.array[:] *= 2
    sim.u.x.array[:] /= 2
    sim.c.x.array[:] += 1
    sim.step(0.02)
    members = [sim.t, sim.mesh is domain, sim.model is model, sim.settings.scheme]
    members += [sim.extra_diffusion_share, sim.mass_drift < 1e-12, sim.statistics.steps]
    return state(sim) | {
        "members": members,
        "statistics": without_effort({key: getattr(sim.statistics, key) for key in COUNTS}),
    }


@program()
def several_signals():
    food = cf.Signal(
        sensitivity=lambda u, c: 2 / (1 + c.waste),
        diffusion=0.5,
        production=lambda u, c: -u * c["food"],
        decay=0,
        time_scale=2,
        source=lambda x, t: 1 + t * x[0],
    )
    signals = {"food": food, "waste": cf.Signal(sensitivity=-1, time_scale=0)}
    model = cf.Chemotaxis(
        signals=signals, cell_diffusion=0.1, growth=lambda u, c: u * c.food, cell_source=0.1
    )
    odd = cf.Chemotaxis(signals={"x": cf.Signal(), "slope": cf.Signal(), "t": cf.Signal()})
    return {
        "by name": after_steps(model, {"food": slope}),
        "one for all": after_steps(model),
        "any word names a signal": after_steps(odd),
    }


@program()
def presets():
    keywords = {
        "logistic_growth": {"rate": 2, "capacity": 3},
        "volume_filling": {"sensitivity": 3, "u_max": 0.9},
        "receptor_sensitivity": {"sensitivity": 3, "saturation": 0.5},
        "logarithmic_sensitivity": {"sensitivity": 2, "offset": 0.1},
        "nonlinear_diffusion": {"cell_diffusion": 0.5, "exponent": 2},
        "mimura_tsujikawa": {"cell_diffusion": 0.1, "sensitivity": 2, "signal_decay": 4},
        "attraction_repulsion": {
            "attraction": 3,
            "repulsion": 0.5,
            "attractant_decay": 2,
            "repellent_decay": 4,
            "signal_time_scale": 0.5,
        },
        "consumption": {"rate": 3, "signal_decay": 0.5},
    }
    return {
        name: [after_steps(getattr(cf.presets, name)(**k)) for k in ({}, own | {"cell_source": 0})]
        for name, own in keywords.items()
    }


@program()
def settings():
    choices = [
        {"scheme": "afc", "boundary_bounds": "positive", "initial_projection": "interpolate"},
        {"scheme": "low"},
        {"scheme": "galerkin"},
        {"boundary_bounds": "mirror"},
        {"boundary_bounds": "patch"},
        {"limiter_nu": 0.5},
        {"initial_projection": "ritz"},
        {"time_order": 2},
        {"solver": "picard", "tol": 1e-11, "max_iterations": 90, "anderson_depth": 0},
        {"max_halvings": 0, "repair": False, "petsc_options": {"ksp_type": "preonly"}},
        {"petsc_options": {"c_pc_type": "jacobi", "c_ksp_type": "cg"}},
        {"petsc_options_prefix": "mine_"},
        {"solver": "snes"},
        {"solver": "snes", "petsc_options": {"snes_type": "ngmres"}},
        {"solver": "snes", "petsc_options": {"snes_type": "newtonls", "newton_ksp_rtol": 1e-4}},
    ]
    model = cf.KellerSegel(cell_diffusion=0.05, sensitivity=2)
    return {json.dumps(choice): after_steps(model, **choice) for choice in choices}


def _adaptive(order, **control):
    sim = cf.Simulation(square(), cf.presets.logistic_growth(), bump, slope, time_order=order)
    result = sim.run(t_end=0.3, **control)
    return state(sim, ["dt"]) | {"reason": result.reason}


@program(tolerance=5e-3)
def adaptive_euler():
    return _adaptive(1)


@program(tolerance=2e-4)
def adaptive_bdf2():
    return _adaptive(2, rtol=1e-6)


@program()
def observers():
    calls = {"each": [], "every": [], "times": [], "steps": [], "subclass": []}

    class Mine(cf.Observer):
        def start(self, sim, t_end):
            calls["subclass"].append(["start", t_end])

        def observe(self, sim):
            return cf.Stop(reason="enough", message="That will do.") if sim.t > 0.09 else None

        def finish(self, sim, result):
            calls["subclass"].append(["finish", result.reason])

        def close(self):
            calls["subclass"].append(["close"])

    sim = cf.Simulation(square(), cf.KellerSegel(), bump, slope)
    watchers = [
        lambda sim: calls["each"].append(sim.t),
        cf.Observer(action=lambda sim: calls["every"].append(sim.t), every=0.05),
        cf.Observer(lambda sim: calls["times"].append(sim.t), times=[0.033]),
        cf.Observer(lambda sim: calls["steps"].append(sim.t), every_steps=2),
        Mine(),
        cf.Progress(),
    ]
    with redirect_stdout(StringIO()):
        result = sim.run(t_end=0.2, dt=0.02, observers=watchers)
    keys = ("reason", "message", "t", "steps", "extra_diffusion_share", "mass_drift", "seconds")
    return calls | {
        "result": without_effort({key: getattr(result, key) for key in (*keys, *COUNTS)}),
        "is a RunResult": isinstance(result, cf.RunResult),
        "by a string": sim.run(1, 0.02, observers=[lambda sim: "done"]).reason,
    }


@program(tolerance=1e-5)
def stopping_rules():
    found = []
    for rule in (cf.SteadyState(rate=1e-3), cf.SteadyState()):
        sim = cf.Simulation(square(), cf.KellerSegel(), bump, slope)
        found.append([sim.run(1000, 0.5, observers=[rule]).reason, sim.diagnostics()["u_max"]])
        found[-1] += [] if len(found) == 2 else [sim.t]
    for rule in (cf.BlowUp(), cf.BlowUp(neighbour_share=0.5, concentration=20)):
        sim = cf.Simulation(square(12), cf.KellerSegel(), lambda x: 200 * (bump(x) - 0.3), 0)
        found.append([sim.run(1, 1e-3, observers=[rule]).reason, sim.t])
    return found


@program()
def files():
    first, second = (
        cf.Simulation(square(), cf.KellerSegel(), u0, slope, time_order=2) for u0 in (bump, 0)
    )
    for sim, end, resume in ((first, 0.04, False), (second, 0.08, True)):
        if resume:
            cf.load_checkpoint(path="out/state.h5", sim=sim)
        writers = [
            cf.FieldSeries(path="out/fields.pvd", resume=resume, every=0.02),
            cf.DiagnosticsFile(path="out/diagnostics.csv", resume=resume, every_steps=2),
            cf.Checkpoint(path="out/state.h5", every=0.02),
        ]
        sim.run(end, 0.01, observers=writers)
    cf.Checkpoint("out/now.h5").save(second)
    cf.load_checkpoint("out/now.h5", first)
    return {"rows": rows("out"), "frames": frame_times("out"), "state": state(first)}


def rows(folder):
    with Path(folder, "diagnostics.csv").open() as file:
        table = list(csv.DictReader(file))
    return [without_effort({k: float(v) for k, v in row.items() if v}) for row in table]


def frame_times(folder):
    from xml.etree import ElementTree

    entries = ElementTree.parse(Path(folder, "fields.pvd")).iter("DataSet")
    return [float(entry.get("timestep")) for entry in entries]


@program(parallel=False)
def pictures():
    sim = cf.Simulation(mesh.create_unit_interval(WORLD, 5), cf.KellerSegel(), bump, slope)
    writers = [cf.FieldSeries("out/fields.pvd"), cf.DiagnosticsFile("out/diagnostics.csv")]
    sim.run(0.02, 0.01, observers=writers)
    made = [
        cf.plot_fields("out"),
        cf.plot_fields(results="out/fields.pvd", picture="first.png", t=0),
        cf.plot_diagnostics("out"),
        cf.plot_diagnostics(results="out/diagnostics.csv", picture="table.png"),
        cf.animate(results="out", picture="film.gif"),
    ]
    return {path.as_posix(): path.stat().st_size > 1000 for path in made}


@program()
def tools():
    def u(x, t):
        return 2 + (1 + t) * ufl.cos(np.pi * x[0])

    def c(x, t):
        return 2 + (1 - t) * ufl.cos(np.pi * x[1])

    model = cf.with_exact_solution(model=cf.presets.logistic_growth(), u=u, c=c)
    sims = []
    for cells in (6, 12):
        x = ufl.SpatialCoordinate(domain := square(cells))
        sims.append(cf.Simulation(domain, model, u(x, 0), c(x, 0)))
        sims[-1].run(0.02, 0.01)
    norms = [cf.error_norms(sim.u, lambda x: u(x, 0.02)) for sim in sims]
    norms.append(cf.error_norms(solution=sims[0].u, reference=sims[1].u, degree=4))
    two = cf.presets.attraction_repulsion(cell_diffusion=0.1)
    points = np.array([[0.0, 0.25, 3.0], [0.0, 0.5, -1.0], [0.0, 0.0, 2.0]])
    domain = cf.read_mesh(path=HERE / "plate.msh", comm=WORLD)
    return {
        "norms": [[n.l2, n.h1_seminorm, n.h1] for n in norms],
        "orders": cf.observed_orders(errors=[n.l2 for n in norms[:2]], sizes=[2, 1]),
        "keeps its class": isinstance(model, cf.KellerSegel),
        "rates": [
            cf.growth_rates(cf.presets.mimura_tsujikawa(), [0.5, 4]).tolist(),
            cf.growth_rates(model=two, wavenumbers=[1, 2], u=2, c={"repellent": 2}).tolist(),
            cf.growth_rates(cf.KellerSegel(signal_time_scale=0), [1, 2], 3, 3).tolist(),
        ],
        "noise": cf.perturbed(mean=2, amplitude=lambda x: 1 + x[0], seed=5)(points).tolist(),
        "mesh file": after_steps(cf.KellerSegel(), domain=domain),
    }


@program()
def errors():
    def kind(task):
        try:
            with warnings.catch_warnings(action="error", category=cf.AccuracyWarning):
                task()
        except (cf.InputError, cf.SolverError, cf.AccuracyWarning, TypeError) as error:
            return type(error).__name__

    def start(u0=bump, domain=None, **settings):
        return cf.Simulation(domain or square(), cf.KellerSegel(), u0, slope, **settings)

    sheared = square()
    sheared.geometry.x[:, 0] += 0.5 * sheared.geometry.x[:, 1]
    return [
        kind(lambda: start(-1.0)),
        kind(lambda: start(no_such_keyword=1)),
        kind(lambda: start(max_iterations=1, max_halvings=0).step(1.0)),
        kind(lambda: start(domain=sheared, scheme="low")),
    ]


def command(*arguments):
    """The exit status of the command, and what it printed."""
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    with redirect_stdout(StringIO()) as printed, warnings.catch_warnings(action="ignore"):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
    for number, handler in handlers.items():
        signal.signal(number, handler)
    return status, printed.getvalue()


def results(*arguments, folder="out", also=()):
    status, _ = command("run", *arguments)
    summary = json.loads(Path(folder, "summary.json").read_text())
    summary |= {"message": bool(summary["message"]), "unresolved": bool(summary["unresolved"])}
    summary["versions"] = dict.fromkeys(summary["versions"], True)
    files = dict.fromkeys((path.name for path in Path(folder).iterdir()), True)
    return {"status": status, "summary": without_effort(summary, also), "files": files}


QUIET = ("--out", "out", "--overwrite", "--set", "output.picture=false")


@program(parallel=False)
def case_files():
    found = {}
    for path in sorted(HERE.glob("*.toml")):
        found[path.name] = results(path, *QUIET) | {"rows": rows("out")[:2]}
        found[path.name]["frames"] = frame_times("out")
        saved = tomllib.loads(Path("out/case.toml").read_text())
        found[path.name]["saved"] = {name: dict.fromkeys(saved[name], True) for name in saved}
    return found


@program(parallel=False)
def bundled_cases():
    steps = {"collapse": 1e-7, "corner": 1e-5, "critical_mass": 1e-4, "ball": 1e-3}
    names = ("cosine", "gaussian", "mimura_tsujikawa", "stripes", "top_hat", "two_signals")
    found = {}
    for name, step in (steps | dict.fromkeys((*names, "volume_filling"), 1e-3)).items():
        short = ("--cells", 6, "--step", step, "--set", f"time.end={3 * step:g}")
        found[name] = results(name, *short, *QUIET)
        found[name]["listed"] = name in command("cases")[1]
        found[name]["shown"] = "mesh" in tomllib.loads(command("show", name)[1])
    return found


@program(tolerance=2e-3, parallel=False)
def adaptive_case():
    return results("cosine", "--cells", 8, "--set", "time.rtol=1e-5", *QUIET, also=["dt", "steps"])


@program(parallel=False)
def flags():
    shutil.copy(HERE / "formulas.toml", "dish.toml")
    small = ("--scheme", "low", "--cells", 5, "--step", 0.005)
    longer = (*small, "--set", "time.end=0.03", "--resume")
    return {
        "first": results("dish.toml", *small, folder="results/dish"),
        "second": results("--case", "dish.toml", *small, folder="results/dish-2"),
        "resumed": results("dish.toml", *longer, folder="results/dish-2"),
        "replaced": results("dish.toml", "--overwrite", folder="results/dish-2"),
        "saved case": results("results/dish/case.toml", *QUIET),
        "plot": [
            command("plot", "out", *more)[0] for more in (("--time", 0, "--no-animation"), ())
        ],
        "pictures": dict.fromkeys((p.name for p in Path("out").glob("*.[pg][ni][gf]")), True),
        "mistakes": [command("run", *bad)[0] for bad in (["absent"], ["dish.toml", "--out=out"])],
        "version": command("--version")[0],
        "verify": [flag in command("verify", "--help")[1] for flag in ("--full", "--out")],
    }


def run(name, folder):
    (place := Path(folder, name)).mkdir(exist_ok=True)
    with chdir(place):
        return json.loads(json.dumps(PROGRAMS[name][0]()))


if __name__ == "__main__":
    names = [name for name, entry in PROGRAMS.items() if entry[2] or WORLD.size == 1]
    found = {name: run(name, sys.argv[1]) for name in names}
    if WORLD.rank == 0:
        lines = (f"{json.dumps(name)}: {json.dumps(values)}" for name, values in found.items())
        Path(sys.argv[1], "values.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
