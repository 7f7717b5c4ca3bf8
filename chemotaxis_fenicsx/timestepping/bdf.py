"""Backward difference formulas with variable steps, each posed as a backward Euler step."""

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..discretisation.interface import Array, Discretisation, Step
from ..linalg.vectors import add_trends, four, integrals_of_change, magnitude
from ..nonlinear.imex_step import ImexStep
from ..nonlinear.implicit_step import ImplicitStep
from ..nonlinear.mass_balance import Balance
from ..parallel import largest, total
from ..settings import StepFailure
from .formulas import bdf_formula, extrapolation_weights
from .history import History
from .imex import Imex
from .order_reduction import stiff_reaction_has_ended
from .sdirk import sdirk_step

# After a step this many times shorter than the next, differences in time are mostly solver error.
_GREATEST_RATIO = 1e3
# A fixed step of order 3 or 4 needs past steps that are no more than this many times shorter.
_HIGH_ORDER_RATIO = 10.0


@dataclass
class Statistics:
    """Counts over the life of a simulation."""

    steps: int = 0
    iterations: int = 0
    linear_iterations: int = 0
    rejected_steps: int = 0
    halvings: int = 0
    largest_repair: float = 0.0
    mesh_changes: int = 0
    largest_transfer: float = 0.0
    moved_mass: float = 0.0


