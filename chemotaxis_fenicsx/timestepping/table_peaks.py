"""Notices a step that carries a field right across a peak or a dip of a table that reads it.

The step sees the table only at its ends, so no estimate of the error knows of the peak.
"""

from dataclasses import dataclass

import numpy as np

from ..discretisation.interface import Array, Discretisation
from ..model.lookup import lookups_in
from ..model.pointwise import Pointwise
from ..model.terms import Equations
from ..parallel import on_any
from .history import History
from .pulses import STEPS_A_PULSE, peaks_and_dips


@dataclass(frozen=True)
class _Table:
    name: str
    argument: Pointwise
    starts: Array  # Of its peaks and dips, at half their height.
    ends: Array

    @property
    def topic(self) -> str:
        return f"peaks of {self.name}"


class TablePeaks:
    """Watches each table of the model whose argument holds a field."""

    def __init__(self, model: Equations) -> None:
        self._tables: list[_Table] = []
        self._last: tuple[Array | None, list[Array]] = None, []
        parts = [part for terms in model.terms for part in terms.coefficients]
        for lookup, part in {k: p for p in parts for k in lookups_in(p.expression)}.items():
            if len(lookup.ufl_operands) > 1:  # A picture.
                continue
            argument = part.like(*lookup.ufl_operands)
            if argument.reads and model.slope_index not in argument.reads:
                (knots,) = lookup.grid.knots
                starts, ends = peaks_and_dips(knots, lookup.grid([knots]))
                if len(starts):
                    self._tables.append(_Table(lookup.name, argument, starts, ends))

    def review(self, discretisation: Discretisation, old: History, new: History) -> None:
        """Look at an accepted step, whose two states are on the mesh of `discretisation`."""
        if all(table.topic in discretisation.notices for table in self._tables):
            return
        comm, (state, before) = discretisation.graph.comm, self._last
        if state is not old.states[0]:  # Those that were kept have t as it was then.
            before = self._arguments(discretisation, old)
        after = self._arguments(discretisation, new)
        self._last = new.states[0], after
        for table, *arguments in zip(self._tables, before, after, strict=True):
            if not on_any(comm, found := _crossed(table, *arguments)):
                continue
            share, start, end = min(filter(None, comm.allgather(found)))
            discretisation.notices.add(
                table.topic,
                f"The step to t = {new.time:.6g} passed over a peak or dip of {table.name}, "
                f"between {start:.6g} and {end:.6g}, so its effect may be missing. Use fixed "
                f"steps of at most {share * (new.time - old.time) / STEPS_A_PULSE:.2g}, or "
                "smooth the table if that is noise.",
            )

    def _arguments(self, discretisation: Discretisation, history: History) -> list[Array]:
        state, owned = history.states[0], discretisation.graph.owned
        values = (
            discretisation.coefficients.at_nodes(table.argument, state) for table in self._tables
        )
        return [np.broadcast_to(row, state.shape[1])[:owned] for row in values]


def _crossed(table: _Table, before: Array, after: Array) -> tuple[float, float, float] | None:
    """The least share of a node's move that a peak on its way took, and the ends of that peak."""
    low, high = np.minimum(before, after), np.maximum(before, after)
    nearest = np.minimum(np.searchsorted(table.starts, low), len(table.starts) - 1)
    starts, ends = table.starts[nearest], table.ends[nearest]
    if not len(nodes := np.flatnonzero((low < starts) & (ends < high))):
        return None
    shares = (ends - starts)[nodes] / (high - low)[nodes]
    node = nodes[shares.argmin()]
    return float(shares.min()), float(starts[node]), float(ends[node])
