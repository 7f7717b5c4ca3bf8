"""[[events]]: a table for each `Event`."""

from collections.abc import Callable, Collection
from typing import Any

from ..errors import InputError, suggestion
from ..formulas.functions import Margin
from ..formulas.scope import Scope
from ..model.event import Event
from .keys import EVENT_KEYS, check_keys
from .tables import Table


def checked_events(given: Any, names: Collection[str], number: Callable[..., float]) -> list[Table]:
    """With numbers for their times, which `number` reads."""
    if not isinstance(given, list):
        raise InputError("Begin each event with [[events]], in double brackets.")
    found = []
    for count, entry in enumerate(given, 1):
        where = f"[[events]] {count}:"
        for name in (
            name
            for name in names
            if isinstance(entry, dict) and name in entry.keys() - {*EVENT_KEYS}
        ):
            raise InputError(f'{where} it has no key "{name}". Write set.{name} = ...')
        table = dict(check_keys(f"[[events]] {count}", entry, EVENT_KEYS))
        if not isinstance(table.get("set"), dict) or not table["set"]:
            name = next(iter(names))
            raise InputError(f'{where} it needs a new value, as in set.{name} = "{name} + 1".')
        for name in (name for name in table["set"] if name not in names):
            raise InputError(
                f'{where} set names "{name}", which is no field. {suggestion(name, names)}'
            )
        if len(table) != 2:
            raise InputError(f"{where} it needs exactly one of at, every and when.")
        if "every" in table:
            table["every"] = number(f"{where} every", table["every"], above=0)
        elif "at" in table:
            times = table["at"] if isinstance(table["at"], list) else [table["at"]]
            table["at"] = [number(f"{where} at", time) for time in times]
        elif not isinstance(table["when"], str):
            raise InputError(f'{where} when must be a comparison in quotes, as in "u_mass > 5".')
        found.append(table)
    return found


def events_of(tables: list[Table], names: Collection[str], scope: Scope) -> list[Event]:
    found = []
    for count, table in enumerate(tables, 1):
        where, keys = f"[[events]] {count}:", dict(table)
        values = table["set"].items()
        keys["set"] = {n: scope.written(f"{where} set.{n}", value, names) for n, value in values}
        if text := table.get("when"):
            formula = scope.parse_uniform(f"{where} when", text, scope.unknown_words(text))
            keys["when"] = Margin(f"{where} when", formula, text)
        found.append(Event(**keys))
    return found
