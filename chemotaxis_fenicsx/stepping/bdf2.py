"""BDF2 as a backward Euler step from an extrapolated start, limited to keep sign and mass."""

import numpy as np
from numpy.typing import NDArray

from ..fem.graph import NodeGraph
from ..parallel import largest, total
from .history import History


def bdf2_start(
    history: History, step: float, graph: NodeGraph, keep_sign: bool, capacity: float
) -> tuple[NDArray[np.float64], float, float]:
    """The start, the implicit step, and the mass that the start has gained over the last state.

    With r = step / last step, BDF2 is w - step (1 + r) / (1 + 2r) w_t = w_n + theta (w_n - w_n-1)
    and theta = r^2 / (1 + 2r).
    """
    ratio = step / history.steps[0]
    theta = ratio**2 / (1 + 2 * ratio)
    now, before = history.states[:2]
    start = now + theta * (now - before)
    gain = theta * history.gain
    if keep_sign:
        signed, crosses, overfull, overflows = (
            largest(
                graph.comm,
                [-now.min(axis=1, initial=0), -start.min(axis=1, initial=0)]
                + [rows.max(axis=1, initial=0) - capacity for rows in (now, start)],
            )
            > 0
        )
        for index in range(len(now)):
            floor = -np.inf if signed[index] else 0.0
            top = capacity if index == 0 and not overfull[0] else np.inf
            if (floor == 0 and crosses[index]) or (np.isfinite(top) and overflows[0]):
                start[index], shortfall = _limit(now[index], start[index], floor, top, graph)
                gain += shortfall if index == 0 else 0.0
    return start, step * (1 + ratio) / (1 + 2 * ratio), gain


def _limit(
    now: NDArray[np.float64], start: NDArray[np.float64], floor: float, top: float, graph: NodeGraph
) -> tuple[NDArray[np.float64], float]:
    """Shorten the extrapolation where it would leave [floor, top], and rebalance its mass.

    What a node cannot lose is withheld from the nodes that gain, in proportion, and the other
    way round. So every start lies between those of backward Euler and of BDF2, and tiny tails
    cause a tiny change. Also returns the mass that could not be rebalanced: that happens only
    when a reaction has emptied, or filled, more than the rest can make up for.
    """
    trend = np.clip(start, floor, top) - now
    rises, falls = np.maximum(trend, 0.0), np.minimum(trend, 0.0)
    parts = (rises, falls, trend - (start - now))
    rise, fall, surplus = total(graph.comm, [graph.local_integral(part) for part in parts])
    side, available = (rises, rise) if surplus > 0 else (falls, fall)
    share = surplus / available if abs(surplus) < abs(available) else 1.0
    # The clip only undoes the rounding of the sum.
    return np.clip(now + (trend - share * side), floor, top), surplus - share * available
