"""A step of third order that needs no past, to start the formulas of order 3 and 4.

It is Alexander's L-stable Runge-Kutta method (SIAM J. Numer. Anal. 14, 1977). Each stage is a
backward Euler step from another start, and the last is the result.
"""

from collections.abc import Callable
from dataclasses import replace

from ..discretisation.interface import Array, Balance, Step
from .history import History

_GAMMA = 0.43586652150845899942  # The root of 6 x^3 - 18 x^2 + 9 x - 1 near 1/2.
_WEIGHTS = (
    (),
    ((1 - _GAMMA) / 2,),
    (-(6 * _GAMMA**2 - 16 * _GAMMA + 1) / 4, (6 * _GAMMA**2 - 20 * _GAMMA + 5) / 4),
)


def staged_step(
    history: History, step: float, tol: float, solve: Callable[[Step, Array], Balance]
) -> tuple[Array, Balance]:
    """The new state, and a balance whose gains are those of the whole step."""
    last = state = history.states[0]
    changes: list[tuple[Array, Array]] = []
    repair, moved, strain = 0.0, 0.0, history.strain
    for weights in _WEIGHTS:
        start, gains = last, 0 * history.masses
        for weight, (change, gain) in zip(weights, changes, strict=True):
            start, gains = start + weight / _GAMMA * change, gains + weight / _GAMMA * gain
        time, masses = history.time + (sum(weights) + _GAMMA) * step, history.masses + gains
        state = state.copy()
        balance = solve(
            Step(start, last, _GAMMA * step, time, masses, history.greatest, tol, strain), state
        )
        strain = balance.strain
        changes.append((state - start, balance.gains))
        repair, moved = max(repair, balance.repair), moved + balance.moved
    return state, replace(balance, gains=gains + balance.gains, repair=repair, moved=moved)
