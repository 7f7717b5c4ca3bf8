"""The sections of a case file, and the keys that each takes."""

from collections.abc import Collection
from dataclasses import fields
from typing import Any

from ..errors import InputError
from ..model.event import Event
from ..model.field import Field
from ..model.nonlocal_term import Nonlocal
from ..settings import Settings
from . import short_keys
from .key_hints import Sections, about_key
from .tables import Table, check_table, keywords

FIELD_KEYS = tuple(field.name for field in fields(Field))
NONLOCAL_KEYS = tuple(field.name for field in fields(Nonlocal))
EVENT_KEYS = tuple(field.name for field in fields(Event))
OF_ANY_MESH = ("periodic", "symmetry", "growth", "inside")
SECTIONS: dict[str, Collection[str]] = {
    "mesh": ("file", "shape", "cells", "lower", "upper", "radius", *OF_ANY_MESH),
    "boundaries": (),
    "parameters": (),
    "data": (),
    "fields": (),
    "nonlocal": (),
    "events": (),
    "model": short_keys.KEYS,
    "initial": (*short_keys.INITIAL_KEYS, "seed"),
    "time": ("end", "step", "rtol", "atol", "max_step", "breakpoints"),
    "solver": (*keywords(Settings), "accuracy"),
    "stop": ("steady_state", "blow_up"),
    "output": ("every", "checkpoint_every", "picture", "probes"),
    "fit": ("measurements", "parameters", "observables", "start_from_data", "noise", "pictures"),
}
HOMES: Sections = {
    "[model]": short_keys.KEYS,
    **{f"[{name}]": keys for name, keys in SECTIONS.items()},
    "[fields.NAME]": FIELD_KEYS,
    "[nonlocal.NAME]": NONLOCAL_KEYS,
    "[[events]]": EVENT_KEYS,
}


def check_keys(where: str, table: Any, known: Collection[str], homes: Sections = HOMES) -> Table:
    """`table`, if it has only `known` keys. Others may belong in one of the `homes`."""
    for key in check_table(where, table):
        if key not in known:
            # A key that this table has in other cases must not be sent back to it.
            others = {name: keys for name, keys in homes.items() if not where.startswith(name)}
            raise InputError(f'{where} has no key "{key}". {about_key(key, known, others)}')
    return table
