"""Errors against an exact or a finer solution, and the orders that they show."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh

from ...errors import InputError, number
from ...fem.evaluation import with_data_at_quadrature_points
from ...fem.jit import compile_form
from ...fem.mirrors import check_domain
from ...model.chemotaxis import is_function
from ...model.pointwise import call, scalar_expression
from ...parallel import total
from .nesting import on_refinement


class ErrorNorms(NamedTuple):
    l2: float
    h1_seminorm: float
    h1: float


def error_norms(solution: fem.Function, reference: Any, *, degree: int = 8) -> ErrorNorms:
    """The norms of `solution - reference`, by quadrature of the given degree.

    The reference is UFL, `lambda x:` returning UFL, or a Function. If that lives on another
    mesh, one of the two meshes must be a refinement of the other.
    """
    mesh = solution.function_space.mesh
    if is_function(reference):
        reference = call("The reference", reference, ufl.SpatialCoordinate(mesh))
    if isinstance(reference, fem.Function) and reference.function_space.mesh is not mesh:
        solution, reference = _on_one_mesh(solution, reference)
        mesh = solution.function_space.mesh
    error = solution - scalar_expression("The reference", reference)
    check_domain("The reference", error, solution.function_space)
    dx = ufl.dx(domain=mesh, degree=degree)
    squares = (error**2 * dx, ufl.dot(ufl.grad(error), ufl.grad(error)) * dx)
    forms = map(with_data_at_quadrature_points, squares)
    value, slope = total(mesh.comm, [fem.assemble_scalar(compile_form(form)) for form in forms])
    return ErrorNorms(math.sqrt(value), math.sqrt(slope), math.sqrt(value + slope))


def _on_one_mesh(
    solution: fem.Function, reference: fem.Function
) -> tuple[fem.Function, fem.Function]:
    ours, theirs = solution.function_space.mesh, reference.function_space.mesh
    if (ours.topology.dim, ours.geometry.dim) == (theirs.topology.dim, theirs.geometry.dim):
        if (moved := on_refinement(solution, theirs)) is not None:
            return moved, reference
        if (moved := on_refinement(reference, ours)) is not None:
            if not math.isclose(_volume(ours), _volume(theirs)):
                raise InputError("The mesh of the reference reaches outside that of the solution.")
            return solution, moved
    raise InputError(
        "The meshes of the solution and the reference are not nested: each has a cell that crosses "
        "or reaches outside the cells of the other, so the error cannot be integrated exactly. "
        "Make one by refining the other, with dolfinx.mesh.refine or a whole multiple of its cells."
    )


def _volume(mesh: Mesh) -> float:
    return total(mesh.comm, [fem.assemble_scalar(compile_form(1 * ufl.dx(domain=mesh)))])[0]


def observed_orders(errors: Sequence[float], sizes: Sequence[float]) -> list[float]:
    """log(e_1 / e_2) / log(h_1 / h_2) for each pair of successive mesh or step sizes."""
    if len(errors) != len(sizes) or len(set(sizes)) != len(sizes):
        raise InputError(f"{len(errors)} errors need as many different sizes, not {list(sizes)}.")
    points = [
        (math.log(number("An error", e, above=0)), math.log(number("A size", h, above=0)))
        for e, h in zip(errors, sizes, strict=True)
    ]
    return [(e1 - e2) / (h1 - h2) for (e1, h1), (e2, h2) in pairwise(points)]
