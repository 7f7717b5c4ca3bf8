"""The Dirichlet, Neumann and Robin conditions of one field, and what crosses each part."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..fem.unknowns import Unknowns
from ..meshes.parts import Facets, Parts, precedence
from ..model.boundary import Flux, Value
from ..model.terms import BoundaryTerm, Terms
from ..parallel import largest, total
from ..settings import StepFailure
from .reacting_wall import ReactingWall

type Array = NDArray[np.float64]


class BoundaryPart(Protocol):
    """The field is `level` at `nodes`, or the inward flux is supply - rate * field.

    `supply` and `rate` are by point of the part's quadrature, and hold its weights.
    """

    kind: type
    nodes: Any
    places: Any  # The coordinates of its points on this rank, in rows.
    level: Any
    supply: Any
    rate: Any
    wall: ReactingWall | None  # If its data hold fields.

    def react(self, state: Array, rule: int) -> None:
        """Set the supply and the rate of a `wall` for this state."""

    def read(self) -> bool:
        """Take up new data, refuse any that make no sense, and say whether there were some."""

    def values(self, w: Array) -> Array:
        """A field at the points."""


class BoundaryConditions[Part: BoundaryPart]:
    """`fixed` has the Dirichlet nodes: first the `owned` ones, and then ghosts."""

    def __init__(
        self,
        terms: Terms,
        named: Parts,
        graph: Unknowns,
        part: Callable[[BoundaryTerm, Facets], Part],
    ) -> None:
        self._graph, self._signed = graph, terms.signed
        try:
            facets = named.divide(terms.boundary) if terms.boundary else {}
        except InputError as error:
            raise InputError(f'The boundary of "{terms.name}": {error}') from None
        self.parts = {name: part(c, facets[name]) for name, c in terms.boundary.items() if c}
        self.natural = [part for part in self.parts.values() if part.kind is not Value]
        self.walls = [part.wall for part in self.natural if part.wall]
        names = [name for name in precedence(self.parts) if self.parts[name].kind is Value]
        self.dirichlet, setter = [self.parts[name] for name in names], np.full(graph.size, -1)
        for name in names:
            setter[self.parts[name].nodes] = [*self.parts].index(name)
        self.fixed = np.flatnonzero(setter >= 0)
        self.owned = self.fixed[self.fixed < graph.owned]
        self._part_of = setter[self.owned]
        self.lowest = self.highest = 0.0  # Of the values and the outside levels.
        # Whether a flux takes from an empty field, and whether one adds to the field.
        self.takes = self.feeds = self._takes = self._feeds = False
        self.draining: list[str] = []  # The names of the walls that take from an empty field.
        self.version = 0  # Counts the changes of the rates, which are in the matrix.

    def read(self, w: Array | None = None) -> None:
        """Take up the time and the user's data. `w` tells what is round-off for this field."""
        comm, rates = self._graph.comm, [part.rate.copy() for part in self.natural]
        if not (sum(part.read() for part in self.parts.values()) or self.lowest):
            return
        parts = [part for part in self.parts.values() if not part.wall]
        levels = np.concatenate([[0.0], *(np.ravel(part.level) for part in parts)])
        fluxes = np.concatenate([[0.0], *(p.supply.ravel() for p in parts if p.kind is Flux)])
        moved = not all(map(np.array_equal, rates, (part.rate for part in self.natural)))
        extremes = [-levels.min(), levels.max(), -fluxes.min(), fluxes.max(), moved]
        below, self.highest, takes, feeds, moved = largest(comm, extremes)
        self.lowest, self.takes, self.feeds = -below, takes > 0, feeds > 0
        self._takes, self._feeds = self.takes, self.feeds
        self.version += int(moved)
        if below > 0 and not self._signed and w is not None:
            # A formula such as sin(2 pi x) misses its zeros by round-off.
            (size,) = largest(comm, [w.max(initial=self.highest)])
            if below <= 1e-14 * size:
                self.lowest = 0.0
                for part in (part for part in parts if part.kind is not Flux):
                    part.level, part.supply = np.maximum(part.level, 0), np.maximum(part.supply, 0)

    def react(self, state: Array, rule: int) -> None:
        """Take up the fields at the walls that react. It is collective."""
        if not self.walls:
            return
        for part in (part for part in self.natural if part.wall):
            part.react(state, rule)
        flags = largest(self._graph.comm, [[w.takes, w.feeds, w.is_broken] for w in self.walls]) > 0
        if flags[:, 2].any():
            raise StepFailure(f"{self.walls[flags[:, 2].argmax()].name} is not finite")
        self.draining = [wall.name for wall, row in zip(self.walls, flags, strict=True) if row[0]]
        self.takes = self._takes or bool(self.draining)
        self.feeds = self._feeds or bool(flags[:, 1].any())

    def impose(self, w: Array) -> None:
        for part in self.dirichlet:
            w[part.nodes] = part.level

    def fluxes(self, w: Array, share: Array, residual: Array | None) -> Array:
        """This rank's inflow through each part, and how it varies as `share` is added to `w`.

        At a Dirichlet node, the `residual` in unit time of the row that it replaces has come in.
        """
        found = np.zeros((2, len(self.parts)))
        for n, part in enumerate(self.parts.values()):
            if part.kind is not Value:
                losses = [(part.rate * part.values(row)).sum() for row in (w, share)]
                found[:, n] = part.supply.sum() - losses[0], -losses[1]
        if residual is not None:
            found[0] -= np.bincount(self._part_of, residual[self.owned], len(self.parts))
        return found

    def inflow_shares(self) -> Array:
        """How the Dirichlet parts share an inflow that belongs to none: as their values do."""
        sizes = [(p.kind is Value) * (np.sum(abs(p.level)) + 1e-300) for p in self.parts.values()]
        return (found := total(self._graph.comm, sizes)) / (found.sum() or 1.0)
