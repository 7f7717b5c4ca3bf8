"""A step of third order that needs no past, to start the formulas of order 3 and 4.

It is Alexander's L-stable Runge-Kutta method (SIAM J. Numer. Anal. 14, 1977). Each stage is a
backward Euler step from another start, and the last is the result.
"""

from collections.abc import Callable
from dataclasses import replace

from ..discretisation.interface import Array, Step
from ..nonlinear.mass_balance import Balance
from .history import History

_GAMMA = 0.43586652150845899942  # The root of 6 x^3 - 18 x^2 + 9 x - 1 near 1/2.
_WEIGHTS = (
    (),
    ((1 - _GAMMA) / 2,),
    (-(6 * _GAMMA**2 - 16 * _GAMMA + 1) / 4, (6 * _GAMMA**2 - 20 * _GAMMA + 5) / 4),
)


def sdirk_step(
    history: History,
    step: float,
    tol: float,
    latest: float,
    solve: Callable[[Step, Array], Balance],
) -> tuple[Array, Balance]:
    """The new state, and a balance whose net sources are those of the whole step."""
    last = state = history.states[0]
    changes: list[tuple[Array, Array]] = []
    repair, moved, undershoot = 0.0, 0.0, history.undershoot
    for weights in _WEIGHTS:
        start, added = last, 0 * history.masses
        for weight, (change, amount) in zip(weights, changes, strict=True):
            start, added = start + weight / _GAMMA * change, added + weight / _GAMMA * amount
        time = min(history.time + (sum(weights) + _GAMMA) * step, latest)
        masses = history.masses + added
        state = state.copy()
        balance = solve(
            Step(start, last, _GAMMA * step, time, masses, history.greatest, tol, undershoot), state
        )
        undershoot = balance.undershoot
        changes.append((state - start, balance.net_sources))
        repair, moved = max(repair, balance.repair), moved + balance.moved
    return state, replace(
        balance, net_sources=added + balance.net_sources, repair=repair, moved=moved
    )
