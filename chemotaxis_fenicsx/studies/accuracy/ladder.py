"""Refines the mesh and the steps until the differences between runs show a small enough error."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...discretisation.interface import Array
from ...errors import SolverError
from ...settings import Settings
from ...timestepping.defaults import FEWEST_STEPS
from .extrapolation import remaining_error
from .meshes import Meshes
from .subject import Choice, has_capacity, order_at_jumps
from .trials import Facts, Trials
from .wording import settings_of

type Target = Callable[[Choice], Any]  # For a run, the error to stay below: one, or one by field.

# A rung divides rtol by this. IMEX steps would stay the same under a power of 4.
_TIGHTENING, _LEAST_RTOL = 6.0, 1e-11
# Space or time is left as it is while its share of the differences is below this.
_NEGLIGIBLE = 0.2
# Runs that differ by more than this are too unlike for the share of one part to last.
_UNLIKE = 0.2
# The `work_of` a run from which differences that do not fall end the search. It is some seconds.
PATIENCE = 2e7
# By dimension, the nodes from which a run that is given up speaks against its kind of mesh.
_TELLING = {1: 700, 2: 4000, 3: 8000}
_MOST_FAILURES = 12


@dataclass
class Verdict:
    """The best run, and its estimated `errors` by time and field. `obstacle` says why it is not
    good enough. For a collapse, the one error is that of its `blow_up_time`."""

    choice: Choice = field(default_factory=dict)
    errors: Array = field(default_factory=lambda: np.full((1, 1), np.inf))
    obstacle: str = ""
    blow_up_time: float | None = None
    cheapest: Choice | None = None  # The run before it, if that has proved good enough too.

    @property
    def error(self) -> float:
        return float(self.errors[-1].max())

    def for_results(self, is_second: bool = False) -> Choice:
        """The settings of a run with observers, whose steps land on other times than the best's."""
        if is_second:
            return self.choice | {"rtol": float(f"{self.choice['rtol'] / _TIGHTENING:.2g}")}
        return self.cheapest or self.choice


