"""What the conditions of a field do to its equations, and what crosses each part."""

from typing import Any

import numpy as np
from dolfinx import fem
from numpy.typing import NDArray

from ...errors import InputError
from ...fem.flow import Flow
from ...fem.graph import NodeGraph
from ...meshes.parts import Parts, precedence
from ...model.boundary import Flux, Value
from ...model.terms import Terms
from ...parallel import largest
from .boundary import Patch

type Array = NDArray[np.float64]


class Openings:
    """Exchange and outflow add to the diagonal, so the matrix stays an M-matrix.

    At a node with a prescribed value, the residual of the row that this replaces is what has
    crossed the boundary. Those nodes are `fixed`: first the `owned` ones, then ghosts.
    """

    def __init__(
        self, terms: Terms, parts: Parts, time: fem.Constant, graph: NodeGraph, flow: Flow | None
    ) -> None:
        self._graph = graph
        try:
            facets = parts.divide(terms.boundary)
        except InputError as error:
            raise InputError(f'The boundary of "{terms.name}": {error}') from None
        self.patches = {
            name: Patch(opening, facets[name], time, graph, flow)
            for name, opening in terms.boundary.items()
            if opening is not None
        }
        names, setter = list(self.patches), np.full(graph.size, -1)
        self._setters = [
            self.patches[n] for n in precedence(names) if self.patches[n].kind is Value
        ]
        for name in (n for n in precedence(names) if self.patches[n].kind is Value):
            setter[self.patches[name].nodes] = names.index(name)
        self.fixed = np.flatnonzero(setter >= 0)
        self.owned = self.fixed[self.fixed < graph.owned]
        self._part = setter[self.owned]
        self._places = [np.searchsorted(self.fixed, patch.nodes) for patch in self._setters]
        self.values = np.zeros(len(self.fixed))
        self._natural = [patch for patch in self.patches.values() if patch.kind is not Value]
        self.sets_level = any(patch.kind is not Flux for patch in self.patches.values())

        edges = np.flatnonzero((setter[graph.edges] >= 0).any(axis=1))
        self._slots = graph.pattern.edge_slots[edges].ravel()
        rows, columns = graph.edges[edges].ravel(), graph.edges[edges, ::-1].ravel()
        self._in_row = (setter[rows] >= 0) & (rows < graph.owned)
        self._row_part, self._columns = setter[rows[self._in_row]], columns[self._in_row]
        self._entries, self._around = np.zeros((2, len(self._columns)))
        self._residual, self._reaction = np.zeros((2, len(self.owned)))
        self.lowest = self.highest = 0.0  # Of the values and the outside levels.
        self.takes = self.feeds = False  # Whether a prescribed flux is negative, or positive.

    def read(self, w: Array, signed: bool) -> bool:
        """Take up the time and the user's data. Returns whether the matrix changes with them."""
        patches = self.patches.values()
        rates = [patch.rate.copy() for patch in self._natural]
        bad = [patch.read() for patch in patches]
        moved = not all(map(np.array_equal, rates, (patch.rate for patch in self._natural)))
        levels = np.concatenate([[0.0], *(patch.level for patch in patches)])
        fluxes = np.concatenate([[0.0], *(p.supply for p in patches if p.kind is Flux)])
        extremes = [-levels.min(), levels.max(), -fluxes.min(), fluxes.max()]
        below, self.highest, takes, feeds, broken, changed = largest(
            self._graph.comm, [*extremes, any(bad), moved]
        )
        for patch in patches if broken else ():
            patch.refuse()
        self.lowest, self.takes, self.feeds = -below, takes > 0, feeds > 0
        if below > 0 and not signed:
            # A formula such as sin(2 pi x) misses its zeros by round-off.
            (size,) = largest(self._graph.comm, [w.max(initial=self.highest)])
            for patch in patches if below <= 1e-14 * size else ():
                patch.level[patch.level < 0], self.lowest = 0.0, 0.0
                if patch.kind is not Flux:
                    patch.supply[patch.supply < 0] = 0.0
        for patch, places in zip(self._setters, self._places, strict=True):
            self.values[places] = patch.level
        return bool(changed)

    def impose(self, w: Array) -> None:
        w[self.fixed] = self.values

    def add_to_residual(self, w: Array, step: float, reaction: Array, residual: Array) -> None:
        """`reaction` has the rates at the `owned` fixed nodes, which the residual holds."""
        for patch in self._natural:
            residual[patch.owned] += step * (patch.supply - patch.rate * w[patch.owned])
        self._residual, self._reaction = residual[self.owned], reaction
        self._around = w[self._columns]
        residual[self.owned] = 0.0

    def add_to_matrix(self, step: float, values: Array) -> None:
        diagonal = self._graph.pattern.diagonal_slots
        for patch in self._natural:
            values[diagonal[patch.owned]] += step * patch.rate
        self._entries = values[self._slots[self._in_row]]
        values[self._slots] = 0.0  # The columns too: those corrections are zero.
        own = abs(values[diagonal[self.owned]])
        values[diagonal[self.owned]] = np.where(own > 0, own, self._graph.mass[self.owned])

    def _by_part(self, parts: Any, values: Any) -> Array:
        return np.bincount(parts, values, len(self.patches)).astype(np.float64)

    def inflow(self, w: Array, step: float) -> Array:
        """What enters through each part in the step, on this rank."""
        moved = self._entries * (w[self._columns] - self._around)
        found = self._by_part(self._row_part, moved) - self._by_part(self._part, self._residual)
        for n, patch in enumerate(self.patches.values()):
            found[n] += step * (patch.supply.sum() - patch.rate @ w[patch.owned])
        return found

    def response(self, change: Array, step: float) -> Array:
        """How that varies with a change of the field."""
        found = self._by_part(self._row_part, self._entries * change[self._columns])
        return found - [step * patch.rate @ change[patch.owned] for patch in self.patches.values()]

    def made_at_fixed(self, rates: Array, step: float, *, since_sweep: bool = False) -> Array:
        """What nodal `rates` make at the fixed nodes of each part, and so need not come in."""
        made = rates[self.owned] - (self._reaction if since_sweep else 0.0)
        return step * self._by_part(self._part, self._graph.mass[self.owned] * made)
