"""Foresees the swings of what depends on t, since adaptive steps could step over a pulse."""

import math

import numpy as np

from ..discretisation.interface import Scheme
from .pulses import STEPS_A_SWING, swings
from .table_knots import bends
from .time_samples import SAMPLES, Survey

_FEWEST_ULPS = 1000


class Forcing:
    """The swings of the model's functions of time: each from a rise to the next fall, or back."""

    def __init__(self, scheme: Scheme, start: float, end: float) -> None:
        survey = Survey(scheme, start, end)
        self.is_driven, self.jumps = survey.is_driven, survey.jumps
        self._starts = self._widths = np.empty(0)
        found = [swings(survey.times, clock(survey.times)) for clock in survey.clocks]
        narrow = sum((widths < 2 * (end - start) / SAMPLES).sum() for _, widths in found)
        if survey.tables:
            times = survey.times_with_rows()
            found = [swings(times, clock(times)) for clock in survey.clocks]
            found += [bends(at, table(at)) for table, at in survey.tables]
        if found:
            self._starts, widths = map(np.concatenate, zip(*found, strict=True))
            self._widths = np.maximum(widths, _FEWEST_ULPS * np.spacing(abs(self._starts)))
        for name in survey.unforeseen:
            scheme.notices.add(
                f"pulses of {name}",
                f"Adaptive steps cannot foresee a pulse in {name}, since its argument holds a "
                "region or a Function, or passes its rows millions of times. Use fixed steps.",
            )
        if narrow > SAMPLES / 50:
            scheme.notices.add(
                "forcing",
                f"The model swings in t over {SAMPLES // 4:,} times in this run, which adaptive "
                "steps cannot foresee. Use fixed steps that resolve a period, or shorter runs.",
            )

    def longest_step(self, time: float) -> float:
        """Steps are a fraction of a swing within it, and for as long again on either side."""
        if not len(self._starts):
            return math.inf
        ahead = self._starts + 2 * self._widths > time
        starts, widths = self._starts[ahead], self._widths[ahead]
        return float(np.maximum(starts - widths - time, widths / STEPS_A_SWING).min(initial=np.inf))
