"""The error of the last of some runs, from the differences between successive ones."""

from collections.abc import Sequence

import numpy as np

from ...discretisation.interface import Array

# Differences that fall by the first factor are those of a smooth solution, and are trusted to go on
# falling by the second. Any others are trusted to fall by the third at most.
_FAST, _TRUSTED_IF_FAST, _TRUSTED = 3.5, 3.0, 2.0
_SLOWEST = 1.1
# A difference that falls by more than this is taken to be small by chance.
_FASTEST = 30.0
_ALONE = 5.0  # The error, over a difference that has none before it.


def remaining_error(differences: Sequence[Array], erratic: float = 0.0) -> Array:
    """The rest of their geometric series. Differences that grow give far more than themselves.

    Where the data have jumps that cells cut through, the error falls slowly and its sign is
    `erratic`. That is then the factor by which its bound has fallen with the last run.
    """
    last = differences[-1]
    if len(differences) == 1:
        return np.full_like(last, np.inf) if erratic else _ALONE * last
    before = differences[-2]
    rate = (before + 1e-12) / (last + 1e-12)
    trusted = np.where(rate >= _FAST, _TRUSTED_IF_FAST, np.clip(rate, _SLOWEST, _TRUSTED))
    error = np.maximum(last, before / _FASTEST) / (trusted - 1) / np.clip(rate, 0.01, 1.0)
    return np.maximum(error, before / erratic / np.clip(erratic - 1, 0.4, 1)) if erratic else error
