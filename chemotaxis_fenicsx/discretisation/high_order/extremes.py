"""The least and the greatest value of a piecewise polynomial."""

import numpy as np
from numpy.typing import NDArray

from ...compiled import FloatRows, Floats, IntegerRows, formula, kernel
from ...fem.dofs import CellGraph
from ...fem.elements import basis_at, multi_indices, node_weights
from ...fem.pieces import without_round_off
from ...fem.resolution import lattice
from .positivity import bernstein

type Array = NDArray[np.float64]

_ROUND_OFF = 1e-13  # Of a value, against the others in its cell.
_FINEST = 1e-7  # A miss of the place by this share of a cell costs its square in the value.


@formula
def _value(coefficients: Floats, powers: IntegerRows, place: Floats) -> float:
    found = 0.0
    for i in range(len(powers)):
        term = coefficients[i]
        for axis in range(len(place)):
            term *= place[axis] ** powers[i, axis]
        found += term
    return found


@kernel
def _climb(
    coefficients: FloatRows, powers: IntegerRows, places: FloatRows, stride: float
) -> Floats:
    """For each cell, the top that a compass search along its edges reaches from a place."""
    tops = np.empty(len(places))
    for cell in range(len(places)):
        place = places[cell]
        top, step, trial = _value(coefficients[cell], powers, place), stride, place.copy()
        for _ in range(200):
            before = top
            for a, b in np.ndindex(len(place), len(place)):
                move = min(step, place[b])
                if a != b and move > 0:
                    trial[:] = place
                    trial[a] += move
                    trial[b] -= move
                    value = _value(coefficients[cell], powers, trial)
                    if value > top:
                        top = value
                        place[:] = trial
            if top == before:
                step /= 4
            if step < _FINEST:
                break
        tops[cell] = top
    return tops


class Extremes:
    """Samples the cells whose Bernstein bound lies beyond the nodes, and searches the best."""

    def __init__(self, graph: CellGraph) -> None:
        self._graph, self._powers = graph, np.ascontiguousarray(multi_indices(graph.space), "i8")
        nodes, degree = node_weights(graph.space), self._powers[0].sum()
        self._places = np.vstack([nodes, lattice(nodes.shape[1] - 1, 2 * degree)])
        self._basis = basis_at(graph.space, self._places[len(nodes) :])
        self._to_bernstein = np.linalg.inv(bernstein(self._powers, nodes))
        self._counts, self._stride = bernstein(self._powers, np.ones(nodes.shape[1])), 0.25 / degree

    def __call__(self, w: Array) -> list[float]:
        """Minus the least value on this rank, and the greatest."""
        nodal = w[self._graph.by_cell]
        bounds, noise = self._to_bernstein @ nodal, _ROUND_OFF * abs(nodal).max(axis=0) + 1e-280
        found = []
        for sign, reach in ((-1, -bounds.min(axis=0)), (1, bounds.max(axis=0))):
            cells = np.flatnonzero(reach >= (sign * nodal).max(initial=-np.inf) - noise)
            near = sign * nodal[:, cells]
            values = without_round_off(np.vstack([near, self._basis @ near]))
            found.append(self._greatest(values, sign * bounds[:, cells], noise[cells]))
        return found

    def _greatest(self, values: Array, bounds: Array, noise: Array) -> float:
        best = values.max(initial=-np.inf)
        cells = np.flatnonzero(bounds.max(axis=0) > best + noise)
        scaled = np.ascontiguousarray(bounds[:, cells].T * self._counts)
        starts = self._places[values[:, cells].argmax(axis=0)]
        tops = _climb(scaled, self._powers, starts, self._stride)
        return float(tops[tops > best + noise[cells]].max(initial=best))
