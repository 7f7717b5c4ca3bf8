"""One local search, by SciPy's trust-region least squares, in the coordinates of the parameters."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.optimize import least_squares, lsq_linear

from .likelihood import Likelihood
from .lockstep import Ask
from .measurements import Array
from .section import Parameter
from .trial import Level

# Adaptive steps make a run a smooth function only piece by piece. A tiny difference stays on one
# piece, which shows in the two runs taking the same effort. The last is wide enough to span them.
_DIFFERENCES = (1e-6, -1e-6, 0.02, -0.02)
_MOST_EVALUATIONS, _MOST_REWEIGHTINGS = 40, 8


@dataclass
class Point:
    """`slopes` has the derivative of the misfit by each coordinate, where that was needed.

    Along the coordinates in `flat`, a tiny difference has changed nothing at all.
    """

    x: Array
    misfit: Array
    sd: Array
    deviance: float
    effort: list[int]
    nodes: int
    slopes: dict[int, Array] = field(default_factory=dict)
    flat: set[int] = field(default_factory=set)

    def jacobian(self, free: Sequence[int]) -> Array:
        """That of the residuals, which are the misfits over their sd."""
        return (
            np.array([self.slopes[n] for n in free]).reshape(len(free), len(self.sd)).T
            / self.sd[:, None]
        )

    def explains(self, other: "Point") -> bool:
        """Whether the other lies where this one's linear model holds, and so in the same valley."""
        change = (other.misfit - self.misfit) / self.sd
        rest = change - self.jacobian(range(len(self.x))) @ (other.x - self.x)
        return bool(np.linalg.norm(rest) <= max(0.3 * np.linalg.norm(change), 1.0))


class _Ends(Exception):
    """The search is over."""


class Objective:
    """The fit on one level of the discretisation. `cause` is that of the last run that failed."""

    def __init__(self, parameters: list[Parameter], likelihood: Likelihood, level: Level) -> None:
        self.parameters, self.likelihood, self.level, self.cause = parameters, likelihood, level, ""
        self.low, self.high = np.transpose(
            [(p.coordinate(p.low), p.coordinate(p.high)) for p in parameters]
        )
        self.everything = list(range(len(parameters)))
        self._is_rough = [0] * len(parameters)  # How often a tiny difference has been of no use.

    def values(self, x: Array) -> dict[str, float]:
        return {p.name: p.value(each) for p, each in zip(self.parameters, x.tolist(), strict=True)}

    def at(
        self, places: Sequence[Array], ask: Ask, levels: Sequence[Level] = ()
    ) -> list[Point | None]:
        """None stands for a run that has failed."""
        found: list[Point | None] = []
        requests = zip(map(self.values, places), levels or [self.level] * len(places), strict=True)
        for x, run in zip(places, ask([*requests]), strict=True):
            if run.values is None:
                self.cause = run.cause
                found.append(None)
                continue
            misfit = self.likelihood.misfit(run.values)
            noise = self.likelihood.sd(misfit), self.likelihood.deviance(misfit)
            found.append(Point(x, misfit, *noise, run.effort, run.nodes))
        return found

    def differentiate(self, point: Point, wanted: Sequence[int], ask: Ask) -> None:
        """Give the point its `slopes` along these coordinates."""
        tries = {
            n: list(_DIFFERENCES[2 * (self._is_rough[n] > 2) :])
            for n in wanted
            if n not in point.slopes
        }
        while tries:
            steps = {n: self._inwards(point.x, n, left.pop(0)) for n, left in tries.items()}
            others = self.at(
                [point.x + step * np.eye(len(point.x))[n] for n, step in steps.items()], ask
            )
            for (n, step), other in zip(steps.items(), others, strict=True):
                change = 0 * point.misfit if other is None else other.misfit - point.misfit
                is_tiny = len(tries[n]) > 1
                is_good = other is not None and not (
                    is_tiny and (other.effort != point.effort or not change.any())
                )
                if is_tiny and other and not change.any():
                    point.flat.add(n)
                self._is_rough[n] += len(tries[n]) == 1 and n not in point.flat
                if is_good or not tries[n]:
                    point.slopes[n] = change / step
                    del tries[n]

    def _inwards(self, x: Array, n: int, step: float) -> float:
        step *= min(self.high[n] - self.low[n], 1.0)
        return step if self.low[n] <= x[n] + step <= self.high[n] else -2 * step

    def outlook(
        self, point: Point, free: Sequence[int], jacobian: Array, bounded: bool = True
    ) -> tuple[Array, float]:
        """The Gauss-Newton step, and by how much it would lower the deviance."""
        step, free = np.zeros(len(point.x)), list(free)
        if not free:
            return step, 0.0
        ends = (
            np.clip([(self.low - point.x)[free], (self.high - point.x)[free]], -1, 1)
            if bounded
            else (-5, 5)
        )
        # The last rows keep it short along a direction that the data do not see.
        q, r = np.linalg.qr(np.vstack([jacobian, 0.01 * np.eye(len(free))]))
        target = -q[: len(jacobian)].T @ (point.misfit / point.sd)
        found = lsq_linear(r, target, ends, method="bvls")
        step[free] = found.x
        return step, float(target @ target - 2 * found.cost)

    def descend(
        self,
        x: Array,
        free: list[int],
        ask: Ask,
        slack: float,
        is_needless: Callable[[Point], bool] = lambda _: False,
    ) -> Point | None:
        """The best point near `x`, with its slopes along the `free` coordinates, if any run works.

        It ends once a step would lower the deviance by less than `slack`, or once it `is_needless`.
        """
        (best,) = self.at([np.clip(x, self.low, self.high)], ask)
        for _ in range(_MOST_REWEIGHTINGS if best and free else 0):
            assert best is not None
            before, (best, is_over) = (
                best,
                self._with_fixed_weights(best, free, ask, slack, is_needless),
            )
            if is_over or before.deviance - best.deviance < slack:
                break
        return best

    def _with_fixed_weights(
        self,
        start: Point,
        free: list[int],
        ask: Ask,
        slack: float,
        is_needless: Callable[[Point], bool],
    ) -> tuple[Point, bool]:
        """Least squares with the sd of the start, and whether no other weights need be tried."""
        last = best = start

        def residuals(shift: Array) -> Array:
            nonlocal last
            x = start.x.copy()
            x[free] += shift
            (found,) = self.at([x], ask) if abs(shift).max() > 1e-9 else [start]
            last = found or last
            return found.misfit / start.sd if found else np.full(len(start.sd), np.inf)

        def jacobian(_: Any) -> Array:
            nonlocal best
            best = last
            if is_needless(best):
                raise _Ends
            self.differentiate(best, free, ask)
            if self.outlook(best, free, best.jacobian(free))[1] < slack:
                raise _Ends
            return best.jacobian(free) * (best.sd / start.sd)[:, None]

        ends = (self.low - start.x)[free] - 1e-9, (self.high - start.x)[free] + 1e-9
        with suppress(_Ends):
            options = {"ftol": 0.1 * slack / len(start.sd), "xtol": 1e-4, "gtol": None}
            least_squares(
                residuals,
                np.zeros(len(free)),
                jacobian,
                ends,
                max_nfev=_MOST_EVALUATIONS,
                **options,
            )
            return best, False
        return best, True
