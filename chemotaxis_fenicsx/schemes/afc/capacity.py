"""Recognises volume filling: a density at which the cells stop responding to every signal."""

from typing import Any

from mpi4py import MPI

import numpy as np

from ...parallel import largest
from .coefficients import Coefficients

_DENSITIES = 2.0 ** np.arange(-100, 100, 0.25)
_SIGNALS = (1.0, 1e-6, 0.37, 1e6)


def find_capacity(coefficients: Coefficients, comm: MPI.Comm) -> float:
    """The density that the exact solution cannot cross from below, or infinity.

    There every sensitivity vanishes and growth is not positive. Both are tested for a range of
    signal values, and for the least and the greatest value of the user's fields.
    """
    sensitivities = coefficients.sensitivities
    if not all(chi.is_nonlinear or chi.is_zero for chi in sensitivities):
        return np.inf
    samples = [
        ([signal] * len(sensitivities), data)
        for data in _extremes(coefficients.data, comm)
        for signal in _SIGNALS
    ]
    responses = [
        lambda u, chi=chi, c=c, data=data: chi([u, *c], data) + 0 * u
        for c, data in samples
        for chi in sensitivities
    ]
    capacity = min(_first_root(response) for response in responses)
    if not np.isfinite(capacity):
        return np.inf
    full, inside = np.float64(capacity), capacity * np.linspace(0.1, 0.9, 9)
    growth = coefficients.terms[0].reaction
    stops = all(abs(chi(full)) <= 1e-12 * abs(chi(inside)).max() for chi in responses)
    shrinks = all(
        growth([full, *c], data) <= 1e-12 * np.abs(growth([inside, *c], data)).max()
        for c, data in samples
    )
    return capacity if stops and shrinks else np.inf


def _extremes(data: dict[Any, Any], comm: MPI.Comm) -> list[dict[Any, Any]]:
    return [
        dict(zip(data, sign * largest(comm, tops), strict=True))
        for sign in (1, -1)
        for tops in [[np.max(sign * values, initial=-np.inf) for values in data.values()]]
    ]


def _first_root(response: Any) -> float:
    """Where `response` first changes sign, touches zero, or stops being defined."""
    sign = np.sign(response(_DENSITIES[0]))

    def strength(density: Any) -> Any:
        return np.fmax(sign * response(density), 0.0)

    values = strength(_DENSITIES)
    middle, weak = values[1:-1], 0.5 * np.maximum.accumulate(values)[1:-1]
    for dip in np.flatnonzero((middle < values[:-2]) & (middle <= values[2:]) & (middle < weak)):
        low, high = _DENSITIES[[dip, dip + 2]]
        for _ in range(15):  # Each pass gains a factor of 16, so these reach the last digit.
            grid = np.linspace(low, high, 33)
            least = strength(grid).argmin()
            low, root, high = grid[np.clip([least - 1, least, least + 1], 0, 32)]
        nearby = strength(0.9 * root)
        # A response such as exp(-u) is tiny nearby too, and has only underflowed.
        if nearby > 1e-100 * values[0] and strength(root) <= 1e-12 * nearby:
            typed = (np.float64(f"{root:.{digits}g}") for digits in (7, 15))
            return float(next((u for u in typed if response(u) == 0), root))
    return np.inf
