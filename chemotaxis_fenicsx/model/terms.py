"""A model's coefficients as functions that can be evaluated and differentiated."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import ufl
from scipy.sparse import csgraph, csr_array
from ufl.algorithms import extract_coefficients
from ufl.classes import Expr

from ..errors import InputError
from .boundary import Exchange, Flux, Outflow, Value
from .field import Field, frozen
from .growth import Growth
from .nonlocal_term import Kernel, Nonlocal
from .pointwise import Pointwise, constants_of, placeholders, scalar_expression
from .written import Symbols, build, label_of


@dataclass(frozen=True)
class BoundaryTerm:
    """A condition: its class, and its data in the order of that class."""

    kind: type
    data: list[Pointwise]
    flux: Pointwise | None = None  # The whole inward flux, if the data hold fields.


@dataclass(frozen=True)
class Terms:
    """One field's equation. Other fields are known by their index."""

    name: str
    index: int
    signed: bool
    time_scale: Pointwise
    diffusion: list[Pointwise]  # One scalar, or the entries of a matrix, row by row.
    taxis: dict[int, Pointwise]
    velocity: list[Pointwise]  # Empty if there is none.
    boundary: dict[str, BoundaryTerm | None]
    reaction: Pointwise
    slopes: dict[int, Pointwise]  # The derivatives of the reaction that are not zero.
    linear: dict[int | None, Pointwise] | None  # The reaction's parts, if it is affine.
    source: Pointwise
    is_manufactured: bool  # Whether the source was made for a known solution.
    kernel: Kernel | None = None  # A nonlocal term has this and an `integrand`, and no other terms.
    integrand: Pointwise | None = None

    @cached_property
    def wall_fluxes(self) -> list[Pointwise]:
        """The inward fluxes that depend on the fields."""
        return [c.flux for c in self.boundary.values() if c and c.flux]

    @cached_property
    def drifts(self) -> dict[int, Pointwise]:
        return {other: chi for other, chi in self.taxis.items() if not chi.is_zero}

    @cached_property
    def moves(self) -> bool:
        return bool(self.drifts or self.velocity) or not all(
            entry.is_zero for entry in self.diffusion
        )

    @cached_property
    def only_reacts(self) -> bool:
        return not (self.moves or self.reaction.is_zero)

    @cached_property
    def is_closed(self) -> bool:
        """Whether nothing makes or takes the field."""
        return self.reaction.is_zero and self.source.is_zero and not any(self.boundary.values())

    @cached_property
    def rates(self) -> dict[int | None, Pointwise] | None:
        """The slopes and the offset of all that makes or takes the field inside, if affine."""
        return self.linear if self.source.is_zero else None

    @cached_property
    def needs(self) -> set[int]:
        """The unknowns that its equation holds."""
        parts = (*self.coefficients, *self.wall_fluxes)
        return {self.index, *self.drifts, *(n for part in parts for n in part.reads)}

    @cached_property
    def is_degenerate(self) -> bool:
        """Whether its time scale or its diffusion depends on the fields, so may be negative."""
        return self.time_scale.is_nonlinear or self.diffusion[0].is_nonlinear

    @cached_property
    def has_constant_matrix(self) -> bool:
        """Whether its derivative by itself depends on neither the fields nor any Constant."""
        timed = any(constants_of(datum) for part in self.coefficients for datum in part.data)
        natural = any(c and c.kind is not Value for c in self.boundary.values())
        moving = self.drifts or self.velocity or self.rate_varies or self.is_degenerate
        return not (moving or timed or natural)

    @cached_property
    def has_boundary_level(self) -> bool:
        """Whether a condition ties the level of the field, as a prescribed flux does not."""
        reacts = any(self.index in flux.reads for flux in self.wall_fluxes)
        return reacts or any(c and c.kind is not Flux for c in self.boundary.values())

    @cached_property
    def has_boundary_value(self) -> bool:
        """Whether it has a Dirichlet or a Robin condition."""
        return any(c and (c.flux or c.kind in (Value, Exchange)) for c in self.boundary.values())

    @cached_property
    def rate_varies(self) -> bool:
        """Whether the reaction depends on the field itself, and not at one constant rate."""
        slope = self.slopes.get(self.index)
        return slope is not None and (slope.is_nonlinear or any(map(constants_of, slope.data)))

    @cached_property
    def coefficients(self) -> list[Pointwise]:
        """What the user wrote that may depend on the fields."""
        local = [self.time_scale, *self.diffusion, *self.taxis.values(), self.reaction]
        return [*local, self.integrand] if self.integrand else local

    @cached_property
    def prescribed(self) -> list[Pointwise]:
        """The other data. Only those of a flux or an exchange may depend on the fields."""
        edges = (
            part for condition in self.boundary.values() if condition for part in condition.data
        )
        return [self.source, *self.velocity, *edges]

    @cached_property
    def derivatives(self) -> list[Pointwise]:
        return [part.derivative(n) for part in self.coefficients for n in part.reads]

    @cached_property
    def parts(self) -> list[Pointwise]:
        return [*self.coefficients, *self.slopes.values(), *(self.linear or {}).values()]

    @cached_property
    def in_cells(self) -> list[Pointwise]:
        """All that the weak form and its Jacobian evaluate within the domain."""
        return [*self.derivatives, *self.parts, self.source, *self.velocity]

    @cached_property
    def in_matrix(self) -> list[Pointwise]:
        """All that the matrix of a step takes from within the domain."""
        return [*self.coefficients, *(self.linear or {}).values(), *self.velocity]


