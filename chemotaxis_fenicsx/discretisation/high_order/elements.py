"""The `Discretisation` of `positive_galerkin`."""

from typing import Any

import numpy as np

from ...fem.dofs import CellGraph
from ...fem.points import PointData
from ...linalg.direct import DirectSolvers
from ...meshes.parts import Parts
from ...model.splitting import Splitting
from ...model.terms import Equations
from ..coefficients import Coefficients
from ..energy import free_energy
from ..interface import Array, Discretisation, Linearisation
from .bounds import PolynomialBounds
from .equation import Equation
from .extremes import Extremes
from .integrals import Integrals, Sample
from .jacobian import Jacobian
from .split_equation import SplitEquation


class LagrangeElements(Discretisation):
    """Galerkin's method of any degree, with densities that are non-negative at every point."""

    graph: CellGraph
    equations: list[Equation]
    has_jacobian = True

    def __init__(self, model: Equations, graph: CellGraph, parts: Parts, *shared: Any) -> None:
        super().__init__(model, graph, *shared)
        self._integrals = integrals = Integrals(graph)
        inside = [p for t in model.terms for p in t.in_cells]
        self._data = data = PointData(integrals.points, reversed(inside), model.time)
        self.coefficients = Coefficients(model, data, graph)
        self._sample = sample = Sample(integrals, len(model.terms))
        self.equations = [Equation(t, integrals, data, sample, parts, model) for t in model.terms]
        for equation in self.equations:
            equation.peers = self.equations
        self.bounds = PolynomialBounds(
            self.equations, integrals, sample, self.coefficients, self.notices
        )
        self._split: list[SplitEquation] = []
        self._extremes, self._solvers = Extremes(graph), DirectSolvers(graph, self.options)

    def linearise(self, fields: tuple[int, ...], coupled: bool) -> Linearisation:
        members = [self.equations[n] for n in fields]
        return Jacobian(members, self._sample, self.coefficients, self.graph, self._solvers)

    def split(self, splitting: Splitting) -> list[SplitEquation]:
        shared = splitting, self._integrals, self._sample, self.coefficients, self._solvers
        self._split = self._split or [SplitEquation(e, *shared) for e in self.equations]
        return self._split

    def measure(self, state: Array) -> tuple[Any, float]:
        integral, sample = self._integrals.integral, self._sample.move_to(state)
        sample.floored = self.bounds.hold(state)
        values = sample.unknowns(list(range(len(state))))
        energy = free_energy(
            self.model, self._data, values, integral, lambda n: integral(sample.slope(n) ** 2)
        )
        return np.transpose([*map(self._extremes, state)]), energy
