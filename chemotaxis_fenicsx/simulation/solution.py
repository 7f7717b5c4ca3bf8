"""The current fields on the current mesh, and how one step replaces them."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from dolfinx import fem

from .. import interrupts
from ..adapting.adapter import Change
from ..fem.nodal import check_density
from ..fem.unknowns import Unknowns
from ..meshes.lineage import Refined
from ..model.general import Start
from ..parallel import largest, on_any
from ..timestepping.bdf import Statistics, Stepper
from ..timestepping.history import History
from ..timestepping.table_peaks import TablePeaks
from .adaptation import Follower
from .problem import Problem, Stage

_MOST_MOVED = 0.01


@dataclass(frozen=True)
class State:
    """All that a simulation needs to go on, besides its given mesh and its model."""

    history: History
    statistics: Statistics
    refined: Refined | None = None  # The mesh of the history, unless that is the given one.
    overhead: float = 1.0  # The cells that the last rebuild added, for each that was asked for.


class Solution:
    """Keeps the history of the steps and the user's Functions alike, across changes of mesh."""

    def __init__(self, problem: Problem, starts: dict[str, Start]) -> None:
        self._problem, self.notices = problem, problem.notices
        self.follower = Follower(problem) if problem.settings.adapt else None
        if self.follower is None:
            stage, history = problem.first, problem.begin(problem.first, starts)
        else:
            stage, history = self.follower.begin(starts)
        self.stage, self.stepper, self.history = stage, Stepper(stage.scheme), history
        self._peaks = TablePeaks(problem.equations)
        self._any_sign = [start.any_sign for start in starts.values()]
        self.fields: dict[str, fem.Function] = {}
        self.last_iterations = 0
        self._enter(stage, history)
        self._count_moved(history.moved)
        if self.follower is None:  # An adapted mesh is fitted to the terms by its first step.
            problem.resolution.review(self.graph)

    @property
    def graph(self) -> Unknowns:
        return self.stage.scheme.graph

    @property
    def t(self) -> float:
        return self.history.time

    @property
    def statistics(self) -> Statistics:
        return self.stepper.statistics

    @property
    def mass_drift(self) -> float:
        history = self.history
        masses = np.array([*map(self.graph.integral, history.states[0])])
        scales = np.maximum(history.greatest, abs(history.masses))
        return float((abs(masses - history.masses) / np.where(scales > 0, scales, 1.0)).max())

    def state(self) -> State:
        self.take_up_changes()
        overhead = self.follower.overhead if self.follower else 1.0
        return State(self.history, replace(self.statistics), self.stage.cut, overhead)

    def restore(self, state: State) -> None:
        self._problem.equations.time.value = state.history.time
        same = state.refined is self.stage.cut
        self._enter(self.stage if same else self._problem.stage_on(state.refined), state.history)
        self.stepper.statistics = replace(state.statistics)
        if self.follower:
            self.follower.overhead = state.overhead

    def take(self, advance: Callable[[History, float], History], argument: float) -> None:
        """Take one step, and take it again on each new mesh that it turns out to need."""
        before, steps, follower = self.statistics.iterations, self.statistics.steps, self.follower
        with interrupts.held(self.graph.comm):
            if follower:
                self._move(follower.before_step(self.stage, self.history, steps))
            history = advance(self.history, argument)
            while follower and self._move(follower.after_step(self.stage, history, steps + 1)):
                self.statistics.rejected_steps += 1
                history = advance(self.history, argument)
            self.statistics.steps += 1
            self._count_moved(history.moved - self.history.moved)
            self.last_iterations = self.statistics.iterations - before
            previous = self.history
            self._adopt(history)
        self.stage.scheme.review(history.states[0])
        self._problem.resolution.review(self.graph)
        self._peaks.review(self.stage.scheme, previous, history)
        self.notices.give()

    def _count_moved(self, share: float) -> None:
        self.statistics.moved_mass += share
        if self.statistics.moved_mass > _MOST_MOVED:
            remedy = "Lower the tolerance adapt" if self.follower else "Refine it, or set adapt"
            self.notices.add(
                "moved mass",
                f"By t = {self.t:.6g}, keeping the sign has moved over {_MOST_MOVED:.0%} of a "
                f"field's mass, so the mesh is too coarse for the solution. {remedy}, or use "
                'scheme="afc" if the solution has jumps.',
            )

    def _move(self, change: Change | None) -> bool:
        """Go to another mesh, if there is one."""
        if self.follower is None or change is None:
            return False
        self._enter(*self.follower.move(self.stage, self.history, change, self.statistics))
        return True

    def _enter(self, stage: Stage, history: History) -> None:
        if stage is not self.stage or not self.fields:
            self.stage, self.stepper.scheme, space = stage, stage.scheme, stage.scheme.graph.space
            names = self._problem.equations.names
            self.fields.update({n: fem.Function(space, name=n) for n in names})
        self._adopt(history)

    def _adopt(self, history: History) -> None:
        """Make the newest state of `history` the current one."""
        self.history = history
        for function, row in zip(self.fields.values(), history.states[0], strict=True):
            self.graph.nodes.put(row, function)

    def take_up_changes(self) -> None:
        """Start afresh from the Functions if the user has written to them."""
        graph, state = self.graph, self.history.states[0]
        self.stage.refresh()
        values = [graph.nodes.take(function.x.array) for function in self.fields.values()]
        if not on_any(graph.comm, not all(map(np.array_equal, values, state[:, : graph.owned]))):
            return
        signed = (largest(graph.comm, -state.min(axis=1, initial=0.0)) > 0) | self._any_sign
        state = np.array([graph.extend(row) for row in values])
        for name, row, may_be_negative in zip(self.fields, state, signed, strict=True):
            check_density(graph, name, row, signed=may_be_negative)
        if self._problem.settings.is_positive_galerkin:  # Between the nodes they may still dip.
            self.stage.scheme.confine(state, self.stage.scheme.keeps_bounds(state))
        fresh = History.fresh(self.t, state, graph, self.history.fluxes)
        self._adopt(replace(fresh, proposal=self.history.proposal))
