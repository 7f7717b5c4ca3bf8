"""The likelihood of normal or lognormal noise, with a standard deviation that may be unknown."""

import math

import numpy as np

from .measurements import Array, Measurements

# No measurement is this good, relative to its size, and no run of a fit either.
_LEAST_NOISE = 1e-4


class Likelihood:
    """A misfit is the model less the data, or the same of their logarithms.

    The rows of an observable that have no sd share one, which takes its most likely value.
    """

    def __init__(self, data: Measurements, is_lognormal: bool) -> None:
        self._data, self._is_lognormal = data, is_lognormal
        self._target = np.log(data.value) if is_lognormal else data.value
        is_open, names = np.isnan(data.sd), dict.fromkeys(data.observable.tolist())
        self.rows = {name: np.flatnonzero(data.observable == name) for name in names}
        self._open = [found for rows in self.rows.values() if len(found := rows[is_open[rows]])]
        sizes = [1.0 if is_lognormal else abs(data.value[rows]).max() or 1.0 for rows in self._open]
        self._floors = _LEAST_NOISE * np.array(sizes)

    @property
    def unknowns(self) -> int:
        return len(self._open)

    def misfit(self, predicted: Array) -> Array:
        if self._is_lognormal:  # A model that has no cells where some were seen is just very bad.
            return np.log(np.maximum(predicted, 1e-12 * self._data.value)) - self._target
        return predicted - self._target

    def sd(self, misfit: Array) -> Array:
        found = self._data.sd.copy()
        for rows, floor in zip(self._open, self._floors, strict=True):
            found[rows] = max(math.sqrt(np.mean(misfit[rows] ** 2)), floor)
        return found

    def deviance(self, misfit: Array) -> float:
        """-2 ln L. It is that of the values themselves, so both kinds of noise can be compared."""
        sd = self.sd(misfit)
        found = np.sum((misfit / sd) ** 2 + np.log(2 * np.pi * sd**2))
        return float(found + 2 * self._is_lognormal * self._target.sum())

    def is_noiseless(self, sd: Array) -> bool:
        """Whether the data come with no sd, and are as smooth as a simulation."""
        pairs = zip(self._open, self._floors, strict=True)
        return sum(len(rows) for rows, floor in pairs if sd[rows[0]] <= 10 * floor) == len(sd)

    def threshold(self, weights: Array, leverages: Array) -> float:
        """The rise of the deviance at the ends of a 95% interval.

        It is chi-squared's 3.84. An unknown sd widens it as Student's t does, which tells where an
        observable has few rows. Each row counts by its share of the variance, as in `weights`.
        """
        from scipy.special import ndtri, stdtrit

        levels = np.full(len(weights), ndtri(0.975) ** 2)
        for rows in self._open:
            free = max(len(rows) - round(leverages[rows].sum()), 1)
            levels[rows] = len(rows) * math.log1p(stdtrit(free, 0.975) ** 2 / free)
        return float(np.average(levels, weights=weights + 1e-300))
