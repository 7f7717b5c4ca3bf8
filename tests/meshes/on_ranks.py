"""Checks that hold on any number of ranks. The argument is a folder for their files."""

import sys
import warnings
from itertools import combinations, product
from pathlib import Path

from mpi4py import MPI

import gmsh
import meshio
import numpy as np
import pytest
from dolfinx import fem, io, mesh

import chemotaxis_fenicsx as cf
from chemotaxis_fenicsx.meshes.groups import groups_of
from chemotaxis_fenicsx.parallel import on_root

WORLD = MPI.COMM_WORLD
SAMPLES = Path(__file__).parent / "samples"


def write_two_boxes(path, dimension, options):
    """[0, 1] and [1, 3] along x, with a cross-section of measure 1."""
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        for name, value in ({"MeshSizeMax": 0.7} | options).items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        occ, group = gmsh.model.occ, gmsh.model.addPhysicalGroup
        add = {
            1: lambda x, w: occ.addLine(occ.addPoint(x, 0, 0), occ.addPoint(x + w, 0, 0)),
            2: lambda x, w: occ.addRectangle(x, 0, 0, w, 1),
            3: lambda x, w: occ.addBox(x, 0, 0, w, 1, 1),
        }[dimension]
        occ.fragment([(dimension, add(0, 1))], [(dimension, add(1, 2))])
        occ.synchronize()

        def within(dim, low, high):
            box = low - 0.01, -1, -1, high + 0.01, 2, 2
            return [tag for _, tag in gmsh.model.getEntitiesInBoundingBox(*box, dim)]

        group(dimension, within(dimension, 0, 3), 1, "all")
        group(dimension, within(dimension, 1, 3), 2, "right")
        group(dimension, within(dimension, 0, 1), 9)
        group(dimension - 1, within(dimension - 1, 3, 3), 1, "right")
        group(dimension - 1, within(dimension - 1, 1, 1), 2, "5 μm membrane")
        group(dimension - 1, within(dimension - 1, 0, 0) + within(dimension - 1, 3, 3), 7)
        gmsh.model.mesh.generate(dimension)
        gmsh.write(str(path))
    finally:
        gmsh.finalize()


def measure_and_centre(domain, dimension, entities):
    """Also checks that a rank lists a ghost if and only if its owner lists it."""
    assert entities.dtype == np.int32
    index_map = domain.topology.index_map(dimension)
    owned = entities[entities < index_map.size_local]
    everywhere = np.concatenate(WORLD.allgather(index_map.local_to_global(owned)))
    ghosts = np.flatnonzero(np.isin(index_map.ghosts, everywhere)) + index_map.size_local
    assert entities[len(owned) :].tolist() == ghosts.tolist()
    domain.topology.create_connectivity(dimension, domain.topology.dim)
    corners = domain.geometry.x[mesh.entities_to_geometry(domain, dimension, owned)]
    edges = corners[:, 1:] - corners[:, :1]
    sizes = np.sqrt(np.linalg.det(edges @ edges.swapaxes(1, 2))) / (1, 1, 2, 6)[dimension]
    measure = WORLD.allreduce(sizes.sum())
    centre = WORLD.allreduce(sizes @ corners[:, :, 0].mean(axis=1)) / measure
    return round(measure, 10), round(centre, 10)


def groups(folder):
    kinds = [{"MshFileVersion": v, "Binary": b} for v, b in product((2.2, 4.1), (0, 1))]
    kinds += [{"ElementOrder": 2}, {"SaveAll": 1}, {"MshFileVersion": 4.0}]
    quads = [(2, kind | {"RecombineAll": 1}) for kind in kinds]
    for dimension, options in [*product((1, 2, 3), kinds), *quads]:
        path = folder / "boxes.msh"
        on_root(WORLD, lambda: write_two_boxes(path, dimension, options))  # noqa: B023
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*(is split|corner nodes)")
            domain = cf.read_mesh(path)
        found = groups_of(domain)
        regions = [(k, *measure_and_centre(domain, dimension, v)) for k, v in found.regions.items()]
        assert regions == [("all", 3, 1.5), ("group_9", 1, 0.5), ("right", 2, 2)], options
        assert [
            (name, *measure_and_centre(domain, dimension - 1, facets))
            for name, facets in found.boundaries.items()
        ] == [("5 μm membrane", 1, 1), ("group_7", 2, 1.5), ("right", 1, 3)], options


def junctions(folder):
    rim = [[np.cos(angle), np.sin(angle), 0] for angle in range(6)]
    star = [[0, 0, 0], *rim], {"line": [[0, arm] for arm in range(1, 7)]}
    pages = [[0, 0, 0], [0, 0, 1], *rim[:3]], {"triangle": [[0, 1, tip] for tip in (2, 3, 4)]}
    shells = [*combinations((0, 1, 2, 3), 3), *combinations((0, 4, 5, 6), 3)]
    touching = [[0, 0, 0], *np.eye(3), *-np.eye(3)], {"triangle": shells}
    for points, cells in (star, pages, touching):
        made = meshio.Mesh(np.array(points, dtype=float), cells)
        on_root(WORLD, lambda: made.write(folder / "a.vtu"))  # noqa: B023
        assert cf.read_mesh(folder / "a.vtu").topology.index_map(0).size_global == len(points)
    network = cf.read_mesh(SAMPLES / "y_junction.msh")
    sim = cf.Simulation(network, cf.KellerSegel(sensitivity=0), lambda x: 6.0 * (x[1] < -0.5), 0)
    sim.run(20, 0.5)
    row = sim.diagnostics()
    assert (row["u_min"], row["u_max"]) == pytest.approx((1, 1), abs=1e-4)


def output_of_dolfinx(folder):
    square = mesh.create_unit_square(WORLD, 4, 4)
    function = fem.Function(fem.functionspace(square, ("Lagrange", 1)))
    with io.VTKFile(WORLD, folder / "out.pvd", "w") as file:
        file.write_mesh(square)
    with io.XDMFFile(WORLD, folder / "out.xdmf", "w") as file:
        file.write_mesh(square)
        file.write_function(function, 0.0)
        file.write_function(function, 1.0)
    WORLD.barrier()
    for path in (next(folder.glob("out*.pvtu")), folder / "out.xdmf"):
        topology = cf.read_mesh(path).topology
        assert [topology.index_map(dim).size_global for dim in (0, 2)] == [25, 32]


def messages(folder):
    with pytest.warns(cf.AccuracyWarning, match="coincide"):
        seam = cf.read_mesh(SAMPLES / "unjoined_seam.msh")
    assert list(groups_of(seam).regions) == ["dish"]
    on_root(WORLD, lambda: (folder / "cut.ply").write_text("ply\n"))
    with pytest.raises(cf.InputError, match="cut short"):
        cf.read_mesh(folder / "cut.ply")


if __name__ == "__main__":
    warnings.simplefilter("error", cf.AccuracyWarning)
    for check in (groups, junctions, output_of_dolfinx, messages):
        check(Path(sys.argv[1]))
