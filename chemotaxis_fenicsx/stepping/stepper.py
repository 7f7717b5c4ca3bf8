"""Takes a history one step further, in halves if it must."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ..errors import SolverError
from ..parallel import largest
from ..schemes.afc.system import Partial, System
from ..settings import StepFailure
from ..solvers.picard import Picard
from ..solvers.snes import Snes
from ..solvers.vectors import magnitude
from .bdf2 import bdf2_start, trend_has_ended
from .history import History

# After a step this many times shorter than the next, differences in time are mostly solver error.
_GREATEST_RATIO = 1e3
_MOST_PIECES = 2000


@dataclass
class Statistics:
    """Counts over the life of a simulation."""

    steps: int = 0
    iterations: int = 0
    linear_iterations: int = 0
    rejected_steps: int = 0
    halvings: int = 0
    largest_repair: float = 0.0


class Stepper:
    """Backward Euler or BDF2 on a `System`."""

    def __init__(self, system: System) -> None:
        self.system, self.settings = system, system.settings
        self._solver = Snes(system) if self.settings.solver == "snes" else Picard(system)
        self.statistics = Statistics()
        self.repair = 0.0  # Of the last attempt that succeeded.
        self.order = 1  # Of the last attempt.
        self._sweeps = 0  # Of the last attempt.
        self._degree = 0

    def _pose(
        self, history: History, step: float, tol: float | None, has_past: bool
    ) -> NDArray[np.float64]:
        """Pose a step, and return the masses that its start has gained over the last state."""
        system, posed = self.system, None
        if self.settings.time_order == 2 and has_past:
            posed = bdf2_start(history, step, system)
        self.order = 1 if posed is None else 2
        start, implicit, gains = posed or (history.states[0], step, np.zeros(len(history.masses)))
        gains[system.conserved] = 0.0  # The budget is a constant, so round-off cannot pile up.
        masses, time = history.masses + gains, history.time + step
        system.begin(start, implicit, time, masses, history.greatest, tol or self.settings.tol)
        return gains

    def attempt(self, history: History, step: float, tol: float | None = None) -> History:
        """One step, or a `StepFailure`.

        Without a past that can be trusted it is backward Euler, solved from the last state.
        Adaptive steps, which bring their own `tol`, learn from their error whether it can be.
        """
        system = self.system
        has_past = bool(history.steps) and step <= _GREATEST_RATIO * history.steps[0]
        has_past = has_past and (tol is not None or not trend_has_ended(history, step, system))
        gains = self._pose(history, step, tol, has_past)
        state = self._predict(history, step) if has_past else history.states[0].copy()
        before, linear_before = system.sweeps, system.linear_iterations
        try:
            with np.errstate(all="ignore"):  # A sweep reports values that are not finite.
                balance = self._solver.solve(state)
        finally:
            self._sweeps = system.sweeps - before
            self.statistics.iterations += self._sweeps
            self.statistics.linear_iterations += system.linear_iterations - linear_before
        self.repair = balance.repair
        self.statistics.largest_repair = max(self.statistics.largest_repair, balance.repair)
        return history.advanced(state, step, gains + balance.gains, balance.sizes, balance.fluxes)

    def _predict(self, history: History, step: float) -> NDArray[np.float64]:
        """Extrapolate in time, to the degree at which the terms of the series stop shrinking."""
        most = len(history.steps)
        while most and step > _GREATEST_RATIO * min(history.steps[:most]):
            most -= 1
        if self._sweeps != 1 or self._degree > most or self._degree == 0:
            weights = [history.weights(step, degree) for degree in range(most + 1)]
            terms = map(history.combination, np.diff(weights, axis=0, prepend=0))
            sizes = largest(self.system.graph.comm, [list(map(magnitude, term)) for term in terms])
            sizes = (sizes / np.maximum(sizes[0], 1e-300)).max(axis=1)
            sizes[0] = 1.0
            self._degree = 0
            while self._degree < most and sizes[self._degree + 1] < sizes[self._degree]:
                self._degree += 1
            if 0 < self._degree < most:
                self._degree -= 1  # The last term that shrank is as large as the error left.
        return history.combination(history.weights(step, self._degree))

    def advance(self, history: History, step: float) -> History:
        """A step of the given size. Where it does not converge, it is made of halves."""
        start, level, done, pieces = history.time, 0, 0, 0  # `done` counts pieces of this level.
        fluxes = np.zeros(len(history.fluxes))
        while done < 2**level:
            try:
                history = self.attempt(history, step / 2**level)
            except StepFailure as failure:
                if level == self.settings.max_halvings or pieces > _MOST_PIECES:
                    raise self.give_up(start, step, level, failure) from None
                self.statistics.halvings += 1
                level, done = level + 1, 2 * done
                continue
            fluxes += history.fluxes / 2**level
            done, pieces = done + 1, pieces + 1
            if done % 2 == 0 and (self._sweeps <= 20 or pieces % 16 < 2):
                level, done = level - 1, done // 2
        return replace(history, time=start + step, fluxes=fluxes)

    @staticmethod
    def give_up(time: float, step: float, halvings: int, failure: StepFailure) -> SolverError:
        return SolverError(
            f"The step of size {step:.6g} from t = {time:.6g} did not converge, after {halvings} "
            f"halving(s): {failure}. The state is that at t = {time:.6g}."
        )

    def equilibrate(self, state: NDArray[np.float64], time: float) -> None:
        """Solve for the elliptic fields in place, with the other fields held fixed."""
        system, none = self.system, np.zeros(len(state))
        elliptic = [terms for terms in system.coefficients.terms if terms.time_scale.is_zero]
        if not elliptic:
            return
        try:
            system.begin(state.copy(), 1.0, time, none, none, self.settings.tol)
            with np.errstate(all="ignore"):
                Picard(Partial(system, [terms.index for terms in elliptic])).solve(state)
        except StepFailure as failure:
            names = ", ".join(terms.name for terms in elliptic)
            raise SolverError(f"The initial {names} could not be found: {failure}.") from None
