"""Load vectors (f(t), phi_i) of source terms, by quadrature."""

from typing import Any

import basix
import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import NDArray
from ufl import classes
from ufl.algorithms import expand_derivatives, expand_indices
from ufl.corealg.traversal import traverse_unique_terminals

from ..model.chemotaxis import is_function
from ..model.pointwise import call, constants_of, scalar_expression, uniform_value, varies_in_space
from .graph import NodeGraph
from .jit import compile_form
from .nodal import Watch, assemble_owned, check_domain, quadrature

_ONE = ufl.as_ufl(1.0)
_MOST_TERMS = 8


class Load:
    """A source, as a sum of terms a(t) g(x) where it has that form.

    The vector of each g is assembled again only when something in g has changed. A source
    that does not separate is one g that holds t.
    """

    def __init__(self, name: str, source: Any, graph: NodeGraph) -> None:
        mesh = graph.space.mesh
        self.time = fem.Constant(mesh, 0.0)
        if is_function(source):
            expression = call(name, source, ufl.SpatialCoordinate(mesh), self.time)
        else:
            expression = scalar_expression(name, source)
        if varies_in_space(expression):
            check_domain(name, expression, graph.space)

        self.expression = expression
        self.varies_in_time = any(constant is self.time for constant in constants_of(expression))

        # This rule has positive weights, so a non-negative source has a non-negative load.
        degree = 5 if mesh.topology.dim == 3 else 4
        measure = quadrature(*basix.make_quadrature(mesh.basix_cell(), degree))
        test = ufl.TestFunction(graph.space)
        terms = _separate(expand_indices(expand_derivatives(expression)), self.time)
        self._factors = [(factor, constants_of(factor)) for factor in terms]
        self._shapes = [(compile_form(g * test * measure), Watch(g, graph)) for g in terms.values()]
        self._vectors = np.zeros((len(terms), graph.owned))

    def at(self, time: float) -> NDArray[np.float64]:
        """The entries of the owned nodes."""
        self.time.value = time
        for vector, (form, watch) in zip(self._vectors, self._shapes, strict=True):
            if watch.changed():
                vector[:] = assemble_owned(form)
        with np.errstate(all="ignore"):
            return np.array([uniform_value(*factor) for factor in self._factors]) @ self._vectors


def _separate(node: classes.Expr, time: fem.Constant) -> dict[classes.Expr, classes.Expr]:
    """Write `node` as a sum of key * value, with keys that are uniform in space."""
    if isinstance(node, classes.Zero):
        return {}
    if not any(leaf is time for leaf in traverse_unique_terminals(node)):
        return {_ONE: node}
    if not varies_in_space(node):
        return {node: _ONE}
    terms: list[tuple[classes.Expr, classes.Expr]] = [(_ONE, node)]
    if isinstance(node, classes.Sum | classes.Product | classes.Division):
        left, right = (_separate(operand, time).items() for operand in node.ufl_operands)
        if isinstance(node, classes.Sum):
            terms = [*left, *right]
        elif isinstance(node, classes.Product):
            terms = [(a * b, g * h) for a, g in left for b, h in right]
        elif len(right) == 1:
            terms = [(a / b, g / h) for a, g in left for b, h in right]
    merged: dict[classes.Expr, classes.Expr] = {}
    for factor, shape in terms:
        merged[factor] = merged[factor] + shape if factor in merged else shape
    merged = {a: g for a, g in merged.items() if not isinstance(g, classes.Zero)}
    return merged if len(merged) <= _MOST_TERMS else {_ONE: node}
