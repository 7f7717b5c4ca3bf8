"""Keeps the mesh of a simulation fit for its solution."""

from dataclasses import replace

from ..adapting.adapter import Adapter, Change
from ..adapting.limits import MeshLimit
from ..adapting.transfer import NoRoom, transfer
from ..model.general import Start
from ..schemes.interface import Array
from ..stepping.history import History
from ..stepping.stepper import Statistics
from .stage import Problem, Stage

# A step that ends this many times above the tolerance has outrun its mesh, and is taken again.
_OUTRUN = 3.0
# An adaptive step changes little, so after the first few only some of them are looked at.
_STEPS_BETWEEN_LOOKS, _FIRST_STEPS = 3, 12
_STEPS_BETWEEN_COARSENING = 6
_MOST_ROUNDS = 50
_FINER_START = 4.0  # In cells.


class Follower:
    """Its choices depend on the state alone, so a resumed run makes those of an unbroken one."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self.overhead = problem, 1.0
        fields, periodic = len(problem.equations.terms), problem.first.scheme.graph.periodic
        self._adapter = Adapter(problem.first.refined, problem.settings, fields, periodic)
        self.end: float | None = None  # Of the current run.
        self._adaptive = False
        self._known: tuple[Array, Array] | None = None

    def aim_at(self, end: float | None, adaptive: bool = False) -> None:
        self._adaptive = adaptive
        if end != self.end:
            self.end, self._known = end, None

    def _shares(self, stage: Stage, history: History) -> Array:
        if self._known is None or self._known[0] is not history.states[0]:
            # A run may be followed by others, so look ahead for twice its length again.
            end = history.time if self.end is None else self.end
            end += 2 * (end - self._problem.origin)
            self._known = history.states[0], stage.shares(history, end, {})
        return self._known[1]

    def begin(self, starts: dict[str, Start]) -> tuple[Stage, History]:
        """Evaluate the initial data on finer meshes, until one suits them or meets a limit."""
        problem, stage = self._problem, self._problem.first
        # The mass of the interpolant is kept for good, so its error must be the smaller.
        is_linear = problem.settings.degree == 1
        strictness = _FINER_START ** (2 / max(problem.mesh.topology.dim, 2)) if is_linear else 1.0
        for _ in range(_MOST_ROUNDS):
            history = problem.sketch(stage, starts)
            try:
                change = self._adapter.change(
                    stage.refined,
                    strictness * stage.shares(history, history.time, starts),
                    1,
                    False,
                )
            except MeshLimit:
                break  # The first step reports it.
            if change is None:
                break
            problem.notices.clear()
            stage = problem.stage_on(change.refined)
        return stage, problem.begin(stage, starts)

    def _skips(self, history: History, steps: int) -> bool:
        is_routine = self._adaptive and steps > _FIRST_STEPS and len(history.steps) > 2
        return is_routine and steps % _STEPS_BETWEEN_LOOKS > 0

    def before_step(self, stage: Stage, history: History, steps: int) -> Change | None:
        if self._skips(history, steps):
            return None
        shares = self._shares(stage, history)
        if self._adapter.excess(shares) <= 1 and steps % _STEPS_BETWEEN_COARSENING:
            return None
        return self._adapter.change(stage.refined, shares, self.overhead, True)

    def after_step(self, stage: Stage, history: History, steps: int) -> Change | None:
        """The finer mesh on which to take the step to `history` again, if it needs one."""
        if self._skips(history, steps):
            return None
        shares = self._shares(stage, history)
        if self._adapter.excess(shares) <= _OUTRUN:
            return None
        return self._adapter.change(stage.refined, shares, self.overhead, False)

    def move(
        self, stage: Stage, history: History, change: Change, statistics: Statistics
    ) -> tuple[Stage, History]:
        self._problem.equations.time.value = history.time
        new = self._problem.stage_on(change.refined)
        try:
            states, share = transfer(stage.side, new.side, change.parents, history.states)
        except NoRoom:
            if change.parents is not None:
                raise
            finer = self._adapter.change(
                stage.refined, self._shares(stage, history), self.overhead, False
            )
            return self.move(stage, history, finer, statistics) if finer else (stage, history)
        self.overhead = change.overhead
        statistics.mesh_changes += 1
        statistics.largest_transfer = max(statistics.largest_transfer, share)
        settling = self._problem.settings.highest_order(self._adaptive) + 2
        return new, replace(history, states=states, settling=settling, strain=0.0)
