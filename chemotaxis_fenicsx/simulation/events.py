"""One event of a simulation: its times or its condition, and what it makes of the state."""

import inspect
import math
from bisect import bisect
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..discretisation.interface import TooNarrow
from ..errors import InputError, SolverError, suggestion
from ..fem.initial import check_resolved, initial_values
from ..fem.nodal import check_density
from ..model.event import Event
from ..model.general import Start
from ..model.terms import Equations
from ..model.written import check
from ..notices import Notices
from ..parallel import largest
from ..timestepping.history import History
from ..timestepping.schedule import slack

type Row = Mapping[str, float]


class Rule:
    """One `Event` of a model. `name` is what messages call it."""

    def __init__(self, number: int, event: Event, model: Equations) -> None:
        self.event, self._model = event, model
        self.name = f"Event {number + 1}"
        self.values = {}
        for field, value in event.set.items():
            if field not in model.names:
                advice = suggestion(field, model.names)
                raise InputError(f'{self.name} sets "{field}", which is no field. {advice}')
            if model.terms[index := model.names.index(field)].time_scale.is_zero:
                raise InputError(
                    f'{self.name} sets "{field}", which follows from the other fields at once.'
                )
            label = f'The value that event {number + 1} gives "{field}"'
            check(label, value, (*model.names, "x", "t"))
            self.values[index] = model.part(label, value)

    def next_time(self, after: float, origin: float) -> float:
        """Its first time that is later than `after`. Infinity if there is none."""
        event = self.event
        if event.every is None:
            times = event.at or ()
            return times[n] if (n := bisect(times, after)) < len(times) else math.inf
        time = origin + max(math.floor((after - origin) / event.every) + 1, 1) * event.every
        written = float(f"{time:.15g}")  # 0.3, and not 0.30000000000000004.
        return written if abs(written - time) < slack(time, origin) / 2 else time

    def margin(self, row: Row) -> float:
        """It is positive while the condition holds."""
        when = self.event.when
        wanted = inspect.signature(when).parameters.values()
        names = [p.name for p in wanted if p.kind != p.VAR_KEYWORD and p.default is p.empty]
        try:
            if any(p.kind == p.VAR_KEYWORD for p in wanted):
                found = when(**row)
            elif len(names) == 1 and names[0] not in row:
                found = when(row)
            else:
                found = when(**{name: row[name] for name in names})
            return float(found) - 0.5 * isinstance(found, bool | np.bool_)
        except (KeyError, TypeError) as error:
            missing = error.args[0] if isinstance(error, KeyError) else names[0] if names else ""
            if isinstance(error, TypeError) and missing in row:
                raise
            raise InputError(
                f'The condition of {self.name.lower()} asks for "{missing}", which is no column of '
                f"the diagnostics. {suggestion(missing, row)}"
            ) from None

    def sketches(self, history: History, volume: float) -> dict[str, Start]:
        """Each new value as it would be for uniform fields, which shows its features in space."""
        means, model = (history.masses / volume).tolist(), self._model
        found = {n: Start(p.name, model.with_fields_at(p, means)) for n, p in self.values.items()}
        return {name: found.get(n, Start(name, 0.0)) for n, name in enumerate(model.names)}

    def applied(self, discrete: Any, history: History) -> History:
        """The history that starts after the event, on the mesh of a `DiscreteProblem`.

        Its mass balance counts what the event has added.
        """
        graph, old, state = discrete.graph, history.states[0], history.states[0].copy()
        self._model.time.value = history.time
        try:
            for n, part in self.values.items():
                data = {datum: initial_values(part.name, datum, graph) for datum in part.data}
                state[n] = part(old, data)
                sizes = [abs(old[n]).max(initial=0.0), -old[n].min(initial=0.0)]
                size, was_negative = largest(graph.comm, sizes)
                signed = self._model.terms[n].signed or was_negative > 0
                if not signed:  # A difference that is meant to be zero may miss it by round-off.
                    state[n, (state[n] < 0) & (state[n] > -1e-14 * size)] = 0.0
                check_density(graph, part.name, state[n], signed=signed)
            fluxes, moved = discrete.implicit.make_consistent(state, history.time)
        except TooNarrow:
            raise SolverError(
                f"{self.name} at t = {history.time:.6g} is far narrower than the cells. Refine the "
                "mesh."
            ) from None
        except InputError as error:
            raise SolverError(
                f"{self.name} cannot happen at t = {history.time:.6g}. {error}"
            ) from None
        fresh = History.fresh(history.time, state, graph, fluxes)
        added = fresh.masses - [*map(graph.integral, old)]
        return replace(
            fresh,
            masses=history.masses + added,
            greatest=np.maximum(history.greatest, fresh.greatest),
            proposal=history.proposal,
            moved=history.moved + moved,
        )

    def check_resolved(self, graph: Any, notices: Notices) -> None:
        """Give a notice if it adds something that falls between the nodes."""
        for part in self.values.values():
            added = self._model.with_fields_at(part, [0.0] * len(self._model.names))
            check_resolved(
                part.name, added, initial_values(part.name, added, graph), graph, notices
            )


def rules_of(events: Iterable[Event] | None, model: Equations) -> list[Rule]:
    listed = [events] if isinstance(events, Event) else list(events or ())
    for event in (event for event in listed if not isinstance(event, Event)):
        raise InputError(f"events holds {event!r}. Each must be an Event.")
    return [Rule(number, event, model) for number, event in enumerate(listed)]
