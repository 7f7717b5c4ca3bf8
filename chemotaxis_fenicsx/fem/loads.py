"""Load vectors (f(t), phi_i) of source terms, by quadrature."""

from collections.abc import Callable
from functools import partial
from typing import Any

import basix
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import meshtags
from numpy.typing import NDArray
from ufl import classes

from ..model.lookup import lookups_in
from ..model.pointwise import Pointwise, explicit, holds, uniform_value, varies_in_space
from .data import Watch
from .graph import NodeGraph
from .jit import compile_form
from .summed_loads import SummedLoad

_ONE = ufl.as_ufl(1.0)
_MOST_TERMS = 8


class Load:
    """A source, as a sum of terms a(t) g(x) where it has that form.

    The vector of each g is assembled again only when something in g has changed. A source
    that does not separate is one g that holds t. The caller sets `time`.
    """

    def __init__(
        self,
        part: Pointwise,
        time: fem.Constant,
        graph: NodeGraph,
        measure: Any = None,
        rows: Any = slice(None),
    ) -> None:
        mesh = graph.space.mesh
        self.name, self.expression = part.name, part.expression
        terms = _separate(graph.own(self.name, self.expression), time, {})
        if measure is None:
            # This rule has positive weights, so a non-negative source has a non-negative load.
            degree = 5 if mesh.topology.dim == 3 else 4
            points, weights = basix.make_quadrature(mesh.basix_cell(), degree)
            rule = {"quadrature_points": points, "quadrature_weights": weights}
            measure = ufl.dx(mesh, metadata={"quadrature_rule": "custom", **rule})
        self._factors = [explicit(factor) or partial(uniform_value, factor) for factor in terms]
        self._shapes = [(_assembler(g, measure, graph), Watch(g, graph)) for g in terms.values()]
        self._rows = rows
        self._vectors = np.zeros((len(terms), len(graph.mass[: graph.owned][rows])))

    def values(self) -> NDArray[np.float64]:
        """The entries of the owned nodes, or of those `rows` of them."""
        for vector, (assemble, watch) in zip(self._vectors, self._shapes, strict=True):
            if watch.changed():
                vector[:] = assemble()[self._rows]
        with np.errstate(all="ignore"):
            return np.array([factor() for factor in self._factors]) @ self._vectors


def lumped_facets(facets: Any, time: fem.Constant, graph: NodeGraph) -> tuple[Any, Any, Any]:
    """The measure of some facets, their nodes, and the area that falls to each owned one."""
    mesh = graph.space.mesh
    tags = meshtags(mesh, mesh.topology.dim - 1, facets.astype(np.int32), 1)
    ds = ufl.ds(1, domain=mesh, subdomain_data=tags, degree=4)
    areas = graph.extend(Load(Pointwise("", _ONE, ()), time, graph, ds).values())
    nodes = np.flatnonzero(areas > 1e-9 * graph.extend(graph.patch_maximum(areas)))
    return ds, nodes, areas[nodes[nodes < graph.owned]]


def _assembler(shape: classes.Expr, measure: Any, graph: NodeGraph) -> Callable[[], Any]:
    if graph.symmetry:
        shape = shape * graph.symmetry.weight(ufl.SpatialCoordinate(graph.space.mesh)[0])
    if lookups_in(shape):
        return SummedLoad(shape, measure, graph)
    form = compile_form(shape * ufl.TestFunction(graph.space) * measure)
    return partial(graph.nodes.assemble, form)


type _Terms = dict[classes.Expr, classes.Expr]


def _separate(node: classes.Expr, time: fem.Constant, known: dict[classes.Expr, _Terms]) -> _Terms:
    """Write `node` as a sum of key * value, with keys that are uniform in space."""
    if node in known:
        return known[node]
    if isinstance(node, classes.Zero):
        return {}
    if not varies_in_space(node):
        return {node: _ONE}
    if not holds(node, time):
        return {_ONE: node}
    terms: list[tuple[classes.Expr, classes.Expr]] = [(_ONE, node)]
    if isinstance(node, classes.Sum | classes.Product | classes.Division):
        left, right = (_separate(operand, time, known).items() for operand in node.ufl_operands)
        if isinstance(node, classes.Sum):
            terms = [*left, *right]
        elif isinstance(node, classes.Product):
            terms = [(a * b, g * h) for a, g in left for b, h in right]
        elif len(right) == 1:
            terms = [(a / b, g / h) for a, g in left for b, h in right]
    merged: _Terms = {}
    for factor, shape in terms:
        merged[factor] = merged[factor] + shape if factor in merged else shape
    merged = {a: g for a, g in merged.items() if not isinstance(g, classes.Zero)}
    known[node] = merged if len(merged) <= _MOST_TERMS else {_ONE: node}
    return known[node]
