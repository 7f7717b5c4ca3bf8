"""Samples the model's functions of t over the time that a run has ahead of it."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import ufl
from ufl import classes
from ufl.corealg.traversal import unique_post_traversal

from ..discretisation.interface import Discretisation
from ..model.lookup import lookups_in
from ..model.pointwise import explicit, holds, varies_in_space
from ..parallel import largest
from .roots import Array, Clock, graded_towards_zeros, turning_times
from .schedule import slack
from .table_knots import crossing_times

SAMPLES = 2**16
_GOLDEN = (math.sqrt(5) - 1) / 2
# Places in the bounding box at which a formula of x and t is watched.
_PLACES = ((0.5, 0.5, 0.5), (0.13, 0.71, 0.29), (0.83, 0.23, 0.61))
_MAY_VANISH = (classes.Sum, classes.Sin, classes.Cos)


class TimeSamples:
    """`clocks` are the parts that depend on t alone, and `times` are spread over the run.

    `tables` has the clock of each table with the times of its rows, and `unforeseen` the names of
    those whose times are not known. `jumps` are the times at which a condition on t turns.
    All ranks sample together, and get the same.
    """

    def __init__(self, discretisation: Discretisation, start: float, end: float) -> None:
        model, graph = discretisation.model, discretisation.graph
        time = model.time
        timed = [e for e in (*model.given(), *model.switches()) if holds(e, time)]
        self.is_driven, self.times, self.jumps = bool(timed), np.empty(0), np.empty(0)
        self.clocks, self.unforeseen = list[Clock](), list[str]()
        self.tables: list[tuple[Clock, Array]] = []
        if not timed or end <= start:
            return
        extent = [(sign * graph.points).max(axis=0, initial=-np.inf) for sign in (1, -1)]
        high, low = largest(graph.comm, extent)
        places = -low + np.array(_PLACES) * (high + low)
        # Uneven spacing keeps the samples from falling in step with a period.
        counts = np.arange(SAMPLES)
        times = start + (end - start) * (counts + counts * _GOLDEN % 1) / SAMPLES
        margin = 2 * slack(end, start)  # A jump may lie at either end.
        times = np.concatenate([[start - margin], times[1:], [end + margin]])
        for node in _of_time_alone(timed, time):
            is_comparison = isinstance(node, classes.LT | classes.LE | classes.GT | classes.GE)
            if is_comparison or node is time or isinstance(node, _MAY_VANISH):
                gap = node.ufl_operands[0] - node.ufl_operands[1] if is_comparison else node
                for clock in _of_time(gap, time, places):
                    times = graded_towards_zeros(times, clock)
            if is_comparison:
                for clock in _of_time(ufl.conditional(node, 1.0, 0.0), time, places):
                    self.jumps = np.union1d(self.jumps, turning_times(times, clock))
        self.times = np.union1d(times[(start < times) & (times < end)], [start, end])
        self.clocks = [c for part in _clocks(timed, time) for c in _of_time(part, time, places)]
        for name, table, at in _tables(timed, time, places, self.times):
            if at is None:
                self.unforeseen.append(name)
            else:
                self.tables.append((table, np.union1d(at, [start, end])))

    def times_with_rows(self) -> Array:
        """A pulse in a table may be shorter than the time between samples."""
        return np.unique(np.concatenate([self.times, *(at for _, at in self.tables)]))


def rises_of(values: Array) -> Array:
    """The differences between successive values, without those that are round-off."""
    rises = np.diff(values)
    rises[~np.isfinite(rises)] = 0.0
    rises[abs(rises) <= 1e-13 * abs(values[1:]) + 1e-10 * abs(rises).max()] = 0.0
    return rises


def _of_time_alone(expressions: list[Any], time: Any) -> list[Any]:
    """The scalar parts and the conditions that hold t and no x, each after its own parts."""
    nodes = dict.fromkeys(node for e in expressions for node in unique_post_traversal(e))
    timed = (node for node in nodes if holds(node, time) and not varies_in_space(node))
    return [
        node
        for node in timed
        if isinstance(node, classes.Condition) or not (node.ufl_shape or node.ufl_free_indices)
    ]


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
