"""The error of a state on its mesh, and the part of it that is worth a finer mesh."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..discretisation.interface import Discretisation
from ..fem.resolution import sampled_errors
from ..meshes.parts import Parts
from ..model.general import Start
from ..parallel import largest
from ..timestepping.history import History
from .fronts import may_invade, tail_wavenumbers
from .indicator import NO_LAYER, Indicator, Layer
from .layers import BoundaryLayers

type Array = NDArray[np.float64]


@dataclass(frozen=True)
class Estimate:
    """What each owned cell adds to a relative error, with a row for each field and each front.

    `present` is relative to the fields as they are, and `lasting` to what their boundary layers
    are about to become.
    """

    present: Array
    lasting: Array

    def with_rows(self, rows: list[Array]) -> "Estimate":
        return Estimate(np.vstack([self.present, *rows]), np.vstack([self.lasting, *rows]))


class Estimator:
    """Belongs to the discretisation on one mesh."""

    def __init__(self, discretisation: Discretisation, parts: Parts) -> None:
        self.discretisation, self._indicator = discretisation, Indicator(discretisation.graph)
        self.layers = BoundaryLayers(discretisation, parts, self._indicator)

    def at_start(self, history: History, starts: Mapping[str, Start]) -> Array:
        """The error of the initial data, which are sampled between the nodes as well."""
        graph, fields = self.discretisation.graph, self.discretisation.model.terms
        sampled = [sampled_errors(starts[terms.name].data, graph) for terms in fields]
        return np.array(self._fields(history, sampled) + self._fronts(history.states[0], 0.0))

    def during(self, history: History, times: tuple[float, float]) -> Estimate:
        """`times` are the simulation's start and the run's end."""
        origin, end = times
        time_left = end - history.time
        # A run may be followed by others, so a tail has twice its length again to grow.
        fronts = self._fronts(history.states[0], time_left + 2 * (end - origin))
        present = np.array(self._fields(history) + fronts)
        if layers := self.layers.ahead(history, time_left):
            return Estimate(present, np.array(self._fields(history, layers=layers) + fronts))
        return Estimate(present, present)

    def _fields(
        self, history: History, sampled: list[Any] | None = None, layers: list[Layer] | None = None
    ) -> list[Array]:
        state = history.states[0]
        fixed = zip(state, (e.boundary.fixed for e in self.discretisation.equations), strict=True)
        levels = [abs(row[nodes]).max(initial=0.0) for row, nodes in fixed]
        levels = largest(self.discretisation.graph.comm, levels).tolist()
        sampled, layers = sampled or [0.0] * len(state), layers or [NO_LAYER] * len(state)
        fields = zip(state, history.greatest, levels, sampled, layers, strict=True)
        return [self._indicator.shares(*field) for field in fields]

    def _fronts(self, state: Array, time_left: float) -> list[Array]:
        return [
            self._indicator.tail_shares(
                tail_wavenumbers(self.discretisation, terms, state, time_left)
            )
            for terms in self.discretisation.model.terms
            if may_invade(terms)
        ]
