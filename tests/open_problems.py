"""Problems with open boundaries, seams and flow. As a script, it stores what the ranks find."""

import pickle
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from problems import MESHES, blob, values
from several_fields import at, binding, line, masses, outcome

import chemotaxis_fenicsx as cf
from chemotaxis_fenicsx.parallel import on_root

WORLD = MPI.COMM_WORLD

# Hundsdorfer and Verwer's angiogenesis, by finite volumes: T, rho at four places, two masses.
ANGIOGENESIS = {
    1: (0.7, [0.599, 0.5279, 0.1378, 0.4776, 0.271, 0.4324]),
    1e-3: (0.5, [0.5107, 0.3370, 0.0901, 0.0953, 0.1752, 0.3346]),
}


def angiogenesis(delta, cells=1000, steps=1400):
    def ends(left, right):
        return {"left": cf.Value(left), "right": cf.Value(right)}

    def growth(rho, c):
        return 100 * rho * (1 - rho) * ufl.max_value(0, c - 0.2) - 4 * rho

    def uptake(rho, c):
        return -c - 10 * rho * c / (1 + c)

    fields = {
        "rho": cf.Field(diffusion=1e-3, taxis={"c": 0.75}, reaction=growth, boundary=ends(0, 1)),
        "c": cf.Field(diffusion=delta, reaction=uptake, boundary=ends(1, 0)),
    }
    initial = {"rho": 0, "c": lambda x: np.cos(np.pi * x[0] / 2)}
    sim = cf.Simulation(line(0, 1, cells), cf.Model(fields), initial=initial, time_order=2)
    end, expected = ANGIOGENESIS[delta]
    sim.run(end, end / steps)
    assert sim.mass_drift <= 1e-12
    return at(sim, "rho", [0.4, 0.5, 0.7, 0.9]) + masses(sim, "rho", "c"), expected


def carried(centre=0.5, cells=24, dimension=2, steps=48, **settings):
    """A blob that goes once round a periodic box, through a corner, as it attracts itself."""

    def start(x):
        return np.exp(2 * (np.cos(2 * np.pi * (x[:dimension] - centre)) - 1).sum(axis=0))

    create = (mesh.create_unit_interval, mesh.create_unit_square, mesh.create_unit_cube)
    domain, velocity = create[dimension - 1](WORLD, *[cells] * dimension), [1] * dimension
    chi = settings.pop("chi", 0)
    fields = {"a": cf.Field(velocity=velocity, taxis={"c": chi})}
    fields["c"] = cf.Field(diffusion=1, reaction=lambda a, c: a - c, time_scale=0)
    sim = cf.Simulation(
        domain,
        cf.Model(fields),
        initial={"a": start},
        periodic=["x", "y", "z"][:dimension],
        time_order=2,
        **settings,
    )
    return sim, 1 / steps, steps


def channel(domain=None, **settings):
    """Every kind of condition at once, with data that vary."""
    domain = domain or MESHES["skewed"]()
    flow = fem.Function(fem.functionspace(domain, ("P", 2, (domain.geometry.dim,))))
    flow.interpolate(
        lambda x: np.array([1 + x[1] * (1 - x[1]), 0 * x[0], 0 * x[0]])[: domain.geometry.dim]
    )
    sides = {
        "all": cf.Exchange(lambda x, t: 1 + x[0] * t, lambda x: x[0]),
        "inlet": cf.Value(lambda x, t: 1 + ufl.sin(9 * t)),
        "right": cf.Outflow(),
    }
    fields = {
        "a": cf.Field(diffusion=0.1, taxis={"c": 0.2}, velocity=flow, boundary=sides),
        "c": cf.Field(
            diffusion=1,
            reaction=lambda a, c: -a * c,
            boundary={"left": cf.Flux(lambda t: 1 + t), "right": cf.Value(0)},
        ),
    }
    inlet = {"inlet": lambda x: np.isclose(x[0], 0)}
    initial = {"a": blob, "c": 0}
    return cf.Simulation(domain, cf.Model(fields), initial=initial, boundaries=inlet, **settings)


def fed_binding(**settings):
    """Fast binding beside a wall that holds the ligand at 2."""
    sim = binding(1e9)
    ligand = cf.Field(**vars(sim.model.fields["ligand"]) | {"boundary": {"left": cf.Value(2)}})
    model = cf.Model({**sim.model.fields, "ligand": ligand})
    return cf.Simulation(sim.mesh, model, initial=sim.fields, **settings)


def layered_mesh():
    """A strip of length 3 from Gmsh, with a named inlet, outlet and membrane."""
    import gmsh

    def write(path):
        gmsh.initialize(readConfigFiles=False, interruptible=False)
        try:
            gmsh.option.setNumber("General.Terminal", 0)
            occ = gmsh.model.occ
            occ.fragment([(2, occ.addRectangle(x, 0, 0, 1, 1)) for x in range(3)], [])
            occ.synchronize()
            for name, x in (("inlet", 0), ("joint", 1), ("outlet", 3)):
                ((_, curve),) = gmsh.model.getEntitiesInBoundingBox(
                    x - 0.1, -1, -1, x + 0.1, 2, 1, 1
                )
                gmsh.model.addPhysicalGroup(1, [curve], name=name)
            gmsh.model.addPhysicalGroup(2, [1, 3], name="water")
            gmsh.model.addPhysicalGroup(2, [2], name="membrane")
            gmsh.option.setNumber("Mesh.MeshSizeMax", 0.25)
            gmsh.option.setNumber("Mesh.MeshSizeMin", 0.25)
            gmsh.model.mesh.generate(2)
            gmsh.write(str(path))
        finally:
            gmsh.finalize()

    with tempfile.TemporaryDirectory() as folder:
        on_root(WORLD, partial(write, path := Path(folder, "strip.msh")))
        return cf.read_mesh(path)