class _Fixed(ufl.Constant):
    """A number that UFL does not see through."""

    is_fixed = True

    def __init__(self, domain: ufl.Mesh, value: float) -> None:
        super().__init__(domain)
        self.value = np.array(value, dtype=np.float64)


class Equations:
    """The `terms` of each field. Their unknowns are the fields, and then the slope.

    With a `growth` they are those on the given mesh, per unit of the current volume: a velocity, a
    matrix of diffusion and a boundary flux are divided by the stretch. The graph of the unknowns
    stretches the other gradients, and the time formula dilutes the fields.
    """

    def __init__(
        self, fields: Mapping[str, Any], domain: ufl.Mesh, time: Any, growth: Growth | None = None
    ) -> None:
        self.names, self.time, self.growth, self._domain = tuple(fields), time, growth, domain
        self.duration = 0.0  # From the start of the simulation to the end of the current run.
        self._factors = growth.factors(time) if growth else []
        self.slope_index = len(self.names)
        self._unknowns = placeholders(len(self.names) + 1, domain)
        symbols = dict(zip(self.names, self._unknowns, strict=False))
        self.symbols = Symbols(symbols, ufl.SpatialCoordinate(domain), time)
        self.terms = [self._terms(n, *item) for n, item in enumerate(fields.items())]

    def part(self, label: str, value: Any, symbols: Symbols | None = None) -> Pointwise:
        label = label_of(value, label)
        value = build(label, 0 if value is None else value, symbols or self.symbols)
        found = Pointwise(label, scalar_expression(label, value), self._unknowns)
        if self.growth:
            return found.like(self.growth.stretched(found.expression, self._domain, self._factors))
        return found

    def _over_stretch(self, parts: list[Pointwise], rank: int) -> list[Pointwise]:
        """The entries of a vector or a matrix, over the stretch along each of their axes."""
        axes = list(product(self._factors, repeat=rank))
        if len(axes) != len(parts):  # There is no growth, or the shape is refused later.
            return parts
        return [p.like(p.expression / math.prod(f)) for p, f in zip(parts, axes, strict=True)]

    def _entries(self, label: str, value: Any) -> Any:
        """A scalar part, or nested tuples of them for a vector or a matrix."""
        label = label_of(value, label)
        value = frozen(build(label, value, self.symbols))
        if isinstance(value, Expr) and value.ufl_shape:
            rest = (slice(None),) * (len(value.ufl_shape) - 1)
            value = tuple(value[(n, *rest)] for n in range(value.ufl_shape[0]))
        if isinstance(value, tuple):
            return tuple(self._entries(label, entry) for entry in value)
        return self.part(label, value)

    def _diffusion(self, name: str, value: Any) -> list[Pointwise]:
        label = label_of(value, f'The diffusion of "{name}"')
        rows = self._entries(label, value)
        if not isinstance(rows, tuple):
            return [rows]
        square = rows and all(isinstance(row, tuple) and len(row) == len(rows) for row in rows)
        parts = [entry for row in rows for entry in row] if square else []
        if not square or not all(isinstance(entry, Pointwise) for entry in parts):
            raise InputError(f"{label} must be a scalar, or a square matrix as a list of rows.")
        if len(parts) > 1 and any(entry.reads for entry in parts):
            raise InputError(f"{label} is a matrix, so it cannot depend on the fields.")
        return self._over_stretch(parts, 2) if parts[1:] else parts

    def _nonlocal(self, index: int, name: str, term: Nonlocal) -> Terms:
        given = self.symbols.fields[term.of] if isinstance(term.of, str) else term.of
        integrand = self.part(f'What "{name}" integrates', given)
        if index in integrand.reads:
            raise InputError(f'{integrand.name} cannot hold "{name}" itself.')
        label = getattr(term.kernel, "label", f'The kernel of "{name}"')
        kernel = Kernel(label, term.kernel, term.radius, term.average)
        idle = self._terms(index, name, Field(time_scale=0, signed=True))
        return replace(idle, kernel=kernel, integrand=integrand)

    def _terms(self, index: int, name: str, field: Field | Nonlocal) -> Terms:
        if isinstance(field, Nonlocal):
            return self._nonlocal(index, name, field)
        with_slope = replace(self.symbols, slope=self._unknowns[-1])
        reaction = self.part(f'The reaction of "{name}"', field.reaction)
        source = self.part(f'The source of "{name}"', field.source)
        linear = reaction.affine()
        slopes = {n: linear[n] if linear else reaction.derivative(n) for n in reaction.reads}
        terms = Terms(
            name=name,
            index=index,
            signed=field.signed,
            time_scale=self.part(f'The time_scale of "{name}"', field.time_scale),
            diffusion=self._diffusion(name, field.diffusion),
            taxis={
                self.names.index(b): self.part(f'The taxis of "{name}" along "{b}"', c, with_slope)
                for b, c in field.taxis.items()
            },
            velocity=self._velocity(name, field.velocity),
            boundary={part: self._condition(name, part, c) for part, c in field.boundary.items()},
            reaction=reaction,
            slopes={other: slope for other, slope in slopes.items() if not slope.is_zero},
            linear=linear,
            source=source,
            is_manufactured=hasattr(
                getattr(field.source, "original", field.source), "is_manufactured"
            ),
        )
        self._check(terms)
        return terms

    def _velocity(self, name: str, value: Any) -> list[Pointwise]:
        label = label_of(value, f'The velocity of "{name}"')
        parts = self._entries(label, value) if value is not None else ()
        parts = parts if isinstance(parts, tuple) else (parts,)
        if not all(isinstance(part, Pointwise) for part in parts):
            raise InputError(f"{label} must be a vector.")
        return self._over_stretch(list(parts), 1)

    def _condition(self, name: str, part: str, condition: Any) -> BoundaryTerm | None:
        if condition is None:
            return None
        given, kind = vars(condition).items(), type(condition)
        data = [self.part(f'The {key} of "{name}" on "{part}"', value) for key, value in given]
        if self.growth and kind in (Flux, Exchange):
            share = self.growth.area_over_volume(self._domain, self._factors)
            data[0] = data[0].like(share * data[0].expression)
        if kind is Value or not any(datum.reads for datum in data):
            return BoundaryTerm(kind, data)
        flux = data[0].expression
        if kind is Exchange:
            flux *= data[1].expression - self.symbols.fields[name]
        label = data[0].name if kind is Flux else f'The exchange of "{name}" on "{part}"'
        return BoundaryTerm(kind, data, Pointwise(label, flux, self._unknowns))

    def with_fields_at(self, part: Pointwise, values: Sequence[float]) -> Expr:
        """A part in which each field has one value."""
        # As Constants, since UFL raises an error where it folds numbers that have no result.
        numbers = {self._unknowns[n]: _Fixed(self._domain, values[n]) for n in part.reads}
        return ufl.replace(part.expression, numbers) if numbers else part.expression

    def _check(self, terms: Terms) -> None:
        values = (c.data[0] for c in terms.boundary.values() if c and c.kind is Value)
        for part in (part for part in (terms.source, *terms.velocity, *values) if part.reads):
            advice = " Put this term in the reaction." if part is terms.source else ""
            raise InputError(
                f'{part.name} depends on "{self.names[part.reads[0]]}", but it can only be a '
                f"function of x and t.{advice}"
            )
        for name, condition in terms.boundary.items():
            where = f'"{terms.name}" has a condition on "{name}", but it'
            if condition and not terms.moves:
                raise InputError(f"{where} cannot move: it has no diffusion, taxis or velocity.")
            if condition and condition.kind is Outflow and not terms.velocity:
                raise InputError(f"{where} has no velocity for an outflow. Try an exchange.")

    def given(self) -> list[Expr]:
        """Each part of the equations that holds no field."""
        parts = (part for terms in self.terms for part in (*terms.coefficients, *terms.prescribed))
        return [datum for part in parts for datum in part.data]

    def handles(self, expression: Expr) -> list[Any]:
        """The Constants and Functions in an expression that the user may change between steps."""
        leaves = [*constants_of(expression), *extract_coefficients(expression)]
        return [leaf for leaf in leaves if leaf is not self.time and not hasattr(leaf, "is_fixed")]

    @cached_property
    def cycles(self) -> list[list[int]]:
        """The sets of fields that depend on each other by reactions alone, or by taxis alone."""
        linked: list[list[int]] = [[] for _ in self.terms]
        for needs in ([[*t.slopes] for t in self.terms], [[*t.drifts] for t in self.terms]):
            for group in _components(needs):
                for index in group:
                    linked[index] += group
        follows_itself = [t.index for t in self.terms if t.index in t.drifts]
        return [group for group in _components(linked) if group[1:] or group[0] in follows_itself]

    @cached_property
    def field_order(self) -> list[int]:
        """Each field after those that it needs. In a loop, those that are followed come first."""
        needs = [sorted(terms.needs - {self.slope_index}) for terms in self.terms]
        groups, order = _components(needs), list[int]()
        while groups:
            ready = next(g for g in groups if all({*needs[n]} <= {*order, *g} for n in g))
            groups.remove(ready)
            order += sorted(
                ready, key=lambda n: (not self.terms[n].kernel, bool(self.terms[n].taxis))
            )
        return order


def _components(needs: list[list[int]]) -> list[list[int]]:
    """The strongly connected components of a directed graph."""
    size = range(len(needs))
    matrix = csr_array([[float(n in row) for n in size] for row in needs])
    count, labels = csgraph.connected_components(matrix, connection="strong")
    return sorted([n for n in size if labels[n] == label] for label in range(count))
