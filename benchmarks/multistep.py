"""The formulas in time that the peers share. A history lists its states from the newest."""

from collections.abc import Sequence

from .problems import Array

# By order, the weights of the new state and of the history in k w_t.
BDF = {
    1: (1.0, -1.0),
    2: (3 / 2, -2.0, 1 / 2),
    3: (11 / 6, -3.0, 3 / 2, -1 / 3),
    4: (25 / 12, -4.0, 3.0, -4 / 3, 1 / 4),
}
_EXTRAPOLATION = {1: (1.0,), 2: (2.0, -1.0), 3: (3.0, -3.0, 1.0), 4: (4.0, -6.0, 4.0, -1.0)}


def combined(weights: Sequence[float], states: Sequence[Array]) -> Array:
    total = weights[0] * states[0]
    for weight, state in zip(weights[1:], states[1:], strict=True):
        total += weight * state
    return total


def extrapolated(history: Sequence[Array]) -> Array:
    return combined(_EXTRAPOLATION[len(history)], history)


def rate_terms(history: Sequence[Array], step: float) -> tuple[float, Array]:
    """(shift, known) in w_t = shift w - known, at the order that the history allows."""
    new, *old = BDF[len(history)]
    return new / step, combined([-weight / step for weight in old], history)
