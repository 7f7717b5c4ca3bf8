"""The pulses of a sampled curve: from the middle of a rise to that of the next fall, or back."""

import numpy as np

from ..notices import Notices
from .roots import Array
from .table_knots import SHARP, bends
from .time_samples import SAMPLES, TimeSamples, rises_of

STEPS_A_PULSE = 3


def pulses_in(samples: TimeSamples, notices: Notices) -> tuple[Array, Array]:
    """The starts and widths of the pulses in a model's functions of t, and of their corners."""
    times = samples.times_with_rows()
    # The first pulse begins with the curve, which may start on a peak.
    middles = [np.append(times[0], _turns(times, clock(times))[0]) for clock in samples.clocks]
    found = [(np.empty(0), np.empty(0)), *((turns[:-1], np.diff(turns)) for turns in middles)]
    for name in samples.unforeseen:
        notices.add(
            f"pulses of {name}",
            f"Adaptive steps cannot foresee a pulse in {name}, since its argument holds a "
            "region or a Function, or passes its rows millions of times. Use fixed steps.",
        )
    narrow = sum((widths < 2 * np.ptp(times) / SAMPLES).sum() for _, widths in found[1:])
    if narrow > SAMPLES / 50 and not samples.tables:
        notices.add(
            "forcing",
            f"The model swings in t over {SAMPLES // 4:,} times in this run, which adaptive "
            "steps cannot foresee. Use fixed steps that resolve a period, or shorter runs.",
        )
    found += [bends(at, table(at)) for table, at in samples.tables]
    starts, widths = map(np.concatenate, zip(*found, strict=True))
    return starts, np.maximum(widths, 1000 * np.spacing(abs(starts)))


def peaks_and_dips(points: Array, values: Array) -> tuple[Array, Array]:
    """The starts and the ends of the pulses that remain if slight rises and falls are ignored."""
    middles, heights = _turns(points, values)
    counts = abs(heights) > SHARP * np.ptp(values)
    middles, turns_back = middles[counts], np.diff(np.sign(heights[counts])) != 0
    return middles[:-1][turns_back], middles[1:][turns_back]


def _turns(points: Array, values: Array) -> tuple[Array, Array]:
    """The point at which each rise and each fall is half done, and how far it goes up."""
    rises = rises_of(values)
    moving = np.flatnonzero(rises)
    if len(moving) == 0:
        return np.empty(0), np.empty(0)
    travel = np.concatenate([[0.0], np.cumsum(abs(rises))])
    firsts = moving[np.diff(np.sign(rises[moving]), prepend=0) != 0]
    marks = np.append(travel[firsts], travel[-1])
    middles = np.interp((marks[:-1] + marks[1:]) / 2, travel, points)
    return middles, np.diff(marks) * np.sign(rises[firsts])
