"""One implicit step on one mesh, and what to try if it fails."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..discretisation.interface import MOST_UNDERSHOOT, Array, Discretisation, Step
from ..errors import SolverError
from ..settings import StepFailure
from .checks import check_signs
from .iteration import Iteration
from .mass_balance import Balance, boundary_fluxes, restore_sign
from .picard import Picard
from .snes import Snes

# Newton's method takes all fields as one from the step on that needs more iterations than this.
_MOST_SEGREGATED = 12


class ImplicitStep:
    """Keeps what the solves learn from step to step. All calls are collective."""

    def __init__(self, discretisation: Discretisation) -> None:
        self.discretisation, self.iteration = discretisation, Iteration(discretisation)
        self.solver = (Snes if discretisation.settings.solver == "snes" else Picard)(self.iteration)
        terms = discretisation.model.terms
        self._fields, self._has_taxis = list(range(len(terms))), any(t.drifts for t in terms)
        self._elliptic = [t.index for t in terms if t.time_scale.is_zero]
        for matrix in discretisation.linearisations.values():
            matrix.reset()

    @property
    def scales(self) -> Array:
        """The size of each field in the last solve."""
        return self.iteration.scales

    @property
    def dipped(self) -> Any:
        """For each field, whether the last solve took it below zero."""
        return self.iteration.dipped

    @property
    def noise(self) -> Array:
        """For each field, the error of the last solve that would not shrink with the step."""
        solved = 10 * min(self.iteration.tol, self.discretisation.settings.tol)
        return solved * self.iteration.scales + self.discretisation.bounds.disturbance

    def forget_rate(self) -> None:
        self.iteration.rate = 1.0

    def make_consistent(self, state: Array, time: float) -> tuple[Array, float]:
        """Give initial data their Dirichlet values and their elliptic fields, in place.

        Returns the boundary fluxes, and the share of a mass that was moved to keep its sign.
        """
        discretisation, none = self.discretisation, np.zeros(len(state))
        for equation, row in zip(discretisation.equations, state, strict=True):
            equation.boundary.read(row)
        moved, tol = discretisation.bounds.start(state), discretisation.settings.tol
        start = state.copy()
        step = Step(start, start, 1.0, time, none, none, tol, is_last_resort=True, is_initial=True)
        try:
            moved += self.solve(step, state).moved
        except StepFailure as failure:
            names = ", ".join(discretisation.model.names[n] for n in self._elliptic)
            raise SolverError(f"The initial {names} could not be found: {failure}.") from None
        check_signs(discretisation, state, self._fields)
        with np.errstate(all="ignore"):  # The first step reports it.
            return boundary_fluxes(discretisation, step, state, list(state), [])[0], moved

    @np.errstate(all="ignore")  # An iteration reports values that are not finite.
    def solve(self, step: Step, state: Array) -> Balance:
        """Turn the guess `state` into the solution, or raise `StepFailure`."""
        discretisation, iteration, order = self.discretisation, self.iteration, self.iteration.order
        fields = self._elliptic if step.is_initial else self._fields
        may_join = discretisation.has_jacobian and len(fields) > 1
        iteration.is_unaccelerated, moved = False, None
        while True:
            count, may_upwind = iteration.count, self._has_taxis and not step.upwinds
            try:
                iteration.begin(step, fields)
                if step.is_initial:
                    return self._solve_elliptic(step, state)
                balance = restore_sign(discretisation, step, state, self.solver.solve(state))
                order.is_monolithic |= may_join and iteration.count - count > _MOST_SEGREGATED
                if not (may_upwind and balance.moved > MOST_UNDERSHOOT):
                    undershoot = balance.moved if may_upwind else step.undershoot
                    return replace(balance, moved=moved or balance.moved, undershoot=undershoot)
                # A collapse into a single cell leaves Galerkin's equations no sensible solution.
                step, moved = replace(step, undershoot=1.0), balance.moved
            except StepFailure:
                inertia = discretisation.coefficients.has_inertia
                for matrix in discretisation.linearisations.values():
                    matrix.step = 0.0
                if may_join and not order.is_monolithic:
                    order.is_monolithic = True
                elif may_upwind and step.undershoot > MOST_UNDERSHOOT**2:
                    step, moved = replace(step, undershoot=1.0), step.undershoot
                elif not (iteration.is_unaccelerated or all(inertia)) and (
                    step.is_last_resort or not any(inertia)
                ):
                    # Where uptake saturates, the edge of the starved region creeps by a cell in a
                    # few iterations. Mixing and old matrices stall on that.
                    iteration.is_unaccelerated = True
                else:
                    raise
            state[:] = step.last

    def _solve_elliptic(self, step: Step, state: Array) -> Balance:
        if not self._elliptic:
            return Balance(none := np.empty(0), none, none, 0.0)
        balance = Picard(self.iteration).solve(state)
        return replace(balance, moved=self.discretisation.bounds.restore(state, step))