class Ladder:
    """Each rung refines space and time, but for a part that is `_resting`, with its error and the
    differences between runs, by time, at which that was found."""

    def __init__(
        self, trials: Trials, meshes: Meshes, rtol: float, say: Callable[[str], None]
    ) -> None:
        self._trials, self._meshes, self._say, self._subject = trials, meshes, say, trials.subject
        self.level, self._steps, self.patience = 0, {"rtol": float(f"{rtol:.2g}")}, PATIENCE
        self._most_nodes = self._subject.kept.get("max_nodes", Settings.max_nodes)
        self.verdict, self._failures = Verdict(), 0
        self._look_at_the_problem()
        self._restart()

    def _look_at_the_problem(self) -> None:
        meshes, subject = self._meshes, self._subject
        if subject.has_own_parts and meshes.shape and meshes.shape.is_chosen:
            meshes.shape = None
        sim = self._trials.build(meshes.choice(0))
        if meshes.may_be_linear and has_capacity(sim):
            meshes.is_linear = True
            sim = self._trials.build(meshes.choice(0))
        self._order = 1 if subject.has_own_parts else order_at_jumps(sim)
        if self._order == 1 and meshes.shape and meshes.shape.is_chosen:
            meshes.shape = None  # Its user may have put the faces of cells on the jumps.
            sim = self._trials.build(meshes.choice(0))
        topology = sim.given_mesh.topology
        meshes.cells = topology.index_map(topology.dim).size_global

    def _restart(self) -> None:
        self._last: tuple[Choice, Facts] | None = None
        self._differences: list[Array] = []
        self._resting: dict[str, tuple[Array, Array]] = {}

    def climb(self, target: Target) -> Verdict:
        """Raises a `SolverError` if no run reaches the end."""
        while True:
            choice = self._meshes.choice(self.level) | self._steps
            facts = self._trials.facts(choice)
            if facts.reason == "t_end":
                obstacle = self._after_success(choice, facts, target)
            elif facts.reason == "blow_up":
                obstacle = self._after_blow_up(choice, facts, target)
            else:
                obstacle = self._after_failure(choice, facts)
            if obstacle is None and self._meshes.nodes(self.level) > self._most_nodes:
                obstacle = f"A finer mesh would pass max_nodes = {self._most_nodes:,}."
                obstacle += f" {facts.doubt}" * bool(facts.doubt)
            if obstacle is None and self._steps["rtol"] < _LEAST_RTOL:
                obstacle = "Round-off allows no tighter steps."
            if obstacle is not None:
                if not self.verdict.choice:
                    raise SolverError(f"No run reached the end. {facts.message}")
                self.verdict.obstacle = obstacle
                return self.verdict

    def _after_failure(self, choice: Choice, facts: Facts) -> str | None:
        """These three return None to go on, and else the obstacle, which is empty for success."""
        meshes, self._failures = self._meshes, self._failures + 1
        self._say(f"  {settings_of(choice, facts.nodes)}: given up")
        self._restart()
        if facts.reason == "mesh_limit" and not self.verdict.choice:
            self.verdict = Verdict(choice)
        if facts.reason == "mesh_limit" or self._failures == _MOST_FAILURES:
            return facts.message
        is_telling = meshes.nodes(self.level) >= _TELLING[self._subject.dimension]
        if (is_telling or meshes.is_adapted) and self._failures > 1:
            if facts.reason == "crawl" and meshes.may_be_linear and not meshes.is_linear:
                meshes.is_linear, self.level = True, 0
                return None
            if meshes.is_adapted and facts.reason == "failed":
                return facts.message
            if not meshes.is_adapted and "adapt" not in self._subject.kept:
                meshes.is_adapted, self.level = True, 0
                return None
        self.level += 1 + (self._subject.dimension > 1 and bool(meshes.shape))
        return None

    def _after_blow_up(self, choice: Choice, facts: Facts, target: Target) -> str | None:
        """The run has compared its time with that of a rougher one."""
        time, error = facts.blow_up
        span = time - self._subject.times[0]
        error = math.inf if error is None else error * (2 if choice["degree"] == 1 else 1)
        earlier = self.verdict.blow_up_time
        error = max(error, math.inf if earlier is None else abs(time - earlier) / 2) / span
        self.verdict = Verdict(choice, np.array([[error]]), blow_up_time=time)
        self._say(f"  {settings_of(choice, facts.nodes)}: blows up at t = {time:.7g}")
        self._restart()
        self._refine(facts)
        return "" if error <= np.min(target(choice)) else None

    def _after_success(self, choice: Choice, facts: Facts, target: Target) -> str | None:
        before, self._last = self._last, (choice, facts)
        if before is None:
            self._say(f"  {settings_of(choice, facts.nodes)}")
            self.verdict = Verdict(choice)
            self._refine(facts)
            return None
        self._differences.append(self._trials.distance(before[0], choice))
        apart = float(self._differences[-1][-1].max())
        self._say(f"  {settings_of(choice, facts.nodes)}: {apart:.1e} from the last")
        self.verdict = Verdict(choice, errors := self._errors(before[1], facts))
        allowed = target(choice)
        if (excess := float(np.max(errors[-1] / allowed))) <= 1:
            if (errors[-1] + self._differences[-1][-1] <= allowed).all() and not before[1].doubt:
                self.verdict.cheapest = before[0]
            return ""
        if obstacle := self._obstacle(facts, excess):
            return obstacle
        # On a line, the run that tells the shares costs as much as a rung.
        is_due = self._subject.dimension > 1 or len(self._differences) % 2
        if is_due and not self._resting and apart > 3 * np.max(allowed):
            self._divide(before[0], choice, apart)
        for part, (error, then) in list(self._resting.items()):
            matters = (
                error[-1] > _NEGLIGIBLE * np.maximum(self._differences[-1][-1], 2 * allowed)
            ).any()
            if matters or then[-1, 0] > _UNLIKE >= apart:
                del self._resting[part]
        self._refine(facts)
        return None

    def _errors(self, before: Facts, facts: Facts) -> Array:
        stride = max(facts.nodes / before.nodes, 1.0) ** (1 / self._subject.dimension)
        is_erratic = self._order and stride > 1 and not self._meshes.is_adapted
        errors = (
            remaining_error(self._differences, stride**self._order if is_erratic else 0.0)
            + facts.missed
        )
        for error, then in self._resting.values():
            errors = errors + np.where(then <= _UNLIKE, error / 2, np.inf)
        return errors + (np.inf if facts.doubt else 0.0)

    def _divide(self, before: Choice, choice: Choice, apart: float) -> None:
        """Tell space from time, by a run on the last mesh with the new steps."""
        between = before | self._steps
        if between in (before, choice) or self._trials.facts(between).reason != "t_end":
            return
        shares = {"time": (before, between), "space": (between, choice)}
        for part, pair in shares.items():
            if (share := self._trials.distance(*pair))[-1].max() < _NEGLIGIBLE * apart:
                self._resting[part] = share, self._differences[-1].max(axis=1, keepdims=True)

    def _refine(self, facts: Facts) -> None:
        self.level += "space" not in self._resting or bool(facts.doubt)
        if "time" in self._resting:
            return
        (start, end), steps = self._subject.times, {"rtol": self._steps["rtol"] / _TIGHTENING}
        given = self._steps.get("max_step") or self._subject.limits.get("max_step")
        longest = given or (end - start) / FEWEST_STEPS
        if math.isclose(facts.longest_step, longest, rel_tol=1e-6):  # So rtol alone would not do.
            steps["max_step"] = longest / 1.5
        elif "max_step" in self._steps:
            steps["max_step"] = longest
        self._steps = {name: float(f"{value:.2g}") for name, value in steps.items()}

    def _obstacle(self, facts: Facts, excess: float) -> str:
        """Why finer runs are not worth trying, if they are not."""
        apart = [float(difference[-1].max()) for difference in self._differences[-3:]]
        if facts.work < self.patience or len(apart) < 3:
            return ""
        rate = math.sqrt(apart[0] / max(apart[2], 1e-300))
        if rate < 1.15:
            listed = ", ".join(f"{value:.1e}" for value in apart)
            return f"The differences between runs do not fall steadily: {listed}."
        if math.isfinite(excess) and apart[2] < _UNLIKE and not self._meshes.is_adapted:
            rungs = min(math.ceil(math.log(excess) / math.log(rate)), 40)
            if (
                "space" not in self._resting
                and (nodes := self._meshes.nodes(self.level + rungs)) > 8 * self._most_nodes
            ):
                return (
                    f"The differences fall so slowly that it would take about {nodes:.0e} nodes, "
                    f"and max_nodes is {self._most_nodes:,}."
                )
        return ""