def membrane(**keywords):
    domain = layered_mesh()
    diffusion = 1 - 0.9 * cf.regions(domain)["membrane"]
    ends = keywords.pop("ends", {"inlet": cf.Value(1), "outlet": cf.Value(0)})
    model = cf.Model({"a": cf.Field(diffusion=diffusion, time_scale=0, boundary=ends)})
    return cf.Simulation(domain, model, **keywords)


def recorded(sim, *steps):
    found = outcome(sim, *steps)
    return found | {"fluxes": [v for key, v in sim.diagnostics().items() if "_flux_" in key]}


def restarted():
    first, second = (channel(MESHES["square"](), periodic=["y"], time_order=2) for _ in range(2))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(WORLD.bcast(folder), "state.h5")
        first.run(0.02, 0.01, observers=[cf.Checkpoint(path)])
        cf.load_checkpoint(path, second)
    assert second.diagnostics()["a_flux_inlet"] == first.diagnostics()["a_flux_inlet"]
    first.run(0.04, 0.01)
    found = recorded(second, 0.01, 4)
    np.testing.assert_allclose(found["values"], values(first), atol=1e-8)
    return found


RUNS = {
    "round a box": lambda: recorded(*carried(chi=0.2)),
    "round a cube": lambda: recorded(*carried(cells=5, dimension=3, steps=10, chi=0.2)),
    "round a ring": lambda: recorded(*carried(dimension=1, chi=0.2)),
    "channel": lambda: recorded(channel(), 0.02),
    "channel by snes": lambda: recorded(channel(solver="snes"), 0.02),
    "channel of tetrahedra": lambda: recorded(channel(MESHES["tetrahedra"]()), 0.02),
    "channel of one cell": lambda: recorded(channel(line(0, 1, 3)), 0.02),
    "fast binding": lambda: recorded(fed_binding(), 0.02),
    "membrane": lambda: recorded(membrane(), 1, 1),
    "periodic mesh file": lambda: recorded(membrane(periodic=["y"]), 1, 1),
    "restart": restarted,
}


def one(domain=None, periodic=None, boundaries=None, **field):
    model = cf.Model({"a": cf.Field(**{"diffusion": 1} | field)})
    places = {"periodic": periodic, "boundaries": boundaries}
    return cf.Simulation(domain or MESHES["square"](), model, initial={"a": 1}, **places)


def _uneven_sides():
    square = MESHES["square"]()
    x = square.geometry.x
    x[:, 1] += 0.05 * x[:, 0] * np.sin(np.pi * x[:, 1])
    return one(square, ["x"])


ONE = cf.Value(1)
REFUSED = {
    'no boundary "lft". Did you mean "left". The mesh has: all, left, right, bottom, top': (
        lambda: one(boundary={"lft": ONE})
    ),
    '"front" has no facets': lambda: one(boundary={"front": ONE}),
    '"inlet" has no facets': lambda: one(boundaries={"inlet": lambda x: x[0] > 2}),
    "true or false for each point": lambda: one(boundaries={"inlet": lambda x: x[0] + 2}),
    "local indices of facets": lambda: one(boundaries={"inlet": [10**6]}),
    "inside the domain": lambda: membrane(ends={"joint": ONE}),
    "sides do not match.*has no partner": _uneven_sides,
    "no flat left side": lambda: one(MESHES["surface"](), ["x"]),
    "three cells or more": lambda: one(mesh.create_unit_square(WORLD, 2, 6), ["x"]),
    "periodic axis cannot be 'z'": lambda: one(periodic=["z"]),
    "lies on a periodic side": lambda: one(periodic=["x"], boundary={"left": ONE}),
    "cannot move": lambda: one(diffusion=0, boundary={"left": ONE}),
    "no velocity for an outflow": lambda: one(boundary={"right": cf.Outflow()}),
    "must be Value": lambda: one(boundary={"left": 1.0}),
    "only be a function of x and t": lambda: one(boundary={"left": cf.Value(lambda a: a)}),
    'rate of "a" on "top" is -': lambda: one(
        boundary={"top": cf.Exchange(lambda x: x[0] - 0.1, 1)}
    ),
    r'value of "a" on "top" is -inf at \(0, 1\)': (
        lambda: one(boundary={"top": cf.Value(lambda x: ufl.ln(x[0]))})
    ),
    "has 3 components": lambda: one(velocity=[1, 0, 0]),
}


def _message(task):
    try:
        task()
    except cf.InputError as error:
        return WORLD.allgather(str(error))


if __name__ == "__main__":
    warnings.simplefilter("error", cf.AccuracyWarning)
    found = {name: task() for name, task in RUNS.items()}
    found |= {name: _message(task) for name, task in REFUSED.items()}
    if WORLD.rank == 0:
        Path(sys.argv[1]).write_bytes(pickle.dumps(found))
