"""Foresees the swings of what depends on t, since adaptive steps could step over a pulse."""

import math

import numpy as np

from ..schemes.interface import Scheme
from .survey import SAMPLES, Array, Clock, Survey, rises_of
from .table_knots import bends

_STEPS_A_SWING = 3
_FEWEST_ULPS = 1000


class Forcing:
    """The swings of the model's functions of time: each from a rise to the next fall, or back."""

    def __init__(self, scheme: Scheme, start: float, end: float) -> None:
        survey = Survey(scheme, start, end)
        self.is_driven = survey.is_driven
        self._starts = self._widths = np.empty(0)
        swings = [_swings(clock, survey.times) for clock in survey.clocks]
        narrow = sum((widths < 2 * (end - start) / SAMPLES).sum() for _, widths in swings)
        if survey.tables:
            times = survey.times_with_rows()
            swings = [_swings(clock, times) for clock in survey.clocks]
            swings += [bends(at, table(at)) for table, at in survey.tables]
        if swings:
            self._starts, widths = map(np.concatenate, zip(*swings, strict=True))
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
        return float(
            np.maximum(starts - widths - time, widths / _STEPS_A_SWING).min(initial=np.inf)
        )


def _swings(clock: Clock, times: Array) -> tuple[Array, Array]:
    """Their starts and their widths."""
    middles = _turns(times, clock(times))
    return middles[:-1], np.diff(middles)


def _turns(times: Array, values: Array) -> Array:
    """The time at which each rise and each fall is half done."""
    rises = rises_of(values)
    moving = np.flatnonzero(rises)
    if len(moving) == 0:
        return np.empty(0)
    travel = np.concatenate([[0.0], np.cumsum(abs(rises))])
    firsts = moving[np.diff(np.sign(rises[moving]), prepend=0) != 0]
    marks = np.append(travel[firsts], travel[-1])
    return np.interp((marks[:-1] + marks[1:]) / 2, travel, times)
