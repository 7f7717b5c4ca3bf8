"""Surveys what depends on t ahead of adaptive steps, which could not see a pulse between them."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from ufl import classes

from ..model.lookup import lookups_in
from ..model.pointwise import explicit, holds, varies_in_space
from ..parallel import largest
from ..schemes.interface import Scheme
from .table_knots import bends, crossing_times

type Array = NDArray[np.float64]
type Clock = Callable[[Array], Array]

_SAMPLES = 2**16
_STEPS_A_SWING = 3
_FEWEST_ULPS = 1000
_GOLDEN = (math.sqrt(5) - 1) / 2
# Places in the bounding box at which a formula of x and t is watched.
_PLACES = ((0.5, 0.5, 0.5), (0.13, 0.71, 0.29), (0.83, 0.23, 0.61))


class Forcing:
    """The swings of the model's functions of time: each from a rise to the next fall, or back."""

    def __init__(self, scheme: Scheme, start: float, end: float) -> None:
        time, graph = scheme.model.time, scheme.graph
        timed = [e for e in scheme.model.given() if holds(e, time)]
        self.is_driven = bool(timed)
        self._starts = self._widths = np.empty(0)
        if not timed or end <= start:
            return
        extent = [(sign * graph.points).max(axis=0, initial=-np.inf) for sign in (1, -1)]
        high, low = largest(graph.comm, extent)
        places = -low + np.array(_PLACES) * (high + low)
        # Uneven spacing keeps the samples from falling in step with a period.
        counts = np.arange(_SAMPLES)
        times = start + (end - start) * (counts + counts * _GOLDEN % 1) / _SAMPLES
        clocks = [c for part in _clocks(timed, time) for c in _of_time(part, time, places)]
        swings = [_swings(clock, times) for clock in clocks]
        narrow = sum((widths < 2 * (end - start) / _SAMPLES).sum() for _, widths in swings)
        tables = list(_tables(timed, time, places, np.concatenate([[start], times, [end]])))
        known = [(table, np.union1d(at, [start, end])) for _, table, at in tables if at is not None]
        if known:  # A pulse in a table may be shorter than the time between samples.
            times = np.union1d(times, np.concatenate([at for _, at in known]))
            swings = [_swings(clock, times) for clock in clocks]
            swings += [bends(at, table(at)) for table, at in known]
        if swings:
            self._starts, widths = map(np.concatenate, zip(*swings, strict=True))
            self._widths = np.maximum(widths, _FEWEST_ULPS * np.spacing(abs(self._starts)))
        for name in (name for name, _, at in tables if at is None):
            scheme.notices.add(
                f"pulses of {name}",
                f"Adaptive steps cannot foresee a pulse in {name}, since its argument holds a "
                "region or a Function, or passes its rows millions of times. Use fixed steps.",
            )
        if narrow > _SAMPLES / 50:
            scheme.notices.add(
                "forcing",
                f"The model swings in t over {_SAMPLES // 4:,} times in this run, which adaptive "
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


def _clocks(expressions: list[Any], time: Any) -> Iterator[Any]:
    """The largest parts that hold t and no x, and those that NumPy can evaluate with x."""
    pending, seen = [(expression, False) for expression in expressions], set()
    while pending:
        node, is_covered = pending.pop()
        if node in seen or node is time or not holds(node, time):
            continue
        seen.add(node)
        scalar = not (
            isinstance(node, classes.Condition) or node.ufl_shape or node.ufl_free_indices
        )
        if scalar and not varies_in_space(node):
            yield node
            continue
        if scalar and not is_covered and explicit(node):
            is_covered = True
            yield node
        pending += [(operand, is_covered) for operand in node.ufl_operands]


def _of_time(part: Any, time: Any, places: Array) -> list[Clock]:
    """A part as a function of time alone, at each place. There is none if NumPy cannot run it."""
    if (function := explicit(part)) is None:
        return []

    def at(x: Array) -> Clock:
        return lambda times: np.broadcast_to(function(x, {time: times}), len(times))

    return [at(x) for x in (places if varies_in_space(part) else places[:1])]


def _tables(
    expressions: list[Any], time: Any, places: Array, times: Array
) -> Iterator[tuple[str, Any, Array | None]]:
    """Each table that is read as time passes: its name, its clock, and any known times of rows."""
    for lookup in dict.fromkeys(found for e in expressions for found in lookups_in(e)):
        if len(lookup.ufl_operands) == 1 and holds(lookup, time):
            tables, arguments = (_of_time(e, time, places) for e in (lookup, *lookup.ufl_operands))
            if not tables:
                yield lookup.name, None, None
            for table, argument in zip(tables, arguments, strict=True):
                knots = lookup.grid.knots[0]
                yield lookup.name, table, crossing_times(times, argument(times), knots)


def _swings(clock: Clock, times: Array) -> tuple[Array, Array]:
    """Their starts and their widths."""
    middles = _turns(times, clock(times))
    return middles[:-1], np.diff(middles)


def _turns(times: Array, values: Array) -> Array:
    """The time at which each rise and each fall is half done."""
    rises = np.diff(values)
    rises[~np.isfinite(rises)] = 0.0
    rises[abs(rises) <= 1e-13 * abs(values[1:]) + 1e-10 * abs(rises).max()] = 0.0
    moving = np.flatnonzero(rises)
    if len(moving) == 0:
        return np.empty(0)
    travel = np.concatenate([[0.0], np.cumsum(abs(rises))])
    firsts = moving[np.diff(np.sign(rises[moving]), prepend=0) != 0]
    marks = np.append(travel[firsts], travel[-1])
    return np.interp((marks[:-1] + marks[1:]) / 2, travel, times)
