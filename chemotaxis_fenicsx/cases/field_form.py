"""[fields.NAME]: a table for each field of a `Model`."""

from collections.abc import Mapping
from typing import Any

from ..errors import InputError, suggestion
from ..formulas.formula import check_name
from ..formulas.notation import names_in
from ..formulas.scope import Scope
from ..model.field import Field
from ..model.general import RESERVED, Model
from ..model.nonlocal_term import Nonlocal
from .conditions import check_conditions, conditions
from .keys import FIELD_KEYS, HOMES, NONLOCAL_KEYS, check_keys
from .tables import Table, check_switch, filled, keywords


class FieldForm:
    """Checked tables of fields.

    `table` has the defaults filled in, and so has `sensed`, of the nonlocal terms. `names` are
    those of both, `reserved` are the words that
    neither a field nor a parameter may be called, and `homes` has the keys of each table.
    """

    section = "fields"
    reserved = (*RESERVED, "noise", "seed")
    advice: Mapping[str, str] = {}

    def __init__(self, tables: Table, sensed: Table) -> None:
        if not tables:
            raise InputError("[fields] is empty. Give each field a table, such as [fields.cells].")
        for name in tables.keys() & sensed.keys():
            raise InputError(f'"{name}" names both a field and a nonlocal term. Rename one.')
        self.names = [*tables, *sensed]
        self.sensed = {name: self._checked_nonlocal(name, table) for name, table in sensed.items()}
        others = {home: keys for home, keys in HOMES.items() if home != "[model]"}
        self.homes = {"[fields.NAME]": FIELD_KEYS, **others, "[initial]": (*self.names, "seed")}
        self.table = {name: self._checked(name, table) for name, table in tables.items()}

    def _checked(self, name: str, table: Any) -> Table:
        where = f"[fields.{name}]"
        if not isinstance(table, dict):
            raise InputError(
                f"[fields] {name} is {table!r}. Give each field a table of its own, such as "
                "[fields.cells], and its initial value in [initial]."
            )
        check_name(where, name, self.reserved)
        for key in table.keys() & {"initial", f"{name}0"}:
            raise InputError(f'{where} has no key "{key}". Write {name} = ... in [initial].')
        table = filled(check_keys(where, table, FIELD_KEYS, self.homes), keywords(Field))
        check_switch(f"{where} signed", table["signed"])
        check_conditions(where, table.get("boundary", {}))
        if not isinstance(taxis := table.get("taxis", {}), dict):
            other = next((other for other in self.names if other != name), name)
            raise InputError(
                f"{where} taxis must name the field that is followed, as in "
                f"taxis.{other} = {taxis!r}."
            )
        for other in (other for other in taxis if other not in self.names):
            advice = suggestion(other, self.names)
            raise InputError(f'{where} taxis names "{other}", which is no field. {advice}')
        return table

    def _checked_nonlocal(self, name: str, table: Any) -> Table:
        where = f"[nonlocal.{name}]"
        if not isinstance(table, dict):
            raise InputError(
                f"[nonlocal] {name} is {table!r}. Give each term a table of its own, such as "
                "[nonlocal.crowd]."
            )
        check_name(where, name, self.reserved)
        table = filled(check_keys(where, table, NONLOCAL_KEYS), keywords(Nonlocal))
        if "of" not in table:
            raise InputError(f'{where} needs of, what it integrates, as in of = "{self.names[0]}".')
        check_switch(f"{where} average", table["average"])
        return table

    def in_order(self, initial: Table) -> list[str]:
        """The fields that have initial data, in the order in which they draw their noise."""
        return [name for name in self.names if name in initial]

    def elliptic(self, model: Model) -> list[str]:
        return [name for name, field in model.fields.items() if field.time_scale == 0]

    def build(self, scope: Scope) -> Model:
        fields = {name: self._field(name, scope) for name in self.table}
        return Model(fields | {name: self._nonlocal(name, scope) for name in self.sensed})

    def _nonlocal(self, name: str, scope: Scope) -> Nonlocal:
        table, where = self.sensed[name], f"[nonlocal.{name}]"
        kernel: Any = scope.of_one(f"{where} kernel", table["kernel"], "r")
        if "r" not in names_in(str(table["kernel"])):
            kernel = float(kernel(0.0))
        integrand = scope.written(f"{where} of", table["of"], self.names)
        return Nonlocal(integrand, kernel, table.get("radius"), table["average"])

    def _field(self, name: str, scope: Scope) -> Field:
        def term(key: str, value: Any, *more: str) -> Any:
            if isinstance(value, list) and key.startswith(("diffusion", "velocity")):
                return [term(f"{key}[{n}]", entry) for n, entry in enumerate(value)]
            return scope.written(f"[fields.{name}] {key}", value, [*self.names, *more])

        table = dict(self.table[name])
        signed, taxis = table.pop("signed"), table.pop("taxis", {})
        boundary = conditions(table.pop("boundary", {}), term)
        return Field(
            boundary=boundary,
            signed=signed,
            taxis={other: term(f"taxis.{other}", chi, "slope") for other, chi in taxis.items()},
            **{key: term(key, value) for key, value in table.items()},
        )
