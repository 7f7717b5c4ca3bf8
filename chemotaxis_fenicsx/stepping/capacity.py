"""Recognises volume filling: a density at which the cells stop responding to every signal."""

from typing import Any

from mpi4py import MPI

import numpy as np

from ..parallel import largest
from .coefficients import Coefficients

_DENSITIES = np.sort(np.concatenate([2.0 ** np.arange(-100, 100, 0.5), 10.0 ** np.arange(-30, 30)]))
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
    values = response(_DENSITIES)
    sign = np.sign(values[0])
    crossed = sign * values <= 0
    if sign == 0 or not crossed.any():
        return np.inf
    low, high = _DENSITIES[crossed.argmax() - 1 : crossed.argmax() + 1]
    while low < (middle := (low + high) / 2) < high:
        low, high = (low, middle) if sign * response(middle) <= 0 else (middle, high)
    if abs(response(0.9 * high)) < 1e-100 * abs(values[0]):
        return np.inf  # A response such as exp(-u) has only underflowed.
    as_typed = np.float64(f"{high:.15g}")
    return float(as_typed if response(as_typed) == 0 else high)
