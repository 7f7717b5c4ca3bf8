"""Chooses the range of a colour bar or an axis, and whether it is logarithmic."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .frames import Array, Frame

# A field whose peak is this many times its mean gets a logarithmic scale.
_TOWERING = 100
# Relative changes below this are the noise of a solver, which a picture should not blow up.
_NOISE = 1e-8
_ZERO = 1e-250  # Matplotlib cannot divide a smaller range.


@dataclass(frozen=True)
class Scale:
    low: float
    high: float
    is_log: bool = False
    is_clipped: bool = False  # Whether there are values under `low`.

    def shares(self, values: Array) -> Array:
        """0 at `low`, and 1 at `high`."""
        if self.is_log:
            return np.log(np.maximum(values, self.low) / self.low) / np.log(self.high / self.low)
        return (values - self.low) * (1 / (self.high - self.low))

    def padded(self) -> "Scale":
        """With room for a curve that touches the ends."""
        if self.is_log:
            factor = (self.high / self.low) ** 0.05
            low = self.low if self.is_clipped else self.low / factor
            return replace(self, low=low, high=self.high * factor)
        margin = (self.high - self.low) / 20
        return replace(self, low=self.low - margin, high=self.high + margin)


def is_constant(low: float, high: float) -> bool:
    return bool(high - low <= _NOISE * max(abs(low), abs(high)) + _ZERO)


def linear_scale(low: float, high: float) -> Scale:
    if not is_constant(low, high):
        return Scale(low, high)
    margin = abs(high) / 100 if abs(high) > 1e3 * _ZERO else 1.0
    return Scale(low - margin, high + margin)


def field_scale(low: float, high: float, means: Sequence[float], log: bool | None) -> Scale:
    """`means` has that of the absolute value in each frame. A signed field stays linear."""
    mean = max(means)
    least = min((each for each in means if each > mean / 1e6), default=0.0)
    is_wanted = high > _TOWERING * mean if log is None else log
    floor = max(low, min(least / 100, high / 1e6) if log else least / 100)
    is_signed = -low > min(mean, high / 100)
    if not is_wanted or is_signed or floor <= _ZERO or is_constant(floor, high):
        return linear_scale(low, high)
    if log is None and high < 10 * floor:
        return linear_scale(low, high)
    return Scale(floor, high, is_log=True, is_clipped=low < floor)


def field_scales(frames: Iterable[Frame], log: bool | None) -> dict[str, Scale]:
    """For each field, one scale that holds it in all frames."""
    found: dict[str, list[tuple[float, float, float]]] = {}
    for frame in frames:
        for name, values in frame.fields.items():
            entry = values.min(), values.max(), frame.grid.mean_size(values)
            found.setdefault(name, []).append(entry)
    scales = {}
    for name, entries in found.items():
        lows, highs, means = zip(*entries, strict=True)
        scales[name] = field_scale(min(lows), max(highs), means, log)
    return scales
