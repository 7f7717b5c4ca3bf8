"""The measured values of a fit, from tables and pictures, as one set of columns."""

import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError, located, suggestion, warn
from ...formulas.data.files import DataFile, content_of
from ...formulas.data.named_columns import NamedColumns
from ...formulas.data.pixels import Pixels
from ...formulas.formula import COORDINATES

type Array = NDArray[np.float64]

# A larger picture is averaged over blocks of pixels.
MOST_PIXELS = 256**2
_OWN = ("t", *COORDINATES, "sd", "observable", "value")


@dataclass(frozen=True)
class Measurements:
    """A row for each value. A place, an `sd` or a setting that is not given is NaN.

    `settings` has a column for each parameter of the case. A pixel has the line 0.
    """

    source: NDArray[Any]
    line: NDArray[np.int64]
    observable: NDArray[Any]
    t: Array
    place: Array
    value: Array
    sd: Array
    settings: Array

    def __len__(self) -> int:
        return len(self.t)

    def __getitem__(self, rows: Any) -> "Measurements":
        return Measurements(*(getattr(self, field.name)[rows] for field in fields(self)))

    @classmethod
    def joined(cls, parts: list["Measurements"]) -> "Measurements":
        return cls(
            *(np.concatenate([getattr(p, field.name) for p in parts]) for field in fields(cls))
        )

    def refuse(self, bad: Any, problem: str) -> None:
        """Name the first of the `bad` rows. `problem` may hold {t}, {value}, {sd} and {name}."""
        for n in np.flatnonzero(bad)[:1]:
            values = {key: f"{getattr(self, key)[n]:g}" for key in ("t", "value", "sd")}
            raise InputError(f"{self.where(n)} {problem.format(**values, name=self.observable[n])}")

    def where(self, n: Any) -> str:
        return f"{self.source[n]}: {f'line {self.line[n]}' if self.line[n] else 'it'}"


def read_table(given: Any, observables: Collection[str], parameters: list[str]) -> Measurements:
    """`given` is a path or a DataFrame, and `observables` are all the names that may be one."""
    known = [*_OWN, *observables, *parameters]
    symbols = [name for name in parameters if len(name) < 3]
    is_file = isinstance(given, str | os.PathLike)
    if not (is_file or isinstance(given, Mapping) or hasattr(given, "columns")):
        raise InputError(f"measurements holds {given!r}. Each must be a path or a DataFrame.")
    with located(source := str(given) if is_file else "The DataFrame"):
        if is_file:
            table = NamedColumns.of_file(content_of(Path(given)), known, symbols)
        else:
            table = NamedColumns.of_frame(given, known, symbols)
        is_long = {"observable", "value"} <= {*table.names} and "value" not in observables
        measured = (
            ["value"] if is_long else [n for n in table.names if n in observables and n != "t"]
        )
        if not measured:
            raise _nothing_measured(table.names, observables)
        for name in (name for name in table.names if name and name not in known):
            absent = {k.lower(): k for k in known if k not in table.names}
            for near in map(absent.get, get_close_matches(name.lower(), absent, 1, 0.8)):
                warn(f'{source}: The column "{name}" is ignored. Did you mean "{near}"?')
        columns = table.numbers(
            [
                n
                for n in table.names
                if n in known and n != "observable" and (n != "value" or n in measured)
            ]
        )
    count = len(table.lines)

    def stacked(names: Collection[str]) -> Array:
        return (
            np.array([columns.get(n, np.full(count, np.nan)) for n in names]).reshape(-1, count).T
        )

    parts, where = [], (np.full(count, source, dtype=object), table.lines)
    for name in measured:
        names = np.array(table.texts("observable") if is_long else [name] * count, dtype=object)
        data = columns["t"], stacked(COORDINATES), columns[name], stacked(["sd"])[:, 0]
        parts.append(
            Measurements(*where, names, *data, stacked(parameters))[~np.isnan(columns[name])]
        )
    found = Measurements.joined(parts)
    if not len(found):
        raise InputError(f"{source}: It has no value under {' or '.join(measured)}.")
    for name in dict.fromkeys(found.observable.tolist()).keys() - {*observables}:
        advice = suggestion(name, observables).replace("{", "{{").replace("}", "}}")
        found.refuse(found.observable == name, f'has the unknown observable "{{name}}". {advice}')
    for name, values in {
        "t": found.t,
        **dict(zip(parameters, found.settings.T, strict=True)),
    }.items():
        if name in columns:
            found.refuse(np.isnan(values), f'has nothing under "{name}". Fill it in on every row.')
    found.refuse(found.sd <= 0, "has the sd {sd}. It must be positive.")
    return found


def _nothing_measured(names: list[str], observables: Collection[str]) -> InputError:
    others = [name for name in names if name not in _OWN] or names
    for name in others:
        for near in get_close_matches(name, observables, 1):
            return InputError(f'The column "{name}" is unknown. Did you mean "{near}"?')
    return InputError(
        f"None of its columns, {', '.join(names)}, is a field, a column of the diagnostics or an "
        f"observable. Say in [fit] what was measured, as in observables.{others[-1]} = "
        f'"{next(iter(observables))}".'
    )


def read_pixels(
    file: DataFile, name: str, time: float, box: Array, parameters: int
) -> Measurements:
    """A row for each pixel of a picture that spans the `box` between two corners."""
    if not isinstance(file.parsed, Pixels):
        raise InputError(f"{file.path} is a table, and no picture. Name it in measurements.")
    for notice in file.parsed.notices:
        warn(f"{file.path.name}: {notice}")
    grid = file.parsed.over(*box)
    block = int(np.ceil(np.sqrt(grid.levels.size / MOST_PIXELS)))
    levels, knots = grid.levels, list(grid.knots)
    for axis, centres in enumerate(grid.knots):
        starts = np.arange(0, len(centres), block)
        counts = np.diff(starts, append=len(centres))
        levels = np.add.reduceat(levels, starts, axis, dtype=float) / np.expand_dims(
            counts, 1 - axis
        )
        knots[axis] = np.add.reduceat(centres, starts) / counts
    x, y = (axis.ravel() for axis in np.meshgrid(*knots, indexing="ij"))
    place, nothing = np.column_stack([x, y, np.full(len(x), box[0, 2])]), np.full(len(x), np.nan)
    texts = [np.full(len(x), text, dtype=object) for text in (str(file.path), name)]
    data = np.full(len(x), time), place, levels.ravel() / grid.unit, nothing
    lines = np.zeros(len(x), dtype=np.int64)
    return Measurements(texts[0], lines, texts[1], *data, np.full((len(x), parameters), np.nan))
