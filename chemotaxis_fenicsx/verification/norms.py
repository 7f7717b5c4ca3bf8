"""Errors against an exact or a finer solution, and the orders that they show."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import ufl
from dolfinx import fem

from ..errors import InputError, number
from ..model.chemotaxis import is_function
from ..model.pointwise import call, scalar_expression
from ..parallel import largest, on_any, total


class ErrorNorms(NamedTuple):
    l2: float
    h1_seminorm: float
    h1: float


def error_norms(solution: fem.Function, reference: Any, *, degree: int = 8) -> ErrorNorms:
    """The norms of `solution - reference`, by quadrature of the given degree.

    The reference is UFL, `lambda x:` returning UFL, or a Function. If that lives on a finer
    mesh, the solution is interpolated to it, which is exact where the meshes are nested.
    """
    mesh = solution.function_space.mesh
    if is_function(reference):
        reference = call("The reference", reference, ufl.SpatialCoordinate(mesh))
    if isinstance(reference, fem.Function) and reference.function_space.mesh is not mesh:
        solution, mesh = _transfer(solution, reference), reference.function_space.mesh
    error = solution - scalar_expression("The reference", reference)
    dx = ufl.dx(domain=mesh, degree=degree)
    forms = (error**2 * dx, ufl.dot(ufl.grad(error), ufl.grad(error)) * dx)
    value, slope = total(mesh.comm, [fem.assemble_scalar(fem.form(form)) for form in forms])
    return ErrorNorms(math.sqrt(value), math.sqrt(slope), math.sqrt(value + slope))


def _transfer(solution: fem.Function, like: fem.Function) -> fem.Function:
    space, mesh = like.function_space, like.function_space.mesh
    cell_map = mesh.topology.index_map(mesh.topology.dim)
    cells = np.arange(cell_map.size_local + cell_map.num_ghosts, dtype=np.int32)
    padding = 1e-10 * largest(mesh.comm, [abs(mesh.geometry.x).max(initial=0.0)])[0]
    points = fem.create_interpolation_data(space, solution.function_space, cells, padding=padding)
    if on_any(mesh.comm, (np.asarray(points.src_owner) < 0).any()):
        raise InputError("The mesh of the reference reaches outside that of the solution.")
    result = fem.Function(space)
    result.interpolate_nonmatching(solution, cells, points)
    result.x.scatter_forward()
    return result


def observed_orders(errors: Sequence[float], sizes: Sequence[float]) -> list[float]:
    """log(e_1 / e_2) / log(h_1 / h_2) for each pair of successive mesh or step sizes."""
    if len(errors) != len(sizes) or len(set(sizes)) != len(sizes):
        raise InputError(f"{len(errors)} errors need as many different sizes, not {list(sizes)}.")
    points = [
        (math.log(number("An error", e, above=0)), math.log(number("A size", h, above=0)))
        for e, h in zip(errors, sizes, strict=True)
    ]
    return [(e1 - e2) / (h1 - h2) for (e1, h1), (e2, h2) in pairwise(points)]
