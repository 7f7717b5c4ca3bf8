"""Sorts the columns of a table of diagnostics by what they hold."""

from collections.abc import Collection, Mapping
from itertools import dropwhile

from .frames import Array

type Columns = Mapping[str, Array]


def field_names(keys: Collection[str]) -> list[str]:
    """Their ranges follow the mass budget, and end at the free energy or at their masses.

    Other keys may end in _min too, as those of a probe x_min or of a varied parameter do.
    """
    names: list[str] = []
    for key in [*dropwhile(lambda key: key != "mass_budget", keys)] or keys:
        if key in ("free_energy", "iterations", *(f"{name}_mass" for name in names)):
            break
        if key.endswith("_min") and f"{key[:-4]}_max" in keys:
            names.append(key[:-4])
    return names


def measured(keys: Collection[str], kind: str) -> dict[str, tuple[str, str]]:
    """The field and the place of each column FIELD_KIND_PLACE, where `kind` is "at" or "flux"."""
    names = field_names(keys)
    taken = {f"{name}_{end}" for name in names for end in ("min", "max", "mass")}
    starts = {f"{name}_{word}_": (name, word) for name in names for word in ("at", "flux")}
    found = {}
    for key in keys:
        # The name of one field may begin like the columns of another.
        start = max(filter(key.startswith, starts), key=len, default=None)
        if start and key not in taken and starts[start][1] == kind:
            found[key] = starts[start][0], key.removeprefix(start)
    return found


def by_place(table: Columns, kind: str) -> dict[str, dict[str, Array]]:
    """The columns that are `measured`, by field and place."""
    found: dict[str, dict[str, Array]] = {name: {} for name in field_names(table)}
    for key, (name, place) in measured(table, kind).items():
        found[name][place] = table[key]
    return found
