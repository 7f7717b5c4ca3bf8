"""The coupled equations of one implicit step, and their fixed-point map."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ... import interrupts
from ...fem.graph import NodeGraph
from ...model.chemotaxis import Chemotaxis
from ...parallel import largest, total
from ...settings import Settings, StepFailure
from ...solvers.options import UserOptions
from ...solvers.vectors import magnitude
from .capacity import find_capacity
from .coefficients import Coefficients
from .equation import NEGLIGIBLE, Equation
from .fluxes import Limiter


@dataclass(frozen=True)
class Balance:
    """How an accepted state stands to the mass budget."""

    gain: float  # Mass that reactions and sources added in the implicit part of the step.
    repair: float  # Relative size of what was removed from an inexact solve.


class System:
    """Works on states: arrays with a row for u and one for each signal, halo included."""

    def __init__(self, model: Chemotaxis, graph: NodeGraph, settings: Settings) -> None:
        self.graph, self.settings = graph, settings
        self.coefficients = Coefficients(model, graph)
        self.options = UserOptions(settings)
        limiter = Limiter(graph, settings)
        self.equations = [
            Equation(name, index, graph, self.coefficients, limiter, settings, self.options)
            for index, name in enumerate(model.field_names)
        ]
        self.active = [*self.equations[1:], self.equations[0]]  # The order of a sweep.
        self.correction = np.zeros((len(self.equations), graph.owned))
        self.scales = np.zeros(len(self.equations))
        self.sweeps = 0
        self._version = 0
        self.refresh()

    @property
    def is_conservative(self) -> bool:
        cells = self.equations[0].terms
        return cells.reaction.is_zero and cells.source is None

    @property
    def linear_iterations(self) -> int:
        return sum(equation.linear.iterations for equation in self.equations)

    def refresh(self) -> None:
        """Take up changes to the Functions and Constants in the coefficients."""
        self.coefficients.refresh()
        if self._version != self.coefficients.version:
            self._version = self.coefficients.version
            self.capacity = find_capacity(self.coefficients, self.graph.comm)

    def begin(
        self,
        start: NDArray[np.float64],
        step: float,
        time: float,
        budget: float,
        greatest_mass: float = 0.0,
    ) -> None:
        """Pose the step. `budget` is the mass that `start` should have."""
        # Where mass comes and goes, the budget may hold the round-off of a far greater mass.
        self._mass = budget if self.is_conservative else self.graph.integral(start[0])
        self._lag = budget - self._mass
        self._negligible_mass = NEGLIGIBLE + 1e-17 * greatest_mass
        self._least_scales = np.full(len(start), NEGLIGIBLE)
        for equation, row in zip(self.equations, start, strict=True):
            equation.begin(row, step, time, self.capacity if equation.index == 0 else np.inf)

    def project(self, state: NDArray[np.float64]) -> None:
        """Move a guess into the guaranteed bounds, where the fixed-point map is defined."""
        for equation, row in zip(self.equations, state, strict=True):
            if equation.floor == 0.0 or np.isfinite(equation.top):
                np.clip(row, equation.floor, equation.top, out=row)

    def sweep(self, state: NDArray[np.float64]) -> float:
        """Apply the fixed-point map in place, and return the largest relative change."""
        owned, sizes = self.graph.owned, np.zeros((4, len(state)))
        self.sweeps += 1
        for equation in self.active:
            row, correction = state[equation.index], self.correction[equation.index]
            equation.correct(
                state,
                correction,
                self.scales[equation.index],
                cells_signed=self.equations[0].floor < 0,
            )
            row[:owned] += correction
            lowest, highest = row[:owned].min(initial=0.0), row[:owned].max(initial=0.0)
            # The exact solve keeps the bounds, so any excess is the linear solver's error.
            excess = max(equation.floor - lowest, highest - equation.top, 0.0)
            if excess > 0 and self.settings.repair:
                np.clip(row[:owned], equation.floor, equation.top, out=row[:owned])
            self.graph.halo.update(row)
            sizes[:3, equation.index] = magnitude(correction), max(highest, -lowest), excess
        sizes[3] = interrupts.are_waiting()
        changes, scales, excesses, interrupted = largest(self.graph.comm, sizes)
        if interrupted[0]:
            interrupts.deliver(self.graph.comm)
        if not np.isfinite(changes).all():
            raise StepFailure("the solution is not finite")
        # A field that dies out within the step is judged against the size that it had.
        self._least_scales = np.maximum(self._least_scales, 1e-6 * scales)
        self.scales = np.maximum(scales, self._least_scales)
        self._excess = float((excesses / self.scales).max())
        return float((changes / self.scales).max())

    def close_budget(self, state: NDArray[np.float64]) -> Balance | None:
        """Remove the mass error of the last solve, or return None if it exceeds the tolerance."""
        graph, cells, u = self.graph, self.equations[0], state[0]
        if cells not in self.active:
            return Balance(0.0, 0.0)
        share = u if cells.floor == 0.0 else abs(u)
        if np.isfinite(cells.top):
            share = share * (1 - u / cells.top)
        parts = [graph.local_integral(u), graph.local_integral(share), 0.0, 0.0]
        if cells.load is not None:
            parts[2] += cells.step * cells.load.sum()
        if not cells.terms.reaction.is_zero:
            growth = self.coefficients(cells.terms.reaction, state) + 0 * u
            slope = self.coefficients(self.coefficients.slopes[0], state) + 0 * u
            parts[2] += cells.step * graph.local_integral(growth)
            parts[3] += cells.step * graph.local_integral(np.where(share > 0, slope, 0) * share)
        mass, movable, gain, gain_slope = total(graph.comm, parts)
        if not self.settings.repair:
            return Balance(gain, 0.0)

        defect = self._mass + gain - mass
        round_off = 2e-15 * max(abs(self._mass), abs(gain), abs(mass)) + self._negligible_mass
        if abs(defect) <= round_off:
            factor = 0.0
        elif abs(defect) < 0.5 * abs(movable - gain_slope):
            factor = defect / (movable - gain_slope)
        else:
            return None
        repair = max(abs(factor), self._excess)
        if repair > self.settings.tol:
            return None
        if abs(self._lag) > round_off and movable != gain_slope:
            # Work off the round-off of earlier steps, which would add up over a long run.
            factor += np.clip(self._lag / (movable - gain_slope), -1e-14, 1e-14)
            repair = max(repair, abs(factor))
        u += factor * share
        return Balance(gain + factor * gain_slope, repair)
