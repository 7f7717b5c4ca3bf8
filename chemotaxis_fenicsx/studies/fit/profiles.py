"""The profile likelihood: each parameter is moved from the optimum, and the others refitted."""

import math
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

import numpy as np

from .descent import Objective, Point
from .lockstep import Ask, in_lockstep

_SLACK = 0.05  # What a refit may leave of the deviance, since that is known and taken off.
_MOST_POINTS, _NEAR = 14, 0.06
_LOWER = 0.2  # A profile that finds a deviance this much lower has found a better optimum.
_TRADE, _LOOSE_TRADE = 0.98, 0.9  # Correlations: of any pair, and of one that is undetermined.


@dataclass
class Side:
    """Coordinates from the optimum outwards, and the rise of the deviance at each.

    `end` is where that crosses the threshold. If it has none, `obstacle` may say why not.
    """

    places: list[float]
    rises: list[float] = field(default_factory=lambda: [0.0])
    end: float | None = None
    obstacle: str = ""
    better: Point | None = None


def covariance(objective: Objective, point: Point) -> Any:
    """From the curvature. Where the data say nothing, the bounds stand in."""
    jacobian = point.jacobian(objective.everything)
    return np.linalg.inv(jacobian.T @ jacobian + np.diag((objective.high - objective.low) ** -2.0))


def threshold(objective: Objective, point: Point, n: int) -> float:
    """The rise of the deviance at the ends of the interval of one parameter."""
    jacobian = point.jacobian(objective.everything)
    influence = jacobian @ covariance(objective, point)
    return objective.likelihood.threshold(influence[:, n] ** 2, (influence * jacobian).sum(axis=1))


def trading_pairs(
    objective: Objective, point: Point, undetermined: list[bool]
) -> list[tuple[int, int]]:
    matrix = covariance(objective, point)
    correlations = abs(matrix) / np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))
    return [
        (m, n)
        for m, n in combinations(objective.everything, 2)
        if correlations[m, n] > (_LOOSE_TRADE if undetermined[m] and undetermined[n] else _TRADE)
    ]


def profiles_of(objective: Objective, best: Point, answer: Ask) -> list[tuple[Side, Side]]:
    """For each parameter, the side below the optimum and the side above."""
    jobs = [_Walk(objective, best, n, sign).walk for n in objective.everything for sign in (-1, 1)]
    sides = in_lockstep(jobs, answer)
    return list(zip(sides[::2], sides[1::2], strict=True))


class _Walk:
    """The root of the rise is nearly linear in the coordinate, so secants on it need few points."""

    def __init__(self, objective: Objective, best: Point, n: int, sign: int) -> None:
        self._objective, self._best, self._n, self._sign = objective, best, n, sign
        self._free = [m for m in objective.everything if m != n]
        self._goal = math.sqrt(threshold(objective, best, n))
        self._room = float(sign * ((objective.high if sign > 0 else objective.low) - best.x)[n])
        self._base = self._least(best, objective.everything)
        # By the distance from the optimum: the root of the rise, and the best coordinates there.
        self._seen: dict[float, tuple[float, Any]] = {0.0: (0.0, best.x)}

    def _least(self, point: Point, free: list[int], bounded: bool = True) -> float:
        gain = self._objective.outlook(point, free, point.jacobian(free), bounded)[1]
        return point.deviance - (min(gain, 4 * _SLACK) if bounded else gain)

    def walk(self, ask: Ask) -> Side:
        objective, best, n = self._objective, self._best, self._n
        spread = covariance(objective, best)
        distance, side = min(self._goal * math.sqrt(spread[n, n]) / 2, 1.0), Side([])
        reach, is_passed = self._room, False  # How far it can go, and whether the end is behind.
        points: dict[float, Point] = {}  # By how far the root of their rise is from the goal.
        for _ in range(_MOST_POINTS if self._room > 1e-6 else 0):
            distance = min(distance, reach)
            point = objective.descend(
                self._guess(distance, spread[n] / spread[n, n]), self._free, ask, _SLACK
            )
            if point is None:
                inside = max(d for d in self._seen if d < distance)
                reach, side.obstacle = (
                    (inside + distance) / 2,
                    f"the model fails there: {objective.cause}",
                )
                continue
            if point.deviance < best.deviance - _LOWER:
                side.better = point
                break
            root = math.sqrt(max(self._least(point, self._free) - self._base, 0.0))
            self._seen[distance] = root, point.x
            points[abs(root - self._goal)], is_passed = point, is_passed or root >= self._goal
            is_near = abs(root / self._goal - 1) < _NEAR
            if (is_passed and is_near) or (distance == reach and not is_passed):
                break
            distance = self._next(is_passed)
        distances = sorted(self._seen)
        side.places = [float(best.x[n] + self._sign * d) for d in distances]
        side.rises = [self._seen[d][0] ** 2 for d in distances]
        if is_passed and (bound := self._limiting_bound(points[min(points)])):
            side.obstacle = f"only the bound of {bound} stops it"
        elif is_passed:
            side.end, side.obstacle = float(best.x[n] + self._sign * self._crossing(self._goal)), ""
        return side

    def _guess(self, distance: float, direction: Any) -> Any:
        """Along the line through the two nearest points, or at first as the curvature says."""
        a, *others = sorted(self._seen, key=lambda d: abs(d - distance))
        slope = (
            (self._seen[others[0]][1] - self._seen[a][1]) / (others[0] - a)
            if others
            else self._sign * direction
        )
        return self._seen[a][1] + (distance - a) * slope

    def _next(self, is_bracketed: bool) -> float:
        if is_bracketed:
            return self._crossing(self._goal)
        *_, a, b = sorted(self._seen)
        slope = (self._seen[b][0] - self._seen[a][0]) / (b - a)
        ahead = ((1 + _NEAR / 2) * self._goal - self._seen[b][0]) / max(slope, 1e-9)
        return b + min(ahead, 2 * b)

    def _crossing(self, root: float) -> float:
        distances = sorted(self._seen)
        after = next(k for k, d in enumerate(distances) if self._seen[d][0] >= root)
        ends = distances[after - 1 : after + 1]
        return float(np.interp(root, [self._seen[d][0] for d in ends], ends))

    def _limiting_bound(self, point: Point) -> str:
        """The parameter whose bound has caused the rise, where the data alone would not.

        A bound of zero says what the sign is. That is knowledge, and may end an interval.
        """
        objective, best = self._objective, self._best
        gaps = np.minimum(point.x - objective.low, objective.high - point.x)
        step = objective.outlook(point, self._free, point.jacobian(self._free), False)[0]
        bounds = [
            p.high if up > 0 else p.low for p, up in zip(objective.parameters, step, strict=True)
        ]
        held = [m for m in self._free if abs(step[m]) > gaps[m] and gaps[m] < 0.02 and bounds[m]]
        is_pressed = self._base - self._least(best, objective.everything, False) > 1
        is_free = self._least(point, self._free, False) - self._base < self._goal**2 / 4
        return objective.parameters[held[0]].name if held and is_free and not is_pressed else ""
