"""The factors on the fields that remove the defects of their budgets."""

import numpy as np

from .interface import NEGLIGIBLE, Array


def factors_for(response: Array, defects: Array) -> Array | None:
    """The factors that remove the defects, unless one is far too large to be an error."""
    factors = np.zeros(len(defects))
    if not defects.any():
        return factors
    diagonal = response.diagonal()
    able = np.isfinite(response).all(axis=1) & (abs(diagonal) > NEGLIGIBLE)
    if defects[~able].any():
        return None
    try:
        scaled = response[able][:, able] / diagonal[able, None]
        factors[able] = np.linalg.solve(scaled, defects[able] / diagonal[able])
    except np.linalg.LinAlgError:
        return None
    return factors if (abs(factors) < 0.5).all() else None
