"""The coefficients of a model on a mesh, kept current with the user's data and the time."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..errors import InputError
from ..model.pointwise import Pointwise, holds
from ..model.program import Values
from ..model.terms import Equations, Terms
from .data import Datum
from .graph import NodeGraph
from .nodal import refuse_where


class Coefficients:
    """The values of each datum: a part of a coefficient that holds no field."""

    def __init__(self, model: Equations, graph: NodeGraph) -> None:
        self.terms, self.names, self.time = model.terms, model.names, model.time
        self.slope_index = model.slope_index
        self._graph = graph
        parts = [part for terms in self.terms for part in terms.parts]
        owners = {datum: part.name for part in reversed(parts) for datum in part.data}
        self._sources = {datum: Datum(name, datum, graph) for datum, name in owners.items()}
        self._timed = [datum for datum in owners if holds(datum, self.time)]
        self.data: dict[Any, Values] = {}
        self._stamps: dict[Any, int] = {}
        self.version = 0  # Counts the changes of the data.
        self._unchecked = True
        self.refresh()

    def __call__(self, part: Pointwise, state: Any = ()) -> Values:
        """The nodal values, or one number. A node takes the mean over its cells, by volume."""
        if self.by_corner(part):
            return self._graph.mean_at_nodes(self.at_corners(part, state))
        return part(state, self.data)

    def as_given(self, part: Pointwise, state: Any = ()) -> Values:
        """The same, but by cell and corner where the cells at a node differ."""
        return self.at_corners(part, state) if self.by_corner(part) else part(state, self.data)

    def by_corner(self, part: Pointwise) -> bool:
        if part.reads and part.reads[-1] == self.slope_index:
            return True
        return any(np.ndim(self.data[datum]) == 2 for datum in part.data)

    def at_corners(self, part: Pointwise, state: Any, slope: Values = 1.0) -> Values:
        """The values by cell and corner. `slope` has a row for each cell."""
        spread = self._graph.at_corners
        unknowns = {n: slope if n == self.slope_index else spread(state[n]) for n in part.reads}
        values = part(unknowns, {datum: spread(self.data[datum]) for datum in part.data})
        return np.broadcast_to(values, self._graph.cells.shape)

    def version_of(self, parts: Iterable[Pointwise]) -> int:
        """The `version` at which the data of these parts last changed."""
        return max((self._stamps[datum] for part in parts for datum in part.data), default=0)

    def refresh(self) -> None:
        """Read the user's data again if it has changed, and refuse values that make no sense."""
        self._read(self._sources)

    def set_time(self, time: float) -> None:
        self.time.value = time
        if self._timed:
            self._read(self._timed)

    def _read(self, data: Iterable[Any]) -> None:
        for datum in data:
            if self._sources[datum].watch.changed():
                self.data[datum] = self._sources[datum].values()
                self._stamps[datum], self._unchecked = self.version + 1, True
        if self._unchecked:
            for terms in self.terms:
                if self.version == 0 or self.version_of(terms.parts) > self.version:
                    self._validate(terms)
            self._unchecked = False
            self.version += 1

    def _validate(self, terms: Terms) -> None:
        for part in [*terms.coefficients, *(terms.linear or {}).values()]:
            self._require(part, np.isfinite, "finite")
        self._require(terms.time_scale, lambda values: values >= 0, "non-negative")
        if len(terms.diffusion) == 1:
            self._require(terms.diffusion[0], lambda values: values >= 0, "non-negative")
        else:
            self._validate_tensor(terms)

    def _require(self, part: Pointwise, test: Any, wording: str) -> None:
        if not part.is_nonlinear:
            values = self.as_given(part)
            refuse_where(self._graph, part.name, values, ~test(values), f"It must be {wording}.")

    def tensor(self, terms: Terms) -> Values:
        """A matrix of diffusion: one for all cells, or the mean over each."""
        size = self._graph.space.mesh.geometry.dim
        if len(terms.diffusion) != size**2:
            raise InputError(f"{terms.diffusion[0].name} must be a {size} by {size} matrix here.")
        entries = [self.as_given(part) for part in terms.diffusion]
        means = [self._graph.at_corners(e).mean(axis=1) if np.ndim(e) else e for e in entries]
        stacked = np.stack(np.broadcast_arrays(*means), axis=-1)
        return stacked.reshape(*stacked.shape[:-1], size, size)

    def _validate_tensor(self, terms: Terms) -> None:
        matrices, name = self.tensor(terms), terms.diffusion[0].name
        round_off = 1e-12 * abs(matrices).max(axis=(-2, -1))
        skew = abs(matrices - matrices.swapaxes(-2, -1)).max(axis=(-2, -1))
        least = np.linalg.eigvalsh(matrices)[..., 0]
        for values, bad, what, rule in (
            (skew, skew > round_off, "less its transpose", "It must be symmetric."),
            (least, least < -round_off, "in its weakest direction", "It must be non-negative."),
        ):
            if np.ndim(values):
                values, bad = values[:, None], bad[:, None]
            refuse_where(self._graph, f"{name} {what}", values, bad, rule)
