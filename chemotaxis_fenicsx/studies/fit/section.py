"""[fit]: what is fitted to what, and the checks that need no measurements."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...cases.data_section import full_path
from ...cases.keys import SECTIONS, check_keys
from ...cases.notices import words_in
from ...cases.tables import Table, check_switch, check_table
from ...errors import InputError, choice, number, suggestion
from ...formulas.formula import Formula

type Array = NDArray[np.float64]


@dataclass(frozen=True)
class Parameter:
    """The search sees it as a coordinate that is 0 at the start: its logarithm if its bounds are
    positive, and else its change in a unit of its own size."""

    name: str
    start: float
    low: float
    high: float

    @property
    def is_log(self) -> bool:
        return self.low > 0

    @property
    def _unit(self) -> float:
        return (
            max(abs(self.start), 0.01 * (self.high - self.low))
            if self.start
            else 0.1 * (self.high - self.low)
        )

    def coordinate(self, value: float) -> float:
        return math.log(value / self.start) if self.is_log else (value - self.start) / self._unit

    def value(self, x: float) -> float:
        if not self.coordinate(self.low) < x < self.coordinate(self.high):
            return self.low if x <= self.coordinate(self.low) else self.high
        return self.start * math.exp(x) if self.is_log else self.start + float(x) * self._unit


@dataclass(frozen=True)
class Section:
    """`pictures` has, for some observables, a file for each time."""

    bounds: dict[str, tuple[float, float]]
    measurements: list[Path]
    observables: dict[str, str]
    pictures: dict[str, dict[float, Path]]
    start_from_data: bool
    is_lognormal: bool

    def parameters(self, values: Mapping[str, float]) -> list[Parameter]:
        """With their starts, which are among the `values`."""
        for name, (low, high) in self.bounds.items():
            if not low <= values[name] <= high:
                raise InputError(
                    f"[parameters] {name} = {values[name]:g} is where its fit starts, but that is "
                    f"outside its bounds in [fit], {low:g} to {high:g}."
                )
        return [Parameter(name, values[name], *ends) for name, ends in self.bounds.items()]


def read_section(tables: Table, folder: Path) -> Section:
    """Paths start from `folder`."""
    if "fit" not in tables:
        raise InputError(
            "It has no [fit], which names the measurements and the parameters to fit. "
            "`chemotaxis show wound` prints an example."
        )
    table = check_keys("[fit]", tables["fit"], SECTIONS["fit"])
    choice("[fit] noise", noise := table.get("noise", "normal"), ("normal", "lognormal"))
    check_switch("[fit] start_from_data", from_data := table.get("start_from_data", False))
    observables = check_table("[fit] observables", table.get("observables", {}))
    for name in (name for name, text in observables.items() if not isinstance(text, str)):
        raise InputError(f'[fit] observables.{name} must be a formula in quotes, as in "u".')

    def path(label: str, given: Any) -> Path:
        if not isinstance(given, str) or not given or "\0" in given:
            raise InputError(f"{label} is {given!r}. It must be a path in quotes.")
        return (
            Path(full_path("", given))
            if given.startswith("bundled:")
            else folder / Path(given).expanduser()
        )

    files = given if isinstance(given := table.get("measurements", []), list) else [given]
    pictures = {
        name: {time: path(f"[fit] pictures.{name}", file) for time, file in _by_time(name, each)}
        for name, each in check_table("[fit] pictures", table.get("pictures", {})).items()
    }
    measurements = [path("[fit] measurements", file) for file in files]
    return Section(
        _bounds(tables), measurements, observables, pictures, from_data, noise == "lognormal"
    )


def _by_time(name: str, table: Any) -> list[tuple[float, Any]]:
    """TOML reads the key 0.5 as the table 0, with the key 5."""
    found = []
    for key, entry in check_table(f"[fit] pictures.{name}", table).items():
        parts = entry.items() if isinstance(entry, dict) else [("", entry)]
        for decimals, file in parts:
            try:
                found.append((number("", float(f"{key}.{decimals}".rstrip("."))), file))
            except ValueError:
                raise InputError(
                    f'[fit] pictures.{name} has the key "{key}", which is no time.'
                ) from None
    return found


def _bounds(tables: Table) -> dict[str, tuple[float, float]]:
    given, known = (
        tables["fit"].get("parameters"),
        check_table("[parameters]", tables.get("parameters", {})),
    )
    if not isinstance(given, dict) or not given:
        raise InputError(
            "[fit] needs the bounds of what to fit, as in parameters = { D = [1, 100] }."
        )
    found, used = {}, parameters_in_use(tables)
    for name, ends in given.items():
        label = f"[fit] parameters.{name}"
        if name not in known:
            advice = suggestion(name, known) if known else ""
            raise InputError(
                f"{label} needs its start in [parameters], which has no {name}. {advice}"
            )
        if name not in used:
            raise InputError(f"{label} cannot be fitted, since no formula of the model uses it.")
        if not isinstance(ends, list) or len(ends) != 2:
            raise InputError(f"{label} is {ends!r}. It must be its two bounds, as in [0.1, 10].")
        low, high = (
            number(label, Formula(label, end, (), {}).number() if isinstance(end, str) else end)
            for end in ends
        )
        if not low < high:
            raise InputError(f"{label} is {ends}. The lower bound must come first.")
        found[name] = low, high
    return found


def parameters_in_use(tables: Table) -> set[str]:
    """Those on which a prediction depends, also through other parameters."""
    model = {
        k: v for k, v in tables.items() if k not in ("parameters", "output", "stop", "time", "fit")
    }
    used = words_in(model) | words_in(tables["fit"].get("observables", {}))
    for name, formula in reversed(tables.get("parameters", {}).items()):
        used |= words_in(formula) if name in used else set()
    return used
