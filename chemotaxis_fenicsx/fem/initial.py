"""The initial state, from the user's data."""

from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import NDArray
from ufl.classes import Expr

from ..errors import InputError
from ..model.general import Start
from ..model.pointwise import (
    explicit,
    scalar_expression,
    varies_in_space,
)
from ..model.terms import Terms
from ..notices import Notices
from ..parallel import collectively, on_any
from ..settings import Settings
from .data import Watch, is_continuous
from .dofs import CellGraph
from .elements import node_weights
from .evaluation import with_data_interpolated
from .graph import NodeGraph
from .jit import compile_form
from .nodal import check_density
from .nodal_data import Datum
from .points import Points
from .resolution import sampled_integral
from .unknowns import Unknowns

type InitialData = float | Callable[[NDArray[np.float64]], Any] | Expr


def initial_state(
    starts: dict[str, Start],
    fields: list[Terms],
    graph: Unknowns,
    settings: Settings,
    notices: Notices,
) -> NDArray[np.float64]:
    """A row for each field. That of an elliptic field is only a first guess."""
    if graph.periodic and settings.initial_projection == "ritz":
        raise InputError('initial_projection="ritz" is not periodic. Use "interpolate".')
    rows = []
    for start, terms in zip(starts.values(), fields, strict=True):
        label, data = start.label, start.data
        if data is None and not terms.time_scale.is_zero:
            raise InputError(f"{label} is missing. Only a field with time scale 0 needs none.")
        data = 0.0 if data is None else data
        rows.append(initial_values(label, data, graph))
        check_density(graph, label, rows[-1], signed=start.any_sign or terms.signed)
        if settings.initial_projection == "ritz":
            negative = on_any(graph.comm, rows[-1].min(initial=0) < 0)
            rows[-1] = ritz_projection(label, data, graph)
            signed = settings.scheme == "galerkin" or terms.signed or negative
            check_density(graph, f"The Ritz projection of {label}", rows[-1], signed=signed)
        elif settings.initial_projection == "interpolate":
            check_resolved(label, data, rows[-1], graph, notices)
    return np.array(rows)


def check_resolved(
    label: str, data: Any, values: NDArray[np.float64], graph: Unknowns, notices: Notices
) -> None:
    """A user's Python function may draw random numbers, so only a formula is sampled again."""
    formula = explicit(data) if isinstance(data, Expr) and varies_in_space(data) else None
    if formula is None:
        return
    found, (_, sampled) = graph.integral(abs(values)), sampled_integral(formula, graph)
    if not sampled / 2 <= found <= 2 * sampled:
        notices.add(
            f"resolution of {label}",
            f"{label} has features that are narrower than the cells: its integral is {found:.3g} "
            f"on this mesh, but finer sampling gives {sampled:.3g}. Refine the mesh there, or "
            "set adapt.",
        )


def initial_values(name: str, data: InitialData, graph: Unknowns) -> NDArray[np.float64]:
    """The nodal interpolant of initial data."""
    if isinstance(data, Expr):
        if isinstance(graph, CellGraph):
            return _interpolant(name, scalar_expression(name, data), graph)
        assert isinstance(graph, NodeGraph)
        values = Datum(name, scalar_expression(name, data), graph, switches=False).values()
        values = graph.mean_at_nodes(values) if np.ndim(values) == 2 else values
        return np.broadcast_to(values, graph.size).copy()
    with collectively(graph.comm):
        values = _sample(name, data, graph.points[: graph.owned])
    return graph.extend(values)


def _interpolant(name: str, data: Expr, graph: CellGraph) -> NDArray[np.float64]:
    data = graph.own(name, data)
    if formula := explicit(data):
        return np.broadcast_to(formula(graph.points.T), graph.size).copy()
    Watch(data, graph).changed()  # This brings the ghosts of its Functions up to date.
    return graph.mean_at_nodes(Points.in_cells(graph, node_weights(graph.space)).reader(data)())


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


def ritz_projection(name: str, data: InitialData, graph: Unknowns) -> NDArray[np.float64]:
    """The function nearest to the data in the H1 norm."""
    from dolfinx.fem.petsc import LinearProblem

    if isinstance(data, Real) or (isinstance(data, Expr) and not varies_in_space(data)):
        return initial_values(name, data, graph)
    if not isinstance(data, Expr):
        smooth = fem.Function(fem.functionspace(graph.space.mesh, ("Lagrange", 4)))
        with collectively(graph.comm):
            smooth.interpolate(lambda x: _sample(name, data, x.T))
        return ritz_projection(name, smooth, graph)
    data = graph.own(name, data)
    # Quadrature would miss the gradient of an edge in a picture, but not that of an interpolant.
    family = "Lagrange" if is_continuous(data) else "DG"
    data = with_data_interpolated(data, graph.space.mesh, (family, 4))
    u, v = ufl.TrialFunction(graph.space), ufl.TestFunction(graph.space)
    measure = ufl.dx(degree=4 + 2 * graph.space.ufl_element().degree)
    weight = graph.symmetry.weight(ufl.SpatialCoordinate(graph.space.mesh)[0])
    problem = LinearProblem(
        compile_form(weight * (u * v + ufl.dot(ufl.grad(u), ufl.grad(v))) * ufl.dx),
        compile_form(weight * (data * v + ufl.dot(ufl.grad(data), ufl.grad(v))) * measure),
        u=fem.Function(graph.space),
        petsc_options_prefix="chemotaxis_ritz_",
    )
    # Set on the solver, since `petsc_options` would leave entries in PETSc's global database.
    problem.solver.setType("cg")
    problem.solver.getPC().setType("gamg" if graph.global_size > 20_000 else "jacobi")
    problem.solver.setTolerances(rtol=1e-13, max_it=100_000)
    problem.solver.setErrorIfNotConverged(True)
    return graph.extend(graph.nodes.take(problem.solve().x.array))
