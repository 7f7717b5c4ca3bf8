"""What a model states: for each field an equation, and what holds at the boundary."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import batched, product
from typing import Any

import ufl
from ufl.corealg.traversal import traverse_unique_terminals

from ...errors import InputError
from ..boundary import Exchange, Flux, Value
from ..event import Event
from ..field import Field
from ..pointwise import Pointwise, no_mesh, placeholders, scalar_operations
from ..terms import BoundaryTerm, Equations, Terms
from . import tree
from .reading import Reader
from .tree import ZERO, Node

type Line = tuple[str | Node, ...]  # Words and mathematics.

_TIME = tree.name("t", tree.PLACE - 0.1)
_CARRIER = tree.name("v_growth", tree.FUNCTION)
_BODIES = {
    "polar": "the equations hold in a disk, and x is the radius.",
    "spherical": "the equations hold in a ball, and x is the radius.",
    "axial": "the equations hold in the body that the mesh sweeps out about the y axis.",
}
_SIDES = {"x": ("left", "right"), "y": ("bottom", "top"), "z": ("back", "front")}


@dataclass(frozen=True)
class Statement:
    line: Line
    remarks: tuple[Line, ...] = ()


@dataclass(frozen=True)
class Outline:
    """What is known of the boundary: its periodic axes, and the axes of the mesh if it is a box.

    The rest is what a `Simulation` adds to its model.
    """

    periodic: Collection[str] = ()
    box: Collection[str] = ()
    symmetry: str | None = None
    growth: Any = None
    events: Sequence[Event] = ()

    def is_covered_by(self, parts: Collection[str]) -> bool:
        sides = {side for axis in self.box if axis not in self.periodic for side in _SIDES[axis]}
        return bool(self.box) and sides <= {*parts}


class _Symbolic(Equations):
    """Equations whose time has no value."""

    def __init__(self, fields: Mapping[str, Field], domain: ufl.Mesh) -> None:
        super().__init__(fields, domain, ufl.Constant(domain))
        self.slope = self._unknowns[self.slope_index]
        self.leaves = {leaf for datum in self.given() for leaf in traverse_unique_terminals(datum)}


def statements(
    fields: Mapping[str, Field], domain: ufl.Mesh | None = None, outline: Outline | None = None
) -> list[Statement]:
    """Without a `domain`, the number of coordinates is the one that the coefficients imply."""
    outline = outline or Outline()
    try:
        options = [_Symbolic(fields, domain)] if domain is not None else _readings(fields)
    except InputError as error:
        return [Statement((f"This model cannot be solved. {error}",))]
    first, *others = (_Writer(equations, outline).statements() for equations in options)
    if any(other != first for other in others):
        dimension = len(options[0].symbols.x)
        first.append(Statement((f"This is the form for a mesh of dimension {dimension}.",)))
    return first


def _readings(fields: Mapping[str, Field]) -> list[_Symbolic]:
    """The equations in each dimension in which they make sense, the likeliest first."""
    found, errors = [], []
    for dimension in (2, 1, 3):
        try:
            found.append(_Symbolic(fields, no_mesh(dimension)))
        except (ValueError, RecursionError) as error:  # UFL refuses shapes by ValueError.
            errors.append(error)
    if not found:
        raise InputError(str(errors[-1]))
    return [equations for equations in found if _fits(equations)] or found


def _fits(equations: _Symbolic) -> bool:
    """Whether the vectors, the matrices and the meshes of the data all have the dimension of x."""
    sizes = {mesh.geometric_dimension for leaf in equations.leaves for mesh in leaf.ufl_domains()}
    for terms in equations.terms:
        sizes |= {len(terms.velocity)} - {0}
        sizes |= {math.isqrt(len(terms.diffusion))} - {1}
    return sizes <= {len(equations.symbols.x)}


def _equal(left: Node, right: Node) -> Node:
    return Node("equation", (left, right))


def _grad(field: Node) -> Node:
    return Node("grad", (field,))


class _Writer:
    def __init__(self, equations: _Symbolic, outline: Outline) -> None:
        self._equations, self._outline = equations, outline
        self._fields = [tree.name(name, tree.FIELD + n) for n, name in enumerate(equations.names)]
        symbols = dict(zip(equations.symbols.fields.values(), self._fields, strict=True))
        functions = (leaf for leaf in equations.leaves if isinstance(leaf, ufl.Coefficient))
        self._reader = Reader(symbols | {equations.time: _TIME}, functions)

    def statements(self) -> list[Statement]:
        found = [
            self._nonlocal(terms)
            if terms.kernel
            else Statement((self._equation(terms),), (*self._boundary(terms), *self._level(terms)))
            for terms in self._equations.terms
        ]
        found += [*self._domain(), *map(self._event, self._outline.events)]
        if named := self._reader.abbreviations.items():
            found.append(Statement(("where",), tuple((_equal(w, part),) for part, w in named)))
        return found

    def _read(self, part: Pointwise) -> Node:
        return self._reader(part.expression)

    def _function(self, given: Any, variable: Node, name: str) -> Node:
        """A number, or a function of one variable. One that takes no UFL is shown by its name."""
        (symbol,) = placeholders(1)
        try:
            found = scalar_operations(ufl.as_ufl(given(symbol) if callable(given) else given))
        except Exception:
            return Node("call", (variable,), name)
        return self._reader(found, {symbol: variable})

    def _nonlocal(self, terms: Terms) -> Statement:
        kernel, integrand = terms.kernel, terms.integrand
        assert kernel is not None and integrand is not None
        field, r = self._fields[terms.index], tree.name("r", tree.PLACE)
        kind = " is the mean of " if kernel.average else " is the integral of "
        if kernel.is_uniform:
            factor = tree.number(1 if kernel.average else kernel.profile)
            return Statement(
                (field, kind, tree.product(factor, self._read(integrand)), " over the domain")
            )
        where: Line = (" over the domain",)
        if kernel.radius is not None:
            where = (" within ", tree.relation("<=", r, tree.number(kernel.radius)))
        weight = self._function(kernel.profile, r, "K")
        remark = ("with the weight ", weight, " at the distance ", r)
        return Statement((field, kind, self._read(integrand), *where), (remark,))

    def _domain(self) -> Iterator[Statement]:
        outline = self._outline
        if outline.symmetry:
            yield Statement((f"The symmetry is {outline.symmetry}: {_BODIES[outline.symmetry]}",))
        if (growth := outline.growth) is not None:
            given = growth if isinstance(growth, list) else [growth]
            factors = tuple(self._function(entry, _TIME, "L") for entry in given)
            stretch = Node("vector", factors) if factors[1:] else factors[0]
            yield Statement(
                ("The domain is stretched about the origin by ", stretch),
                (("it carries each field along with its velocity ", _CARRIER),),
            )

    def _event(self, event: Event) -> Statement:
        when: Line = (f"Each time that {getattr(event.when, 'text', 'its condition')} turns true:",)
        if event.every is not None:
            when = ("After each period of ", tree.number(event.every), ":")
        elif event.at is not None:
            when = (f"At t = {', '.join(f'{time:g}' for time in event.at)}:",)
        parts = ((name, self._equations.part(name, value)) for name, value in event.set.items())
        own = dict(zip(self._equations.names, self._fields, strict=True))
        return Statement(when, tuple((own[n], " becomes ", self._read(part)) for n, part in parts))

    def _equation(self, terms: Terms) -> Node:
        rate = Node("derivative", (self._fields[terms.index], _TIME))
        if self._outline.growth is not None:
            carried = tree.product(self._fields[terms.index], _CARRIER)
            rate = tree.in_turn(rate, Node("div", (carried,)))
        left = tree.product(self._read(terms.time_scale), rate)
        flux = self._flux(terms)
        if flux.is_negative:
            transport = tree.negative(Node("div", (tree.negative(flux),)))
        else:
            transport = ZERO if flux == ZERO else Node("div", (flux,))
        right = tree.in_turn(transport, self._read(terms.reaction), self._read(terms.source))
        return _equal(left, right)

    def _flux(self, terms: Terms) -> Node:
        """D grad a - a sum_b chi_b grad b - a v."""
        field = self._fields[terms.index]
        drifts = []
        for other, chi in terms.taxis.items():
            rise = _grad(self._fields[other])
            slope = {self._equations.slope: Node("call", (rise,), "abs")}
            drifts.append(tree.product(self._reader(chi.expression, slope), rise))
        drifts.append(self._tensor(terms.velocity, rank=1))
        spread = tree.product(self._tensor(terms.diffusion, rank=2), _grad(field))
        return tree.in_turn(spread, *(tree.negative(tree.product(field, v)) for v in drifts))

    def _tensor(self, parts: list[Pointwise], rank: int) -> Node:
        entries = tuple(map(self._read, parts))
        if all(entry == ZERO for entry in entries):
            return ZERO
        if len(entries) == 1:
            return entries[0]
        size = math.isqrt(len(entries)) if rank == 2 else len(entries)
        indices = product(range(size), repeat=rank)
        if entries == tuple(Node("entry", entries[0].parts, index) for index in indices):
            return tree.name(entries[0].parts[0].value, tree.FUNCTION)
        if rank == 1:
            return Node("vector", entries)
        return Node("matrix", tuple(Node("vector", row) for row in batched(entries, size)))

    def _boundary(self, terms: Terms) -> Iterator[Line]:
        if not terms.moves:
            return
        if axes := self._outline.periodic:
            yield (f"periodic in {' and '.join(axes)}",)
        named = {part: condition for part, condition in terms.boundary.items() if part != "all"}
        for part, condition in named.items():
            yield (f"on {part}: ", *self._condition(terms, condition))
        if not self._outline.is_covered_by(named):
            rest = "elsewhere: " if named or axes else "on the boundary: "
            yield (rest, *self._condition(terms, terms.boundary.get("all")))

    def _condition(self, terms: Terms, condition: BoundaryTerm | None) -> Line:
        if condition is None:
            return ("no flux",)
        field, data = self._fields[terms.index], [*map(self._read, condition.data)]
        if condition.kind is Value:
            return (_equal(field, data[0]),)
        if condition.kind is Flux:
            return ("the inward flux is ", data[0])
        if condition.kind is Exchange:
            excess = tree.in_turn(data[1], tree.negative(field))
            return ("the inward flux is ", tree.product(data[0], excess))
        return ("outflow with the velocity",)

    def _level(self, terms: Terms) -> Iterator[Line]:
        if terms.has_boundary_level or not (terms.signed and terms.time_scale.is_zero):
            return
        if terms.index not in terms.slopes or self._read(terms.slopes[terms.index]) == ZERO:
            words = " has mean zero, and the mean of its supply is removed"
            yield (self._fields[terms.index], words)