class BDF:
    """`implicit` is replaced when the mesh changes."""

    def __init__(self, implicit: ImplicitStep) -> None:
        self.implicit, self.settings = implicit, implicit.discretisation.settings
        self.statistics = Statistics()
        self.repair = 0.0  # Of the last step that succeeded.
        self.order, self.iterations = 1, 0  # Of the last step.
        self._degree = 0  # Of the last predictor.
        self.solver: ImplicitStep | ImexStep = implicit  # Of the last step.
        self.imex, self.taken = Imex(self.settings), Counter[str]()  # The steps of each kind.
        self.imex.is_next(self.discretisation, 0.0, False)

    @property
    def discretisation(self) -> Discretisation:
        return self.implicit.discretisation

    @property
    def took_imex(self) -> bool:
        return self.solver is not self.implicit

    def takes_imex(self, history: History, is_adaptive: bool = True) -> bool:
        return self.imex.is_next(self.discretisation, history.undershoot, is_adaptive)

    def step(
        self,
        history: History,
        size: float,
        accuracy: tuple[float, Array | None] | None,
        latest: float,
        is_last_resort: bool = False,
    ) -> History:
        """One step, or a `StepFailure`. Its data are those of its end, or of `latest` if earlier.

        Without a past that can be trusted it is backward Euler, solved from the last state.
        Adaptive steps bring their own `accuracy`, the `tol` and `tolerances` of a `Step`, and learn
        from their error whether the past can be trusted.
        """
        implicit, statistics, time = (
            self.implicit,
            self.statistics,
            min(history.time + size, latest),
        )
        history = self.seen_from(history, time)
        highest = self.settings.highest_order(bool(accuracy))
        self.solver, imex = (
            implicit,
            self.takes_imex(history, bool(accuracy)) and not is_last_resort,
        )
        linear = self.discretisation.options.iterations
        before = implicit.iteration.count, linear.total()
        has_past = bool(history.steps) and size <= _GREATEST_RATIO * history.steps[0]
        misleads = False
        if has_past and not accuracy:
            theta = bdf_formula(history.steps, size, 2)[1][0]
            misleads = stiff_reaction_has_ended(history, theta, self.discretisation)
        order = highest if has_past and not misleads else 1
        try:
            if highest > 2 and accuracy:
                order = min(order, history.order, len(history.steps) or 1)
            elif highest > 2 and not misleads:
                shortest = min(history.steps[: highest - 1], default=0.0)
                if len(history.states) < highest or size > _HIGH_ORDER_RATIO * shortest:
                    with suppress(StepFailure):  # A stage of a stiff decay can be negative.
                        solve = partial(self._solve_stage, time)
                        found = sdirk_step(history, size, self.settings.tol, latest, solve)
                        return self._advanced(history, size, *found)
                    order = 1
            start, implicit_size, added = self._start(history, size, order)
            tol, tolerances = accuracy or (self.settings.tol, None)
            masses = history.masses + added
            last = history.states[0]
            controls = (tol, history.undershoot, tolerances, is_last_resort)
            step = Step(start, last, implicit_size, time, masses, history.greatest, *controls)
            if imex and (
                taken := self.imex.attempt(history, size, self.order, step, bool(accuracy))
            ):
                self.solver, (state, balance) = self.imex.solver, taken
            else:
                state = self._predict(history, size) if has_past and not misleads else last.copy()
                balance = implicit.solve(step, state)
            balance.net_sources += added
            return self._advanced(history, size, state, balance)
        finally:
            self.iterations = implicit.iteration.count - before[0] + self.took_imex
            statistics.iterations += self.iterations
            statistics.linear_iterations += linear.total() - before[1]

    def dilution(self, start: float, end: float) -> float:
        """The factor by which the growth of the domain changes a density between two times."""
        growth = self.discretisation.model.growth
        return growth.dilation(start) / growth.dilation(end) if growth else 1.0

    def seen_from(self, history: History, time: float) -> History:
        """Formulas act on amounts, so all states must be densities at one size of the domain."""
        return history.diluted(self.dilution(history.time, time))

    def _solve_stage(self, end: float, step: Step, state: Array) -> Balance:
        """Solve a stage whose data and result are densities in the domain at the `end`."""
        factor = self.dilution(end, step.time)
        scaled = {key: factor * getattr(step, key) for key in ("start", "last", "masses")}
        state *= factor
        balance = self.implicit.solve(replace(step, **scaled), state)
        state /= factor
        return replace(balance, net_sources=balance.net_sources / factor)

    def _start(self, history: History, size: float, order: int) -> tuple[Array, float, Array]:
        """The start and the size of the implicit step of the highest order that keeps the bounds,
        and the masses that this start has over the last state."""
        discretisation, states = self.discretisation, history.states
        graph, now = discretisation.graph, states[0]
        for self.order in range(order, 1, -1):
            implicit_size, trends = bdf_formula(history.steps, size, self.order)
            add_trends(trends, *four(states[: self.order]), start := np.empty_like(now))
            if discretisation.bounds.limit_extrapolation(start, now, history.greatest):
                added = total(
                    graph.comm, integrals_of_change(start, now, graph.mass[: graph.owned])
                )
                added[discretisation.coefficients.conserved] = 0.0  # So round-off cannot pile up.
                return start, implicit_size, added
        self.order = 1
        return now, size, np.zeros(len(now))

    def _advanced(self, history: History, size: float, state: Array, balance: Balance) -> History:
        self.repair = balance.repair
        self.taken["imex" if self.took_imex else "implicit"] += 1
        self.statistics.largest_repair = max(self.statistics.largest_repair, balance.repair)
        return history.advanced(state, size, balance, max(self.settings.time_order, 2) + 2)

    def _predict(self, history: History, size: float) -> Array:
        """Extrapolate: to the order of a high formula, or until the terms stop shrinking."""
        most, weights = len(history.steps), extrapolation_weights(history.steps, size)
        if self.settings.time_order > 2:
            return history.combination(weights[min(self.order, most)])
        if self.iterations != 1 or self._degree > most or self._degree == 0:
            terms = map(history.combination, np.diff(weights[: most + 1], axis=0, prepend=0))
            sizes = largest(self.discretisation.graph.comm, [[*map(magnitude, t)] for t in terms])
            sizes = (sizes / np.maximum(sizes[0], 1e-300)).max(axis=1)
            sizes[0] = 1.0
            self._degree = 0
            while self._degree < most and sizes[self._degree + 1] < sizes[self._degree]:
                self._degree += 1
            if 0 < self._degree < most:
                self._degree -= 1  # The last term that shrank is as large as the error left.
        return history.combination(weights[self._degree])
