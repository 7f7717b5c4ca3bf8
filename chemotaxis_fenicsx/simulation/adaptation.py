"""Keeps the mesh of a simulation fit for its solution."""

from dataclasses import replace

from ..adapting.adapter import Adapter, Change
from ..adapting.estimate import Estimate, Estimator
from ..adapting.jumps import without_jumps
from ..adapting.limits import MeshLimit
from ..adapting.transfer import NoRoom, transfer
from ..discretisation.interface import Array
from ..model.general import Start
from ..timestepping.bdf import Statistics
from ..timestepping.history import History
from .problem import DiscreteProblem, Problem

# A step that ends this many times above the tolerance has outrun its mesh, and is taken again.
_OUTRUN = 3.0
# An adaptive step changes little, so after the first few only some of them are looked at.
_STEPS_BETWEEN_LOOKS, _FIRST_STEPS = 3, 12
_STEPS_BETWEEN_COARSENING = 6
_MOST_ROUNDS = 50
_FINER_START = 4.0  # In cells.


class MeshAdaptation:
    """Its choices depend on the state alone, so a resumed run makes those of an unbroken one."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self.overhead = problem, 1.0
        fields, periodic = len(problem.equations.terms), problem.first.graph.periodic
        self._adapter = Adapter(problem.first.refined, problem.settings, fields, periodic)
        self.end: float | None = None  # Of the current run.
        self._adaptive = False
        self._known: tuple[Array, Estimate] | None = None
        self._estimator: Estimator | None = None
        self._before: History | None = None  # What the current step started from.

    def aim_at(self, end: float | None, adaptive: bool = False) -> None:
        self._adaptive = adaptive
        if end != self.end:
            self.end, self._known = end, None

    def _estimator_on(self, discrete: DiscreteProblem) -> Estimator:
        if self._estimator is None or self._estimator.discretisation is not discrete.discretisation:
            self._estimator = Estimator(discrete.discretisation, discrete.parts)
        return self._estimator

    def _estimate(self, discrete: DiscreteProblem, history: History) -> Estimate:
        if self._known is None or self._known[0] is not history.states[0]:
            times = self._problem.origin, history.time if self.end is None else self.end
            self._known = history.states[0], self._estimator_on(discrete).during(history, times)
        return self._known[1]

    def begin(self, starts: dict[str, Start]) -> tuple[DiscreteProblem, History]:
        """Evaluate the initial data on finer meshes, until one suits them or meets a limit."""
        problem, discrete = self._problem, self._problem.start
        # The mass of the interpolant is kept for good, so its error must be the smaller.
        is_linear = problem.settings.degree == 1
        strictness = _FINER_START ** (2 / max(problem.mesh.topology.dim, 2)) if is_linear else 1.0
        for _ in range(_MOST_ROUNDS):
            history = without_jumps(
                problem.begin(discrete, starts, sketch=True), discrete.discretisation, starts
            )
            shares = strictness * self._estimator_on(discrete).at_start(history, starts)
            try:
                change = self._adapter.change(discrete.refined, Estimate(shares, shares), 1, False)
            except MeshLimit:
                break  # The first step reports it.
            if change is None:
                break
            problem.notices.clear()
            discrete = problem.on(change.refined)
        return discrete, without_jumps(
            problem.begin(discrete, starts), discrete.discretisation, starts
        )

    def for_event(
        self, discrete: DiscreteProblem, history: History, sketches: dict[str, Start]
    ) -> Change | None:
        """A finer mesh on which to apply an event again, if the `history` after it needs one."""
        shares = self._estimator_on(discrete).at_start(history, sketches)
        try:
            return self._adapter.change(discrete.refined, Estimate(shares, shares), 1, False)
        except MeshLimit:
            return None  # The next step reports it.

    def _skips(self, history: History, steps: int) -> bool:
        is_routine = self._adaptive and steps > _FIRST_STEPS and len(history.steps) > 2
        return is_routine and steps % _STEPS_BETWEEN_LOOKS > 0

    def before_step(self, discrete: DiscreteProblem, history: History, steps: int) -> Change | None:
        self._before = history
        if self._skips(history, steps):
            return None
        estimate = self._estimate(discrete, history)
        if self._adapter.excess(estimate.lasting) <= 1 and steps % _STEPS_BETWEEN_COARSENING:
            return None
        return self._adapter.change(discrete.refined, estimate, self.overhead, True)

    def after_step(self, discrete: DiscreteProblem, history: History, steps: int) -> Change | None:
        """The finer mesh on which to take the step to `history` again, if it needs one."""
        assert self._before is not None
        time_left = 0.0 if self.end is None else self.end - history.time
        jumps = self._estimator_on(discrete).layers.jump_shares(self._before, history, time_left)
        if self._skips(history, steps) and not jumps:
            return None
        estimate = self._estimate(discrete, history).with_rows(jumps)
        if self._adapter.excess(estimate.lasting) <= _OUTRUN:
            return None
        return self._adapter.change(discrete.refined, estimate, self.overhead, False)

    def move(
        self, discrete: DiscreteProblem, history: History, change: Change, statistics: Statistics
    ) -> tuple[DiscreteProblem, History]:
        self._problem.equations.time.value = history.time
        new = self._problem.on(change.refined)
        try:
            states, share = transfer(discrete.side, new.side, change.parents, history.states)
        except NoRoom:
            if change.parents is not None:
                raise
            finer = self._adapter.change(
                discrete.refined, self._estimate(discrete, history), self.overhead, False
            )
            return self.move(discrete, history, finer, statistics) if finer else (discrete, history)
        self.overhead, self._before = change.overhead, replace(history, states=states)
        statistics.mesh_changes += 1
        statistics.largest_transfer = max(statistics.largest_transfer, share)
        settling = self._problem.settings.highest_order(self._adaptive) + 2
        return new, replace(history, states=states, settling=settling, undershoot=0.0)
