"""The optimum: from several starts, on a discretisation that is fine enough not to decide it."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ...errors import SolverError
from .descent import Objective, Point
from .lockstep import Ask, in_lockstep
from .trial import Level

SLACK = 2e-3  # In the deviance. It leaves each parameter within 0.05 of its standard error.
# The discretisation may move the parameters by the first share of their standard error; or by the
# second, if that is under the third share of their values. Data without noise allow the
# fourth share of the values.
_SHIFT, _WIDER_SHIFT, _SMALL, _TINY = 0.1, 0.3, 5e-3, 5e-4
_MOST_LEVELS = 4


def starts_for(objective: Objective, count: int) -> list[Any]:
    """The user's start, and then a Latin hypercube in the middle of the bounds."""
    random, others = np.random.default_rng(0), count - 1
    shares = np.transpose(
        [(random.permutation(others) + 0.5) / max(others, 1) for _ in objective.low]
    )
    middle = objective.low + (0.1 + 0.8 * shares) * (objective.high - objective.low)
    return [0 * objective.low, *middle]


def from_starts(
    objective: Objective, count: int, answer: Ask
) -> tuple[Point, list[dict[str, Any]]]:
    """The best optimum, and how each start has ended.

    A start that comes into the valley of a better one has found the same optimum, and stops.
    """
    starts, joined = starts_for(objective, count), dict[int, int]()
    latest: dict[int, list[Point]] = {n: [] for n in range(count)}

    def is_needless(n: int, point: Point) -> bool:
        latest[n] = [*latest[n][-1:], point]
        for m, points in latest.items():
            known = next((p for p in reversed(points) if len(p.slopes) == len(p.x)), None)
            if (
                m != n
                and m not in joined
                and known
                and points[-1].deviance < point.deviance
                and known.explains(point)
            ):
                joined[n] = m
        return n in joined

    def job(n: int, ask: Ask) -> Point | None:
        return objective.descend(
            starts[n], objective.everything, ask, SLACK, partial(is_needless, n)
        )

    ends = in_lockstep([partial(job, n) for n in range(count)], answer)
    if not (found := [end for n, end in enumerate(ends) if end and n not in joined]):
        raise SolverError(
            f"The model could not be run from any start. The last failure was: {objective.cause}"
        )
    best, records = min(found, key=lambda point: point.deviance), []
    for n, start in enumerate(starts):
        while n in joined:
            n = joined[n]
        record: dict[str, Any] = {"from": objective.values(start), "ending": "failed"}
        if end := ends[n]:
            excess = end.deviance - best.deviance
            record |= {"to": objective.values(end.x), "excess": excess}
            record["ending"] = "best" if best.explains(end) and excess < 1 else "other"
        records.append(record)
    return best, records


@dataclass(frozen=True)
class Bias:
    """What a finer discretisation would do to the fit."""

    errors: float  # The shift of the parameters, in standard errors.
    share: float  # The greatest relative shift of one.
    noise: float  # The change of the predictions, over the noise.
    step: Any
    is_noiseless: bool

    @property
    def matters(self) -> bool:
        is_small = self.errors <= (_WIDER_SHIFT if self.share <= _SMALL else _SHIFT)
        return not (
            (self.is_noiseless and self.share <= _TINY) or (is_small and self.noise <= _WIDER_SHIFT)
        )


def _bias(objective: Objective, point: Point, change: Any) -> Bias:
    """`change` is that of the misfit on the next level, which has a quarter of the error."""
    everything, change = objective.everything, 4 / 3 * change
    jacobian, error = point.jacobian(everything), replace(point, misfit=point.misfit + change)
    step = (
        objective.outlook(error, everything, jacobian)[0]
        - objective.outlook(point, everything, jacobian)[0]
    )
    old, new = (np.array([*objective.values(x).values()]) for x in (point.x, point.x + step))
    share = abs(new - old) / np.maximum(abs(old), 1e-300)
    noise = float(np.sqrt(np.mean((change / point.sd) ** 2)))
    return Bias(
        float(np.linalg.norm(jacobian @ step)),
        float(share.max()),
        noise,
        step,
        objective.likelihood.is_noiseless(point.sd),
    )


def converged(
    objective: Objective, point: Point, answer: Ask, growth: int, most_nodes: int
) -> tuple[Objective, Point, Bias | None]:
    """Refine in space or in time, and fit again, while that matters and can be afforded.

    A level in space has `growth` times the nodes. The bias that is left is None if it is unknown.
    """
    while True:
        space, time = objective.level
        levels = Level(space + 1, time), Level(space, time + 1)
        finer = objective.at([point.x] * 2, answer, levels)
        changes = [other.misfit - point.misfit for other in finer if other]
        if len(changes) < 2:
            return objective, point, None
        whole, *parts = (_bias(objective, point, change) for change in (sum(changes), *changes))
        worst = max(part.errors + part.noise for part in parts)
        in_space, in_time = (
            whole.matters and part.errors + part.noise > worst / 3 for part in parts
        )
        in_space &= space < _MOST_LEVELS and point.nodes * growth**2 <= most_nodes
        if (
            level := Level(space + in_space, time + (in_time and time < _MOST_LEVELS))
        ) == objective.level:
            return objective, point, whole
        better = Objective(objective.parameters, objective.likelihood, level)
        if (
            found := better.descend(point.x + 0.75 * whole.step, better.everything, answer, SLACK)
        ) is None:
            return objective, point, whole
        objective, point = better, found
