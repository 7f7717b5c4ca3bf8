"""[model], the short form for cells u and their signals."""

from collections.abc import Mapping, Sequence
from typing import Any

from .. import presets
from ..errors import InputError, located, number
from ..formulas.formula import COORDINATES, check_name
from ..formulas.scope import Scope
from ..model.chemotaxis import Chemotaxis, KellerSegel, Signal
from .keys import HOMES, check_keys
from .short_keys import ADVICE, model_keywords, other_models
from .tables import Table, filled, keywords


class ShortForm:
    """A checked [model]. It has the members of a `FieldForm`."""

    section = "model"
    reserved = (*COORDINATES, "t", "u", "noise", "seed")
    advice: Mapping[str, str] = ADVICE
    sensed: Mapping[str, Table] = {}

    def __init__(self, table: Table) -> None:
        defaults, where = model_keywords(table), "[model]"
        if "preset" in table or "signals" in table:
            where += f" with {table.get('preset', 'signals')}"
        check_keys(where, table, ["preset", *defaults], {**other_models(table), **HOMES})
        self.table, self._signals = filled(table, defaults), ["c"]
        if "preset" in table:
            self._signals = list(getattr(presets, table["preset"])().signals)
        elif "signals" in table:
            self.table["signals"] = _signal_tables(table["signals"])
            self._signals = list(table["signals"])
        for name in self._signals:
            check_name("A signal", name, self.reserved)
        self.names = ["u", *self._signals]
        own = {f"[model.signals.{name}]": keywords(Signal) for name in table.get("signals", ())}
        others = {home: keys for home, keys in HOMES.items() if home != "[fields.NAME]"}
        self.homes = {**others, "[model]": defaults, **own}

    def in_order(self, initial: Table) -> list[str]:
        """The cells draw the first noise, and the signals follow as [initial] lists them."""
        if "u" not in initial:
            raise InputError("[initial] needs u, a number or a formula in x, y and z.")
        return ["u", *(name for name in initial if name in self._signals)]

    def elliptic(self, model: Chemotaxis) -> list[str]:
        return [name for name, signal in model.signals.items() if signal.is_elliptic]

    def build(self, scope: Scope) -> Chemotaxis:
        def values(where: str, table: Table) -> Table:
            return {k: _value(f"{where} {k}", v, self._signals, scope) for k, v in table.items()}

        table = dict(self.table)
        if "preset" in table:
            preset = getattr(presets, table.pop("preset"))
            return preset(**values("[model]", table))
        if "signals" not in table:
            return KellerSegel(**values("[model]", table))
        signals = {}
        for name, signal in table.pop("signals").items():
            given = values(f"[model.signals.{name}]", signal)
            with located(f"[model.signals.{name}]"):
                signals[name] = Signal(**given)
        return Chemotaxis(signals=signals, **values("[model]", table))


def _signal_tables(tables: Any) -> Table:
    if not isinstance(tables, dict):
        raise InputError("Give each signal a table of its own: [model.signals.NAME].")
    defaults = keywords(Signal)
    return {
        name: filled(check_keys(f"[model.signals.{name}]", signal, defaults), defaults)
        for name, signal in tables.items()
    }


def _value(label: str, value: Any, signals: Sequence[str], scope: Scope) -> Any:
    if not isinstance(value, str):
        return number(label, value)
    place = scope.place()
    variables = ["t"] if label.endswith("source") else ["u", *signals]
    formula = scope.parse(label, value, variables)
    if not formula.names:
        return formula.number()
    if formula.names.isdisjoint(variables):
        return formula(place)
    if "t" in formula.names:
        return lambda x, t: formula(place | {"t": t})

    def coefficient(u: Any, c: Any) -> Any:
        fields = {name: c[name] if len(signals) > 1 else c for name in signals}
        return formula(place | fields | {"u": u})

    return coefficient
