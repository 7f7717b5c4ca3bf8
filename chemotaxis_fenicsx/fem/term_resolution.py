"""Gives a notice for each term or boundary datum with features that the mesh does not resolve."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import basix.ufl
import numpy as np
import ufl
from dolfinx.mesh import Mesh
from ufl import classes
from ufl.corealg.traversal import unique_post_traversal

from ..meshes.parts import Parts
from ..model.boundary import Exchange, Flux
from ..model.lookup import lookups_in
from ..model.pointwise import Pointwise, varies_in_space
from ..model.program import Unsupported
from ..model.terms import Equations, Terms
from ..notices import Notices
from ..settings import Settings
from .cells import place
from .data import INSIDE, Watch
from .elements import as_weights, quadrature
from .features import (
    CONDUCTANCE,
    RESISTANCE,
    SUPPLY,
    VALUE,
    WALL,
    Feature,
    Quantity,
    Rule,
    unresolved_feature,
)
from .sampling import Sampler, Simplices, inset
from .unknowns import Unknowns


@dataclass(frozen=True)
class _Term:
    """A part of a field's equation, which acts in the cells or on the named `boundary`."""

    part: Pointwise
    field: Terms
    at_nodes: bool  # Whether it is interpolated. If not, it is integrated by quadrature.
    quantities: tuple[Quantity, ...] = (VALUE,)
    boundary: str | None = None


def _terms(field: Terms, is_lumped: bool) -> Iterator[_Term]:
    for part in (field.time_scale, field.reaction):
        yield _Term(part, field, is_lumped)
    diagonal = field.diffusion[:: round(len(field.diffusion) ** 0.5) + 1]
    for part in (*field.diffusion, *field.taxis.values()):
        barriers = (RESISTANCE, WALL) if part in diagonal else ()
        yield _Term(part, field, is_lumped, (*barriers, CONDUCTANCE))
    for part in field.velocity:
        yield _Term(part, field, False)
    if not field.is_manufactured:
        yield _Term(field.source, field, False, (SUPPLY,))
    for name, condition in field.boundary.items():
        if condition and condition.kind is Flux:
            yield _Term(condition.data[0], field, False, (SUPPLY,), name)
        elif condition and condition.kind is Exchange:
            yield _Term(condition.data[0], field, False, boundary=name)
            yield _Term(condition.data[1], field, is_lumped, boundary=name)
        elif condition and condition.data:
            yield _Term(condition.data[0], field, True, boundary=name)


def _profiles(expression: classes.Expr, time: Any) -> list[classes.Expr]:
    """The largest parts that hold x, but neither t nor a field. A divisor gives its reciprocal.

    They show a feature that other values of the fields, or a later time, would bring out.
    """
    changing, found = set[classes.Expr](), []
    for node in unique_post_traversal(expression):
        operands = node.ufl_operands
        if node is time or type(node) is classes.Coefficient or changing.intersection(operands):
            changing.add(node)
            for part in (p for p in operands if p not in changing and varies_in_space(p)):
                if isinstance(part, classes.Condition):
                    found.append(ufl.conditional(part, 1.0, 0.0))
                elif not part.ufl_shape and not isinstance(part, classes.Indexed):
                    divides = isinstance(node, classes.Division) and part is operands[1]
                    found.append(1 / part if divides else part)
    return list(dict.fromkeys(found))


def _rule(dimension: int, degree: int, at_nodes: bool, by_cell: bool) -> Rule:
    """The integral of the interpolant, or quadrature as exact as the weak form needs."""
    points, weights = quadrature(dimension, max(2 * degree, 3 * degree - 2, 4))
    if not at_nodes:
        return Rule(points, weights)
    cell = ("interval", "triangle", "tetrahedron")[dimension - 1]
    element = basix.ufl.element("Lagrange", cell, degree).basix_element
    means = weights @ element.tabulate(0, points[:, 1:].copy())[0, :, :, 0]
    nodes = inset(as_weights(element.points), INSIDE)  # A jump along a facet is in neither side.
    return Rule(np.vstack([nodes, nodes.mean(axis=0)]) if by_cell else nodes, means)


class TermResolution:
    """Looks at a term when it or the mesh changes for the first, second, fourth, ... time."""

    def __init__(
        self, model: Equations, mesh: Mesh, parts: Parts, settings: Settings, notices: Notices
    ) -> None:
        self._time, self._mesh, self._parts = model.time, mesh, parts
        self._settings, self._notices = settings, notices
        self._terms = [
            term
            for field in model.terms
            for term in _terms(field, not settings.is_positive_galerkin)
            if any(map(varies_in_space, term.part.data))
            and (term.boundary is None or mesh.topology.dim > 1)
        ]
        self.forget()

    def forget(self) -> None:
        self._graph: Unknowns | None = None
        self._watches: list[Watch] = []

    def review(self, graph: Unknowns) -> None:
        """Look at the terms as they are now, on the current mesh. It is collective."""
        if graph is not self._graph:
            data = (graph.own(t.part.name, sum(t.part.data)) for t in self._terms)
            self._graph, self._watches = graph, [Watch(datum, graph) for datum in data]
        for number, (term, watch) in enumerate(zip(self._terms, self._watches, strict=True)):
            topic = f"resolution of {term.part.name}"
            is_new = topic not in self._notices and watch.changed()
            is_due = is_new and self._notices.look(f"term {number}").bit_count() == 1
            if is_due and (message := self._examine(term, graph)):
                self._notices.add(topic, message)

    def _examine(self, term: _Term, graph: Unknowns) -> str | None:
        whole = term.part.expression
        views = [
            (whole, term.quantities),
            *((p, term.quantities[-1:]) for p in _profiles(whole, self._time)),
        ]
        where = None
        for expression, quantities in views:
            try:
                function = Sampler(expression, graph)
            except Unsupported:
                continue
            if not function.varies_in_cells:
                continue
            where = where or self._simplices(term, graph)
            by_cell = function.switches and term.boundary is None
            rule = _rule(where.dimension, self._settings.degree, term.at_nodes, by_cell)
            if feature := unresolved_feature(function, where, rule, quantities):
                return self._message(term, feature, expression is whole and not term.part.reads)
        return None

    def _simplices(self, term: _Term, graph: Unknowns) -> Simplices:
        if term.boundary is None:
            return Simplices(graph)
        mesh = graph.space.mesh
        parts = self._parts if mesh is self._mesh else graph.parts()
        return Simplices(graph, parts.divide(term.field.boundary)[term.boundary])

    def _message(self, term: _Term, feature: Feature, is_whole: bool) -> str:
        """It gives the integrals if they differ, and are those of the whole term."""
        data = [k.name for k in lookups_in(term.part.expression) if varies_in_space(k)]
        subject = f"{term.part.name} reads {data[0]}, and" if data else term.part.name
        figures = ""
        if is_whole and not np.isclose(feature.on_mesh, feature.sampled, rtol=SUPPLY.net, atol=0):
            figures = (
                f": {feature.quantity.name} is {feature.on_mesh:.3g} on this mesh, but finer "
                f"sampling gives {feature.sampled:.3g}"
            )
        remedy = "Refine the mesh there"
        if self._settings.adapt:
            remedy = "Refine the given mesh there, since adapt follows only the fields"
        return (
            f"{subject} has features that are narrower than the cells, or edges that cut through "
            f"them, as near {place(feature.point, self._mesh.geometry.dim)}{figures}. {remedy}. "
            "Or widen the feature, or put the faces of cells along its edges."
        )
