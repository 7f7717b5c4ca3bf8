"""Boundary layers that are still growing.

Boundary data that disagree with a field start a layer of width sqrt(D t), which no mesh resolves
relative to its own size as t tends to 0. But diffusion forgets the error of that time: on cells of
size h it falls as h² / (D t). So the error is held against the size that the layer will have.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ..discretisation.interface import Discretisation
from ..fem.initial import initial_values
from ..meshes.inheritance import cell_facets
from ..meshes.parts import Parts
from ..model.terms import Terms
from ..parallel import on_any, total
from ..timestepping.history import History
from .indicator import FAINTEST, NO_LAYER, Indicator, Layer

type Array = NDArray[np.float64]

# Growth is extrapolated over this share of the time that the run has left. So about this share of
# the tolerance is what remains, at the end, of the error of a young layer.
_LOOK_AHEAD = 0.01


class BoundaryLayers:
    """At the parts where any field has a condition, since its layer makes one in the others."""

    def __init__(self, discretisation: Discretisation, parts: Parts, indicator: Indicator) -> None:
        self._discretisation = discretisation
        self._indicator = indicator
        graph = discretisation.graph
        self._driven = [
            terms
            for terms in discretisation.model.terms
            if any(terms.boundary.values()) and not terms.time_scale.is_zero
        ]
        # For each part, the area that each owned cell has of it, but for a factor near 1.
        self._parts: list[Array] = []
        if self._driven:
            mesh = graph.space.mesh
            facets, sizes = cell_facets(mesh), indicator.widths
            self._spacing = sizes / discretisation.settings.degree  # Of the nodes.
            for name in sorted({n for t in self._driven for n in t.boundary if t.boundary[n]}):
                is_at_part = np.isin(facets, parts.known[name]).any(axis=1)
                self._parts.append(is_at_part * indicator.volumes / sizes)

    def ahead(self, history: History, time_left: float) -> list[Layer] | None:
        """What the layer of each field is about to be, or None if no layer is growing."""
        rate = max((self._growth_rate(terms, history) for terms in self._driven), default=0.0)
        if not rate * time_left > 0:
            return None
        growth = 1 + rate * _LOOK_AHEAD * time_left
        return [
            NO_LAYER if terms.time_scale.is_zero else self._grown(row, growth)
            for terms, row in zip(self._discretisation.model.terms, history.states[0], strict=True)
        ]

    def jump_shares(self, old: History, new: History, time_left: float) -> list[Array]:
        """What each cell adds to the error of each field whose Dirichlet values jumped in a step.

        A jump fills the cells at the boundary at once, however large they are, and refinement
        would keep that mass. On an interval it leaves the relative error h² / (12 D t).
        """
        graph, rows, step = self._discretisation.graph, [], new.time - old.time
        horizon = max(_LOOK_AHEAD * time_left, step)
        for terms in self._driven:
            before = old.states[0][terms.index]
            fixed = self._discretisation.equations[terms.index].boundary.fixed
            change, trend = (new.states[0][terms.index] - before)[fixed], 0.0
            if old.steps:
                trend = (before - old.states[1][terms.index])[fixed] * step / old.steps[0]
            jump = np.zeros(len(before))
            jump[fixed] = np.minimum(abs(change), abs(change - trend))
            if on_any(graph.comm, jump.any()):
                jumps = self._indicator.greatest_by_cell(jump)
                size = max(self._departure(before)[1], FAINTEST * graph.integral(abs(before)))
                size += 6 * horizon * self._passing(terms, new.states[0], jumps)
                rows.append(sum(self._parts) * self._spacing * jumps / (size or math.inf))
        return rows

    def _grown(self, row: Array, growth: float) -> Layer:
        graph, (departure, size) = self._discretisation.graph, self._departure(row)
        # A mean along the part, so that a peak which collapses on it does not pass for a layer.
        sums = total(graph.comm, [[areas @ departure, areas.sum()] for areas in self._parts])
        height = float((sums[:, 0] / sums[:, 1]).max())
        return Layer(height, min(growth * size / height, graph.volume)) if height > 0 else NO_LAYER

    def _growth_rate(self, terms: Terms, history: History) -> float:
        """The relative rate at which the field's departure from its mean grows, in L1."""
        row, change = history.states[0][terms.index], math.inf
        departure, size = self._departure(row)
        if history.steps:
            last = history.states[1][terms.index]
            # A layer that is thinner than its cells shows only as a change within those.
            moved = abs(row - last)
            moved[self._discretisation.equations[terms.index].boundary.fixed] = 0.0
            within = (sum(self._parts) * self._spacing) @ self._indicator.greatest_by_cell(moved)
            (within,) = total(self._discretisation.graph.comm, [within])
            change = max(size - self._departure(last)[1], within) / history.steps[0]
        passing = self._passing(terms, history.states[0], departure)
        return min(change, passing) / size if size > 0 else 0.0

    def _passing(self, terms: Terms, state: Array, heights: Array) -> float:
        """The flux through the cells at the boundary, if the field drops by `heights` in them."""
        discretisation, by_cell = self._discretisation, self._indicator.greatest_by_cell
        diagonal = terms.diffusion[:: math.isqrt(len(terms.diffusion)) + 1]
        diffusion = np.min(
            [by_cell(discretisation.coefficients.at_nodes(part, state)) for part in diagonal],
            axis=0,
        )
        velocity = (
            initial_values(v.name, v.expression, discretisation.graph) for v in terms.velocity
        )
        speeds = diffusion / self._spacing + by_cell(sum(part**2 for part in velocity) ** 0.5)
        time_scale = by_cell(discretisation.coefficients.at_nodes(terms.time_scale, state))
        fluxes = heights * speeds / np.where(time_scale > 0, time_scale, np.inf)
        return float(total(discretisation.graph.comm, [sum(self._parts) @ fluxes])[0])

    def _departure(self, row: Array) -> tuple[Array, float]:
        """The greatest distance of a field from its mean in each owned cell, and its L1 norm."""
        graph = self._discretisation.graph
        distance = abs(row - graph.integral(row) / graph.volume)
        return self._indicator.greatest_by_cell(distance), graph.integral(distance)
