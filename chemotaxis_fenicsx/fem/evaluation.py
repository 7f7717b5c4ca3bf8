"""Evaluates scalar UFL in cells. What NumPy cannot do is compiled, and measured data never are."""

from collections.abc import Callable
from typing import Any

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from numpy.typing import NDArray
from ufl import classes
from ufl.algorithms import expand_derivatives

from ..errors import InputError
from ..model.lookup import lookups_in
from ..model.pointwise import explicit, scalar_operations
from ..model.program import Program, Unsupported
from .elements import as_weights
from .jit import compile_expression

type Array = NDArray[np.float64]
type Evaluator = Callable[[NDArray[np.int32]], Array]


def evaluator(expression: classes.Expr, points: Array, mesh: Mesh) -> Evaluator:
    """A function of local cells, which gives a row for each: the values at reference `points`."""
    if formula := explicit(expression):
        hats = as_weights(points)

        def by_numpy(cells: NDArray[np.int32]) -> Array:
            x = mesh.geometry.x.T[:, mesh.geometry.dofmaps[0][cells]] @ hats.T
            return np.broadcast_to(formula(x), x.shape[1:]).copy()

        return by_numpy
    if lookups_in(expression):
        expression = scalar_operations(expression)
    if not (lookups := lookups_in(expression)):
        compiled = compile_expression(expression, np.ascontiguousarray(points), comm=mesh.comm)
        return lambda cells: compiled.eval(mesh, cells).reshape(len(cells), len(points))
    try:
        program = Program(expression, lambda node: not lookups_in(node))
    except Unsupported as error:
        raise InputError(f"{error} cannot be applied to the data {lookups[0].name}.") from None
    leaves = [evaluator(leaf, points, mesh) for leaf in program.leaves]
    return lambda cells: program([leaf(cells) for leaf in leaves])


def fill(function: fem.Function, values: Evaluator) -> None:
    """Interpolate, with an evaluator at the interpolation points of the function's element."""
    dofs = function.function_space.dofmap.list
    function.x.array[dofs] = values(np.arange(len(dofs), dtype=np.int32))
    function.x.scatter_forward()


def with_data_interpolated(expression: classes.Expr, mesh: Mesh, element: Any) -> classes.Expr:
    """The expression with Functions of `element` in place of its measured data, as they are now."""
    if not (lookups := lookups_in(expression)):
        return expression
    space = fem.functionspace(mesh, element)
    functions = {lookup: fem.Function(space) for lookup in lookups}
    for lookup, function in functions.items():
        fill(function, evaluator(lookup, space.element.interpolation_points, mesh))
    return ufl.replace(expression, functions)


def with_data_at_quadrature_points(form: ufl.Form) -> ufl.Form:
    """The same for a form whose integrals are over cells, and name their degree."""
    if not any(lookups_in(integral.integrand()) for integral in form.integrals()):
        return form
    integrals = []
    for integral in expand_derivatives(form).integrals():
        domain, degree = integral.ufl_domain(), integral.metadata()["quadrature_degree"]
        mesh = Mesh(domain.ufl_cargo(), domain)
        element = basix.ufl.quadrature_element(mesh.basix_cell(), degree=degree)
        integrand = with_data_interpolated(integral.integrand(), mesh, element)
        integrals.append(integral.reconstruct(integrand))
    return ufl.Form(integrals)
