"""Moves a function, without changing it, to a mesh that refines its own."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import basix
import basix.ufl
import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh

from ...parallel import largest, on_any

# A corner may miss by this much, relative to the size of a cell.
_INSET = 1e-6


def on_refinement(function: fem.Function, fine: Mesh) -> fem.Function | None:
    """The same function on `fine`. None unless each cell of that lies in one cell of its mesh."""
    coarse, element = function.function_space.mesh, function.ufl_element()
    degree = element.embedded_superdegree
    if coarse.basix_cell() != fine.basix_cell():
        degree *= coarse.topology.dim
    variant = basix.LagrangeVariant
    same = basix.ufl.element(
        "Lagrange",
        fine.basix_cell(),
        degree,
        # A function that may jump is sampled inside the cells, where it has one value.
        variant.gll_warped if element.sobolev_space.name == "H1" else variant.gl_centroid,
        discontinuous=element.sobolev_space.name != "H1",
    )
    with _magnified(coarse, fine):
        if not _refines(fine, coarse):
            return None
        return _sampled(function, fem.functionspace(fine, same))


def _refines(fine: Mesh, coarse: Mesh) -> bool:
    if any(mesh.ufl_domain().ufl_coordinate_element().degree > 1 for mesh in (fine, coarse)):
        return False
    simplices = len(basix.geometry(coarse.basix_cell())) == coarse.topology.dim + 1
    return (_lies_in_simplices if simplices else _lies_in_convex_cells)(fine, coarse)


def _lies_in_simplices(fine: Mesh, coarse: Mesh) -> bool:
    """Whether each cell has its corners in the simplex that holds its midpoint."""
    corners = coarse.geometry.x[coarse.geometry.dofmaps[0]]
    # Rows: the first corner, then the gradients of the barycentric coordinates of the others.
    gradients = np.linalg.pinv(corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1)
    size = 3 * corners.shape[1]
    maps = fem.Function(fem.functionspace(coarse, ("DG", 0, (size,))))
    rows = np.concatenate([corners[:, :1], gradients], axis=1).reshape(-1, size)
    maps.x.array.reshape(-1, size)[maps.function_space.dofmap.list[:, 0]] = rows
    if (found := _sampled(maps, fem.functionspace(fine, ("DG", 0, (size,))))) is None:
        return False
    held = found.x.array.reshape(-1, size // 3, 3)[found.function_space.dofmap.list[:, 0]]
    offsets = fine.geometry.x[fine.geometry.dofmaps[0]] - held[:, :1]
    weights = offsets @ held[:, 1:].transpose(0, 2, 1)
    outside = (weights < -_INSET).any() or (weights.sum(axis=2) > 1 + _INSET).any()
    return not on_any(fine.comm, outside)


def _lies_in_convex_cells(fine: Mesh, coarse: Mesh) -> bool:
    """Whether all corners of each cell are found in the same one. This locates far more points."""
    labels = fem.Function(fem.functionspace(coarse, ("DG", 0)))
    numbers = labels.function_space.dofmap.index_map
    labels.x.array[:] = np.concatenate([np.arange(*numbers.local_range), numbers.ghosts])
    corners = basix.geometry(fine.basix_cell())
    probes = basix.ufl.quadrature_element(
        fine.basix_cell(),
        points=corners + _INSET * (corners.mean(axis=0) - corners),
        weights=np.ones(len(corners)),
    )
    if (found := _sampled(labels, fem.functionspace(fine, probes))) is None:
        return False
    by_cell = found.x.array[found.function_space.dofmap.list]
    return not on_any(fine.comm, (np.ptp(by_cell, axis=1) > 0.5).any())


def _sampled(function: fem.Function, space: fem.FunctionSpace) -> fem.Function | None:
    """None if a point of `space` is outside the mesh of the function."""
    mesh = space.mesh
    cell_map = mesh.topology.index_map(mesh.topology.dim)
    cells = np.arange(cell_map.size_local + cell_map.num_ghosts, dtype=np.int32)
    padding = 1e-10 * _reach(mesh)
    points = fem.create_interpolation_data(space, function.function_space, cells, padding=padding)
    if on_any(mesh.comm, (np.asarray(points.src_owner) < 0).any()):
        return None
    result = fem.Function(space)
    result.interpolate_nonmatching(function, cells, points)
    result.x.scatter_forward()
    return result


def _reach(mesh: Mesh) -> float:
    return largest(mesh.comm, [abs(mesh.geometry.x).max(initial=0.0)])[0]


@contextmanager
def _magnified(*meshes: Mesh) -> Iterator[None]:
    """DOLFINx locates points to an absolute tolerance, which would make the unit of length matter.

    The factor is a power of two, so the coordinates come back exactly.
    """
    factor = 2.0 ** (16 - math.frexp(max(map(_reach, meshes)))[1])
    for mesh in meshes:
        mesh.geometry.x[:] *= factor
    try:
        yield
    finally:
        for mesh in meshes:
            mesh.geometry.x[:] /= factor
