"""The swings of a sampled curve: from the middle of a rise to that of the next fall, or back."""

import numpy as np

from .table_knots import SHARP
from .time_samples import Array, rises_of

STEPS_A_SWING = 3


def swings(points: Array, values: Array) -> tuple[Array, Array]:
    """Their starts and their widths. The first begins with the curve, which may start on a peak."""
    middles = np.concatenate([points[:1], _turns(points, values)[0]])
    return middles[:-1], np.diff(middles)


def peaks_and_dips(points: Array, values: Array) -> tuple[Array, Array]:
    """The starts and the ends of the swings that remain if slight rises and falls are ignored."""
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
