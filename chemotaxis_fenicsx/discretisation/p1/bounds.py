"""BDF2 as a backward Euler step from an extrapolated start, limited to keep sign and mass."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...fem.graph import NodeGraph
from ...nonlinear.iteration import System
from ...parallel import largest, total
from ..interface import Past

type Array = NDArray[np.float64]

# A field that feeds on itself never recovers from an exact zero, so its start keeps this share.
_SEED = 0.1


def bdf2_start(history: Past, theta: float, system: System) -> tuple[Array, Array] | None:
    """The start w_n + theta (w_n - w_n-1), and the masses that it has gained over w_n.

    None if it would overfill a space that fields share.
    """
    graph = system.graph
    now, before = history.states[:2]
    start, gains = now + theta * (now - before), theta * history.gains
    for n, equation in enumerate(system.equations):
        if equation.openings is not None and not equation.terms.signed:
            # A prescribed value may drop at once. What its start lacks crosses the boundary.
            fixed, lack = equation.fixed, np.zeros(graph.size)
            lack[fixed] = np.maximum(_SEED * now[n, fixed] - start[n, fixed], 0.0)
            start[n] += lack
            gains[n] += graph.integral(lack)
    if system.settings.keeps_sign:
        tops = np.full(len(now), np.inf)
        for crowd in (crowd for crowd in system.crowds if crowd.is_plain):
            tops[[*crowd.weights]] = crowd.capacity
        terms = system.coefficients.terms
        floors = [_SEED * w if t.rate_varies else 0.0 for t, w in zip(terms, now, strict=True)]
        below = [
            (floor - row).max(initial=0) if np.ndim(floor) else -row.min(initial=0)
            for floor, row in zip(floors, start, strict=True)
        ]
        above = [rows.max(axis=1, initial=0) - tops for rows in (now, start)]
        signed, crosses, overfull, overflows = (
            largest(graph.comm, [-now.min(axis=1, initial=0), below, *above]) > 0
        )
        for n in range(len(now)):
            floored = not (signed[n] or terms[n].signed)
            if (floored and crosses[n]) or (overflows[n] and not overfull[n]):
                bounds = (floors[n] if floored else -np.inf, np.inf if overfull[n] else tops[n])
                start[n], shortfall = _limit(now[n], start[n], *bounds, graph)
                gains[n] += shortfall
                # Mass that a reaction has moved to another field would then be there twice.
                if abs(shortfall) > 1e-12 * history.greatest[n] and terms[n].index in _feeders(
                    system
                ):
                    return None
        for crowd in (crowd for crowd in system.crowds if not crowd.is_plain):
            fills = [crowd.fill(state).max(initial=0) for state in (now, start)]
            was, would_be = largest(graph.comm, fills)
            if was <= 1 + 1e-13 < would_be:
                return None
    return start, gains


def _feeders(system: System) -> set[int]:
    """The fields that enter the reaction of another."""
    return {n for terms in system.coefficients.terms for n in terms.slopes if n != terms.index}


def _limit(
    now: NDArray[np.float64], start: NDArray[np.float64], floor: Any, top: float, graph: NodeGraph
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
