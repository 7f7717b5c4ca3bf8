"""Samples the model's functions of t over the time that a run has ahead of it."""

import math

import numpy as np
import ufl

from ..discretisation.interface import Discretisation
from ..model.lookup import lookups_in
from ..model.pointwise import holds
from .clocks import COMPARISONS, Clocks
from .roots import Array, Clock, graded_towards_zeros, turning_times
from .schedule import slack
from .table_knots import crossing_times

SAMPLES = 2**16
_GOLDEN = (math.sqrt(5) - 1) / 2


class TimeSamples:
    """`clocks` are the parts that depend on t, and `times` are spread over the run.

    `jumps` are the times at which a condition on t turns. `tables` has the clock of each table with
    the times of its rows, and `unforeseen` the names of those whose times are not known. `supplies`
    is about the size that such data give each field. All ranks sample together, and get the same.
    """

    def __init__(self, discretisation: Discretisation, start: float, end: float) -> None:
        model, graph, time = discretisation.model, discretisation.graph, discretisation.model.time
        self.times = self.jumps = np.empty(0)
        self.clocks, self.unforeseen = list[Clock](), list[str]()
        self.tables: list[tuple[Clock, Array]] = []
        self.supplies = np.zeros(len(model.terms))
        groups = []  # A field, the data that act in one place, and the one that adds to the field.
        for equation in discretisation.equations:
            terms = equation.terms
            inside = [
                d for p in (*terms.coefficients, *terms.velocity) for d in (*p.data, *p.switches())
            ]
            found = [(inside, graph.points, None), (terms.source.data, graph.points, terms.source)]
            for name, part in equation.boundary.parts.items():
                data = [p for c in [terms.boundary[name]] if c for p in c.data]
                timed = [d for p in data for d in (*p.data, *(p.switches() if p.reads else ()))]
                found += [(timed, part.places, data[-1] if data and not data[-1].reads else None)]
            for expressions, points, supply in found:
                if timed := [e for e in expressions if holds(e, time)]:
                    groups.append((terms.index, Clocks(timed, time, points, graph.comm), supply))
        self.is_driven = bool(groups or model.growth)
        if not groups or end <= start:
            return
        # Uneven spacing keeps the samples from falling in step with a period.
        counts = np.arange(1, SAMPLES)
        times = start + (end - start) * (counts + counts * _GOLDEN % 1) / SAMPLES
        margin = 2 * slack(end, start)  # A jump may lie at either end.
        times = np.concatenate([[start - margin], times, [end + margin]])
        for clocks, node in ((c, node) for _, c, _ in groups for node in c.phases()):
            is_comparison = isinstance(node, COMPARISONS)
            for clock in clocks.of(
                node.ufl_operands[0] - node.ufl_operands[1] if is_comparison else node
            ):
                times = graded_towards_zeros(times, clock)
            for clock in clocks.of(ufl.conditional(node, 1.0, 0.0)) if is_comparison else ():
                self.jumps = np.union1d(self.jumps, turning_times(times, clock))
        self.times = np.union1d(times[(start < times) & (times < end)], [start, end])
        for field, clocks, supply in groups:
            self.clocks += clocks.parts()
            self._find_tables(clocks, time)
            for clock in clocks.of(supply.expression) if supply else ():
                sizes = np.nan_to_num(abs(clock(self.times)), posinf=0.0)
                size = np.minimum(
                    sizes.max(), sizes[1:] @ np.diff(self.times)
                )  # A level, or a rate.
                self.supplies[field] = max(self.supplies[field], size)

    def _find_tables(self, clocks: Clocks, time: object) -> None:
        for lookup in dict.fromkeys(found for e in clocks.expressions for found in lookups_in(e)):
            is_table = len(lookup.ufl_operands) == 1 and hasattr(lookup.grid, "knots")
            if is_table and holds(lookup, time):
                tables, arguments = (clocks.of(e) for e in (lookup, *lookup.ufl_operands))
                knots, times = lookup.grid.knots[0], self.times
                rows = [crossing_times(times, argument(times), knots) for argument in arguments]
                if not tables or clocks.holds_function(lookup) or any(at is None for at in rows):
                    self.unforeseen.append(lookup.name)
                pairs = zip(tables, rows, strict=False)
                self.tables += [
                    (t, np.union1d(at, times[[0, -1]])) for t, at in pairs if at is not None
                ]

    def times_with_rows(self) -> Array:
        """A pulse in a table may be shorter than the time between samples."""
        return np.unique(np.concatenate([self.times, *(at for _, at in self.tables)]))


def rises_of(values: Array) -> Array:
    """The differences between successive values, without those that are round-off."""
    rises = np.diff(values)
    rises[~np.isfinite(rises)] = 0.0
    rises[abs(rises) <= 1e-13 * abs(values[1:]) + 1e-10 * abs(rises).max()] = 0.0
    return rises
