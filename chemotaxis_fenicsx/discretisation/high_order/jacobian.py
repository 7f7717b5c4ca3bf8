"""The Jacobian of some fields, factorised and kept for many solves."""

import numpy as np

from ...fem.dofs import CellGraph
from ...linalg.direct import DirectSolvers
from ...parallel import on_any
from ...settings import StepFailure
from ..coefficients import Coefficients
from ..interface import Array, Linearisation
from ..reacting_wall import NEWTON
from .equation import Equation
from .integrals import Sample


class Jacobian(Linearisation):
    """The unknowns of its fields alternate node by node."""

    def __init__(
        self,
        equations: list[Equation],
        sample: Sample,
        coefficients: Coefficients,
        graph: CellGraph,
        solvers: DirectSolvers,
    ) -> None:
        self._equations, self._sample, count = equations, sample, len(equations)
        self._comm, self._has_mean_zero = graph.comm, coefficients.has_mean_zero
        self._pairs = [
            (m, n)
            for m, n in np.ndindex(count, count)
            if equations[n].index in equations[m].terms.needs
        ]
        name = "_".join(equation.terms.name for equation in equations)
        fixed = [equation.boundary.fixed for equation in equations]
        self.solver = solvers(name, fixed, self._pairs)
        self._degenerate = [e for e in equations if e.terms.is_degenerate]
        self.is_constant = count == 1 and equations[0].terms.has_constant_matrix
        self.is_constant &= not coefficients.model.growth

    def factorise(self, state: Array, step: float) -> None:
        sample, values, self.step = self._sample.move_to(state), {}, 0.0
        for equation in self._equations:
            equation.boundary.react(state, NEWTON)
        for m, n in self._pairs:
            equation = self._equations[m]
            matrices = values[m, n] = equation.derivative(self._equations[n].index, sample, step)
            if m == n and self._has_mean_zero[equation.index]:  # This fixes the free constants.
                np.einsum("kii->ki", matrices)[:] *= 1 + 1e-10
        if (count := len(self._equations)) > 1:
            none = np.zeros_like(matrices)
            rows = [[values.get((m, n), none) for n in range(count)] for m in range(count)]
            matrices = np.block(rows)
        self.solver.factorise(matrices.ravel())
        self.step = step

    def solve(self, state: Array, residuals: list[Array], corrections: Array, small: Array) -> None:
        for terms in (e.terms for e in self._degenerate if on_any(self._comm, e.is_negative)):
            raise StepFailure(f"the diffusion or the time scale of {terms.name} became negative")
        found = self.solver.solve(
            np.column_stack(residuals).ravel() if residuals[1:] else residuals[0]
        )
        for place, equation in enumerate(self._equations):
            corrections[equation.index] = found[place :: len(residuals)]
