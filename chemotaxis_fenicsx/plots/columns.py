"""Sorts the columns of a table of diagnostics by what they hold."""

from collections.abc import Mapping
from itertools import takewhile

from .frames import Array

type Columns = Mapping[str, Array]


def field_names(table: Columns) -> list[str]:
    """Their ranges come first. Later columns may end in _min too, as those of a probe x_min do."""
    leading = takewhile(lambda key: key not in ("free_energy", "iterations"), table)
    return [key[:-4] for key in leading if key.endswith("_min") and f"{key[:-4]}_max" in table]


def by_place(table: Columns, kind: str) -> dict[str, dict[str, Array]]:
    """The columns FIELD_KIND_PLACE by field and place, where `kind` is "at" or "flux"."""
    names = field_names(table)
    taken = {f"{name}_{end}" for name in names for end in ("min", "max", "mass")}
    starts = {f"{name}_{word}_": (name, word) for name in names for word in ("at", "flux")}
    found: dict[str, dict[str, Array]] = {name: {} for name in names}
    for key, values in table.items():
        # The name of one field may begin like the columns of another.
        start = max(filter(key.startswith, starts), key=len, default=None)
        if start and key not in taken and starts[start][1] == kind:
            found[starts[start][0]][key.removeprefix(start)] = values
    return found
