"""Nodal values of the user's data: initial conditions, and the fields inside coefficients."""

from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
import ufl
from dolfinx import fem, la
from dolfinx.fem.petsc import LinearProblem
from numpy.typing import NDArray
from ufl.algorithms import extract_coefficients, extract_type
from ufl.classes import Expr
from ufl.domain import extract_domains

from ..errors import InputError
from ..model.pointwise import constants_of, scalar_expression, uniform_value, varies_in_space
from ..parallel import collectively, on_any
from .cells import place
from .graph import NodeGraph
from .jit import compile_expression, compile_form, compiling

type InitialData = float | Callable[[NDArray[np.float64]], Any] | Expr


def check_domain(name: str, expression: Expr, space: fem.FunctionSpace) -> None:
    """Refuse an expression that holds a field of another mesh."""
    if any(domain != space.ufl_domain() for domain in extract_domains(expression)):
        raise InputError(f"{name} is defined on another mesh. Interpolate it to this one first.")


def assemble_owned(form: fem.Form) -> NDArray[np.float64]:
    """The owned entries of the vector of a linear form."""
    vector = fem.assemble_vector(form)
    vector.scatter_reverse(la.InsertMode.add)
    return vector.array[: vector.index_map.size_local].copy()


class Watch:
    """Tells when the Functions or Constants in an expression have changed."""

    def __init__(self, expression: Expr, graph: NodeGraph) -> None:
        self._comm = graph.comm
        self._functions = extract_coefficients(expression)
        self._constants = constants_of(expression)
        self._seen: list[NDArray[np.float64]] | None = None

    def changed(self) -> bool:
        """Whether anything differs from the last call. The first call says yes."""
        for function in self._functions:
            function.x.scatter_forward()
        now = [f.x.array for f in self._functions] + [c.value for c in self._constants]
        same = self._seen is not None and all(map(np.array_equal, now, self._seen))
        if not (on_any(self._comm, not same) if self._functions else not same):
            return False
        self._seen = [values.copy() for values in now]
        return True


class NodalField:
    """The values of a UFL expression at the nodes; one number if it is uniform.

    Where the expression jumps between cells, a node takes the mean over its cells, weighted by
    volume. Interpolation would take whichever cell came last, which depends on the partition.
    """

    def __init__(self, name: str, expression: Expr, graph: NodeGraph) -> None:
        self.watch = Watch(expression, graph)
        self._expression, self._graph = expression, graph
        self._mean = self._interpolant = None
        if not varies_in_space(expression):
            return
        check_domain(name, expression, graph.space)
        geometry = extract_type(expression, ufl.classes.GeometricQuantity)
        if (
            all(f.ufl_element().sobolev_space == ufl.H1 for f in extract_coefficients(expression))
            and all(isinstance(part, ufl.SpatialCoordinate) for part in geometry)
            and not extract_type(expression, ufl.classes.Derivative)
        ):
            points = graph.space.element.interpolation_points
            plain = isinstance(expression, fem.Function)
            self._interpolant = expression if plain else compile_expression(expression, points)
            self._function = fem.Function(graph.space)
        else:
            corners = graph.space.element.interpolation_points
            weights = np.full(len(corners), 1 / np.prod(np.arange(1, len(corners) + 1)))
            measure = quadrature(corners, weights)
            self._mean = compile_form(expression * ufl.TestFunction(graph.space) * measure)

    def values(self) -> Any:
        graph = self._graph
        if self._mean is not None:
            return graph.extend(assemble_owned(self._mean) / graph.mass[: graph.owned])
        if self._interpolant is not None:
            self._function.interpolate(self._interpolant)
            return graph.extend(self._function.x.array)
        return np.float64(uniform_value(self._expression, constants_of(self._expression)))


def quadrature(points: Any, weights: Any) -> ufl.Measure:
    """The measure dx with a given rule on the reference cell."""
    rule = {"quadrature_points": points, "quadrature_weights": weights}
    return ufl.dx(metadata={"quadrature_rule": "custom", **rule})


def initial_values(name: str, data: InitialData, graph: NodeGraph) -> NDArray[np.float64]:
    """The nodal interpolant of initial data."""
    if isinstance(data, Expr):
        values = NodalField(name, scalar_expression(name, data), graph).values()
        return np.broadcast_to(values, graph.size).copy()
    with collectively(graph.comm):
        values = _sample(name, data, graph.points[: graph.owned])
    return graph.extend(values)


def _sample(name: str, data: Any, points: NDArray[np.float64]) -> NDArray[np.float64]:
    if isinstance(data, Real):
        return np.full(len(points), float(data))
    if not callable(data):
        raise InputError(
            f"{name} is of type {type(data).__name__}. It must be a number, a function of x, "
            "a UFL expression or a Function."
        )
    if len(points) == 0:
        return np.empty(0)
    values = np.squeeze(data(points.T.copy()))
    if values.dtype.kind not in "biuf" or values.shape not in ((), (len(points),)):
        raise InputError(
            f"{name} gives {values.dtype} values of shape {values.shape} for {len(points)} "
            "points. It must give one real number for each point."
        )
    return np.broadcast_to(values, len(points)).astype(np.float64)


def ritz_projection(name: str, data: InitialData, graph: NodeGraph) -> NDArray[np.float64]:
    """The P1 function nearest to the data in the H1 norm."""
    if isinstance(data, Real) or (isinstance(data, Expr) and not varies_in_space(data)):
        return initial_values(name, data, graph)
    if not isinstance(data, Expr):
        smooth = fem.Function(fem.functionspace(graph.space.mesh, ("Lagrange", 4)))
        with collectively(graph.comm):
            smooth.interpolate(lambda x: _sample(name, data, x.T))
        return ritz_projection(name, smooth, graph)
    u, v = ufl.TrialFunction(graph.space), ufl.TestFunction(graph.space)
    with compiling():
        problem = LinearProblem(
            (u * v + ufl.dot(ufl.grad(u), ufl.grad(v))) * ufl.dx,
            (data * v + ufl.dot(ufl.grad(data), ufl.grad(v))) * ufl.dx(degree=6),
            petsc_options_prefix="chemotaxis_ritz_",
        )
    # Set on the solver, since `petsc_options` would leave entries in PETSc's global database.
    problem.solver.setType("cg")
    problem.solver.getPC().setType("gamg" if graph.global_size > 20_000 else "jacobi")
    problem.solver.setTolerances(rtol=1e-13, max_it=100_000)
    problem.solver.setErrorIfNotConverged(True)
    return graph.extend(problem.solve().x.array)


def refuse_where(graph: NodeGraph, name: str, values: Any, bad: Any, rule: str) -> None:
    """Raise on every rank if `bad` holds at any node, naming the least such value and its place."""
    with collectively(graph.comm):
        if np.ndim(bad) == 0 and bad:
            raise InputError(f"{name} is {values:.6g}. {rule}")
        if np.ndim(bad) > 0 and bad[: graph.owned].any():
            nodes = np.flatnonzero(bad[: graph.owned])
            node = nodes[values[nodes].argmin()]
            where = place(graph.points[node], graph.space.mesh.geometry.dim)
            raise InputError(f"{name} is {values[node]:.6g} at {where}. {rule}")


def check_density(graph: NodeGraph, name: str, values: Any, *, signed: bool = False) -> None:
    """Refuse values that are not finite, or negative unless they may be `signed`."""
    refuse_where(graph, name, values, ~np.isfinite(values), "A density must be finite.")
    if not signed:
        refuse_where(graph, name, values, values < 0, "A density must be non-negative.")
