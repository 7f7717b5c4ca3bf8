"""The tables of a case file, and the checks that all of them share."""

from dataclasses import MISSING, fields
from typing import Any

from ..errors import InputError

type Table = dict[str, Any]


def keywords(kind: type) -> Table:
    """The keywords of a dataclass that have defaults."""
    return {field.name: field.default for field in fields(kind) if field.default is not MISSING}


def filled(table: Table, defaults: Table) -> Table:
    return {key: value for key, value in (defaults | table).items() if value is not None}


def check_table(where: str, table: Any) -> Table:
    if not isinstance(table, dict):
        raise InputError(f"{where} is {table!r}. It must be a table of keys.")
    return table


def check_switch(label: str, value: Any) -> None:
    if not isinstance(value, bool):
        raise InputError(f"{label} is {value!r}. It must be true or false, without quotes.")
