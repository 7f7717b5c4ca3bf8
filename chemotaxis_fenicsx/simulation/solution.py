"""The current fields on the current mesh, and how one step replaces them."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace

import numpy as np
from dolfinx import fem

from .. import interrupts
from ..adapting.adapter import Change
from ..discretisation.interface import Array
from ..fem.nodal import check_density
from ..fem.unknowns import Unknowns
from ..meshes.lineage import Refined
from ..model.general import Start
from ..model.smooth_noise import repeating
from ..nonlinear.checks import review_step
from ..parallel import largest, on_any
from ..timestepping.bdf import BDF, Statistics
from ..timestepping.control import StepControl
from ..timestepping.history import History
from ..timestepping.limits import Limits
from ..timestepping.parameter_jumps import ParameterJumps
from ..timestepping.schedule import slack
from ..timestepping.table_peaks import TablePeaks
from .adaptation import MeshAdaptation
from .agenda import Agenda, Log
from .events import Rule
from .problem import DiscreteProblem, Problem

_MOST_MOVED = 0.01


@dataclass(frozen=True)
class State:
    """All that a simulation needs to go on, besides its given mesh and its model."""

    history: History
    statistics: Statistics
    refined: Refined | None = None  # The mesh of the history, unless that is the given one.
    overhead: float = 1.0  # The cells that the last rebuild added, for each that was asked for.
    events: Log = ()


class Solution:
    """Keeps the history of the steps and the user's Functions alike, across changes of mesh.

    It is what the package's own observers see of a `Simulation`.
    """

    def __init__(
        self, problem: Problem, starts: dict[str, Start], fields: dict[str, fem.Function]
    ) -> None:
        """`fields` is filled, but keeps the Functions that it has on the same mesh."""
        self.problem, self.notices, self.equations = problem, problem.notices, problem.equations
        self.adaptation = MeshAdaptation(problem) if problem.settings.adapt else None
        self.given_starts, starts = starts, problem.on_given_mesh(starts)
        self.agenda, self.stride = Agenda(problem.rules, problem.origin), 0.0
        with repeating((problem.first.graph.periods * self.stretch_at(problem.origin)).tolist()):
            if self.adaptation is None:
                discrete, history = problem.start, problem.begin(problem.start, starts)
            else:
                discrete, history = self.adaptation.begin(starts)
        self.discrete, self.bdf, self.history = discrete, BDF(discrete.implicit), history
        self.starts, self.fields, self.last_iterations = starts, fields, 0
        self.jumps = ParameterJumps(self.equations, self.graph.comm)
        self.limits: Limits | None = None  # Of the current run, if its steps are adaptive.
        self.breakpoints: tuple[float, ...] = ()  # Those that the current run was given.
        self._peaks = TablePeaks(self.equations)
        opened = (t for t in self.equations.terms if t.boundary)
        self.flux_names = [
            f"{t.name}_flux_{part}" for t in opened for part, c in t.boundary.items() if c
        ]
        self._enter(discrete, history)
        self._count_moved(history.moved)
        if self.adaptation is None:  # An adapted mesh is fitted to the terms by its first step.
            problem.resolution.review(self.graph)

    @property
    def graph(self) -> Unknowns:
        return self.discrete.graph

    @property
    def t(self) -> float:
        return self.history.time

    def stretch_at(self, time: float) -> Array:
        """The factor on each of three axes by which the domain has grown."""
        return self.problem.growth.stretch(time) if self.problem.growth else np.ones(3)

    @property
    def statistics(self) -> Statistics:
        return self.bdf.statistics

    @property
    def mass_drift(self) -> float:
        history = self.history
        masses = np.array([*map(self.graph.integral, history.states[0])])
        scales = np.maximum(history.greatest, abs(history.masses))
        return float((abs(masses - history.masses) / np.where(scales > 0, scales, 1.0)).max())

    def state(self) -> State:
        """The current state, with what the user has written to the fields."""
        self.take_up_changes()
        overhead = self.adaptation.overhead if self.adaptation else 1.0
        return State(
            self.history, replace(self.statistics), self.discrete.cut, overhead, self.agenda.log
        )

    def restore(self, state: State) -> None:
        """Go on from a state of the same given mesh and model."""
        self.equations.time.value = state.history.time
        same = state.refined is self.discrete.cut
        self._enter(self.discrete if same else self.problem.on(state.refined), state.history)
        self.bdf.statistics = replace(state.statistics)
        self.agenda.log = state.events
        if self.adaptation:
            self.adaptation.overhead = state.overhead

    def take_step(self, control: StepControl, target: float) -> None:
        """Take one step, and take it again on each new mesh that it turns out to need.

        It ends at the first event. The caller lets that happen.
        """
        if (event := self.agenda.next_time(self.t)) < target - slack(target, self.problem.origin):
            target = event
        before = self.statistics.iterations
        steps = self.statistics.steps
        adaptation = self.adaptation
        with interrupts.held(self.graph.comm):
            if adaptation:
                self._move(adaptation.before_step(self.discrete, self.history, steps))
            history = control.advance(self.history, target)
            while adaptation and self._move(
                adaptation.after_step(self.discrete, history, steps + 1)
            ):
                self.statistics.rejected_steps += 1
                history = control.advance(self.history, target)
            previous, self.stride = self.history, max(history.time - self.t, history.proposal)
            self._adopt(history)
            if self.agenda.rules:
                history = self._until_a_condition_turns(control, previous)
            self.statistics.steps += 1
            self.last_iterations = self.statistics.iterations - before
            self._count_moved(history.moved - previous.moved)
        discretisation, dipped = self.discrete.discretisation, self.bdf.solver.dipped
        review_step(discretisation, history.states[0], dipped, history.undershoot)
        self.problem.resolution.review(self.graph)
        self._peaks.review(discretisation, previous, history)
        self.notices.give()

    def _until_a_condition_turns(self, control: StepControl, previous: History) -> History:
        """The last step, or else as much of it as leads to the first event on a condition."""
        whole = self.history

        def go_to(time: float) -> History:
            history, trial = previous, copy(control)
            while history.time < time:
                history = trial.advance(history, time)
            self._adopt(history)
            return history

        try:
            found = self.agenda.first_crossing((previous.time, whole.time), go_to) or whole
        except BaseException:
            self._adopt(previous)
            raise
        self._adopt(replace(found, proposal=whole.proposal))
        return self.history

    def let_events_happen(self, beforehand: Callable[[], object] = bool) -> bool:
        """Apply those that are due, and those that they trigger. Returns whether there were any."""
        agenda, count = self.agenda, len(self.agenda.log)
        while agenda.rules and (due := agenda.take_due(self.t, self.stride)):
            if len(agenda.log) == count:
                beforehand()
            with interrupts.held(self.graph.comm):
                for number in due:
                    self._apply(agenda.rules[number])
                    agenda.log += ((self.t, number),)
            self.notices.give()
        return len(agenda.log) > count

    def _apply(self, rule: Rule) -> None:
        new = rule.applied(self.discrete, self.history)
        for _ in range(self.problem.settings.max_levels if self.adaptation else 0):
            assert self.adaptation is not None
            sketches = rule.sketches(self.history, self.graph.volume)
            if not self._move(self.adaptation.for_event(self.discrete, new, sketches)):
                break
            new = rule.applied(self.discrete, self.history)
        rule.check_resolved(self.graph, self.notices)
        moved = new.moved - self.history.moved
        self._adopt(new)
        self._count_moved(moved)

    def _count_moved(self, share: float) -> None:
        self.statistics.moved_mass += share
        if self.statistics.moved_mass > _MOST_MOVED:
            remedy = "Lower the tolerance adapt" if self.adaptation else "Refine it, or set adapt"
            self.notices.add(
                "moved mass",
                f"By t = {self.t:.6g}, keeping the sign has moved over {_MOST_MOVED:.0%} of a "
                f"field's mass, so the mesh is too coarse for the solution. {remedy}, or use "
                'scheme="afc" if the solution has jumps.',
            )

    def _move(self, change: Change | None) -> bool:
        """Go to another mesh, if there is one."""
        if self.adaptation is None or change is None:
            return False
        self._enter(*self.adaptation.move(self.discrete, self.history, change, self.statistics))
        return True

    def _enter(self, discrete: DiscreteProblem, history: History) -> None:
        self.discrete, self.bdf.implicit, space = discrete, discrete.implicit, discrete.graph.space
        if not any(field.function_space is space for field in self.fields.values()):
            self.fields.update({n: fem.Function(space, name=n) for n in self.equations.names})
        self._adopt(history)

    def _adopt(self, history: History) -> None:
        """Make the newest state of `history` the current one."""
        self.history = history
        for function, row in zip(self.fields.values(), history.states[0], strict=True):
            self.graph.nodes.put(row, function)

    def take_up_changes(self) -> None:
        """Start afresh from the Functions if the user has written to them."""
        graph, state = self.graph, self.history.states[0]
        self.equations.time.value = self.t  # A step that failed has left its own time.
        self.discrete.refresh()
        self.jumps.may_have_changed = True
        values = [graph.nodes.take(function.x.array) for function in self.fields.values()]
        if not on_any(graph.comm, not all(map(np.array_equal, values, state[:, : graph.owned]))):
            return
        any_sign = [start.any_sign for start in self.starts.values()]
        signed = (largest(graph.comm, -state.min(axis=1, initial=0.0)) > 0) | any_sign
        state = np.array([graph.extend(row) for row in values])
        for name, row, may_be_negative in zip(self.fields, state, signed, strict=True):
            check_density(graph, name, row, signed=may_be_negative)
        if self.problem.settings.is_positive_galerkin:  # Between the nodes they may still dip.
            bounds = self.discrete.discretisation.bounds
            bounds.confine(state, bounds.hold(state))
        fresh = History.fresh(self.t, state, graph, self.history.fluxes)
        self._adopt(replace(fresh, proposal=self.history.proposal))
