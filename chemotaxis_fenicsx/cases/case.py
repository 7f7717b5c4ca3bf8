"""A case file: its keys, their defaults, and the checks that need no mesh."""

import inspect
import math
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import MISSING, asdict, dataclass, fields
from pathlib import Path
from typing import Any

from .. import presets
from ..errors import InputError, choice, number, whole_number
from ..meshes.shapes import DIMENSIONS, ROUND
from ..model.chemotaxis import Chemotaxis, KellerSegel, Signal
from ..results.folder import CASE_HEADING
from ..settings import Settings
from ..simulation import DEFAULT_RTOL
from .formulas import COORDINATES, Formula, check_name
from .key_hints import Sections, about_key
from .notices import idle_settings, unused_parameters
from .toml_text import apply_override, parse_toml, read_text

type Table = dict[str, Any]

_RESERVED = (*COORDINATES, "t", "u", "noise", "seed")
_FRAMES = 50


def _keywords(kind: type) -> Table:
    """The keywords of a dataclass that have defaults."""
    return {field.name: field.default for field in fields(kind) if field.default is not MISSING}


_SECTIONS: dict[str, Collection[str]] = {
    "mesh": ("file", "shape", "cells", "lower", "upper", "radius"),
    "parameters": (),
    "model": ("preset", "signals", *_keywords(KellerSegel)),
    "initial": ("u", "c", "seed"),
    "time": ("end", "step", "rtol"),
    "solver": tuple(_keywords(Settings)),
    "stop": ("steady_state", "blow_up"),
    "output": ("every", "checkpoint_every", "picture"),
}
# Setting one of these on the command line takes the place of the others in the file.
_RIVALS = {
    ("time", "step"): ("rtol",),
    ("time", "rtol"): ("step",),
    ("mesh", "file"): ("shape", "cells", "lower", "upper", "radius"),
    ("mesh", "shape"): ("file",),
}


@dataclass(frozen=True)
class Case:
    """A checked case. `tables` is the file with every default filled in."""

    source: str
    tables: dict[str, Table]
    notices: tuple[str, ...] = ()  # On what it gives in vain.

    @property
    def name(self) -> str:
        return Path(self.source).stem


@contextmanager
def located(source: str) -> Iterator[None]:
    """Put the name of a file before the message of an `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from error


def check_keys(
    where: str, table: Any, known: Collection[str], homes: Sections | None = None
) -> Table:
    """`table`, if it has only `known` keys. Besides the sections, others may belong in `homes`."""
    if not isinstance(table, dict):
        raise InputError(f"{where} is {table!r}. It must be a table of keys.")
    for key in table:
        if key not in known:
            # A key that this table has in other cases must not be sent back to it.
            others = {name: keys for name, keys in _homes({}).items() if not where.startswith(name)}
            advice = about_key(key, known, {**others, **(homes or {})})
            raise InputError(f'{where} has no key "{key}". {advice}')
    return table


def read_case(path: Path, source: str, overrides: Sequence[str] = ()) -> Case:
    """Read and check the file at `path`, which messages call `source`."""
    with located(source):
        text = read_text(path)
        if not (tables := parse_toml(text)) and not overrides:
            raise InputError("It is empty. `chemotaxis show gaussian` prints a case to start from.")
        if isinstance(mesh := tables.get("mesh"), dict) and isinstance(mesh.get("file"), str):
            mesh["file"] = str(path.parent / Path(mesh["file"]).expanduser())
        overridden = []
        for assignment in overrides:
            section, key, *_ = apply_override(tables, assignment, _SECTIONS)
            overridden.append((section, key))
            for rival in _RIVALS.get((section, key), ()):
                tables[section].pop(rival, None)
        resolved = _Resolver(check_keys("The case", tables, _SECTIONS)).resolve()
    parameters = list(resolved["parameters"])
    if text.startswith(CASE_HEADING):  # A saved case has numbers in place of many formulas.
        parameters = [name for name in parameters if ("parameters", name) in overridden]
    unused = unused_parameters(tables, parameters, _homes(resolved["model"]))
    return Case(source, resolved, (*unused, *idle_settings(resolved)))


def _homes(model: Table) -> Sections:
    """The keys of each table, in a case with this [model]."""
    homes = {f"[{name}]": keys for name, keys in _SECTIONS.items()}
    if model:
        homes["[model]"] = model_keywords(model)
        homes |= {f"[model.signals.{name}]": _keywords(Signal) for name in model.get("signals", ())}
    return {"[model]": homes.pop("[model]"), **homes}


def _other_models(table: Table) -> Sections:
    """Where a key may belong that this [model] does not take."""
    homes: dict[str, Collection[str]] = {}
    if "signals" in table and "preset" not in table:
        homes["[model.signals.NAME]"] = _keywords(Signal)
    for name in presets.__all__:
        own = model_keywords({"preset": name}).keys() - _SECTIONS["model"]
        homes[f'[model] with preset = "{name}"'] = own
    return homes


def model_keywords(table: Mapping[str, Any]) -> Table:
    """The keys that a [model] table may have besides "preset", with their defaults."""
    if "preset" not in table:
        general = "signals" in table
        return {"signals": None, **_keywords(Chemotaxis)} if general else _keywords(KellerSegel)
    choice("[model] preset", table["preset"], presets.__all__)
    preset = getattr(presets, table["preset"])
    own = {p.name: p.default for p in inspect.signature(preset).parameters.values()}
    del own["others"]
    sample = preset()
    inherited = _keywords(type(sample)).items()
    return {key: value for key, value in inherited if getattr(sample, key) == value} | own


class _Resolver:
    def __init__(self, tables: Table) -> None:
        self._tables = tables
        self._parameters: dict[str, float] = {}
        signals = self._open("model").get("signals")
        self._declared = [
            *self._open("parameters"),
            *(signals if isinstance(signals, dict) else ()),
        ]

    def resolve(self) -> dict[str, Table]:
        for name, value in self._open("parameters").items():
            check_name("[parameters]", name, _RESERVED)
            self._parameters[name] = self._number(f"[parameters] {name}", value)
        model, signals = self._model()
        time = self._time()
        return {
            "mesh": self._mesh(),
            "parameters": self._parameters,
            "model": model,
            "initial": self._initial(signals),
            "time": time,
            "solver": self._solver(),
            "stop": self._stop(),
            "output": self._output(time),
        }

    def _open(self, section: str) -> Table:
        """A section whose keys depend on the case."""
        table = self._tables.get(section, {})
        return check_keys(f"[{section}]", table, table if isinstance(table, dict) else ())

    def _section(self, section: str) -> Table:
        return check_keys(f"[{section}]", self._tables.get(section, {}), _SECTIONS[section])

    def _number(self, label: str, value: Any, **bound: float) -> float:
        if isinstance(value, str):
            value = Formula(label, value, (), self._parameters, self._declared).number()
        return number(label, value, **bound)

    def _count(self, label: str, value: Any, *, at_least: int) -> int:
        if isinstance(value, str):
            if re.fullmatch(r"\d+( ?[,x] ?\d+)+", value):
                raise InputError(f"{label} is {value!r}. Write one number, or a list like [8, 4].")
            value = self._number(label, value)
        if isinstance(value, float) and value.is_integer():
            value = int(value)
        return whole_number(label, value, at_least=at_least)

    def _mesh(self) -> Table:
        table = self._section("mesh")
        if ("file" in table) == ("shape" in table):
            raise InputError('[mesh] needs either file = "..." or shape = "...".')
        if "file" in table:
            check_keys("[mesh] with a file", table, ["file"])
            if not isinstance(table["file"], str):
                raise InputError(f"[mesh] file is {table['file']!r}. It must be a path in quotes.")
            return {"file": str(Path(table["file"]).resolve())}
        choice("[mesh] shape", shape := table["shape"], DIMENSIONS)
        dimension = DIMENSIONS[shape]
        cells = table.get("cells", 16 if dimension == 3 else 64)
        if shape in ROUND:
            check_keys(f"[mesh] with a {shape}", table, ["shape", "cells", "radius"])
            radius = self._number("[mesh] radius", table.get("radius", 1.0), above=0)
            cells = self._count("[mesh] cells", cells, at_least=2)
            return {"shape": shape, "cells": cells, "radius": radius}
        check_keys(f"[mesh] with a {shape}", table, ["shape", "cells", "lower", "upper"])

        def per_axis(key: str, value: Any) -> list[Any]:
            if isinstance(value, list) and len(value) != dimension:
                raise InputError(
                    f"[mesh] {key} has {len(value)} entries, but a {shape} needs {dimension}. "
                    "Is there a decimal comma?"
                )
            return value if isinstance(value, list) else [value] * dimension

        lower, upper = (
            [self._number(f"[mesh] {key}", v) for v in per_axis(key, table.get(key, default))]
            for key, default in (("lower", 0.0), ("upper", 1.0))
        )
        if any(low >= high for low, high in zip(lower, upper, strict=True)):
            raise InputError(f"[mesh] upper = {upper} must exceed lower = {lower} on each axis.")
        cells = [self._count("[mesh] cells", n, at_least=1) for n in per_axis("cells", cells)]
        return {"shape": shape, "cells": cells, "lower": lower, "upper": upper}

    def _model(self) -> tuple[Table, list[str]]:
        table = self._open("model")
        defaults = model_keywords(table)
        where = "[model]"
        if "preset" in table or "signals" in table:
            where += f" with {table.get('preset', 'signals')}"
        check_keys(where, table, ["preset", *defaults], _other_models(table))
        model = _filled(table, defaults)
        signals = ["c"]
        if "preset" in table:
            signals = list(getattr(presets, table["preset"])().signals)
        elif "signals" in table:
            if not isinstance(table["signals"], dict):
                raise InputError("Give each signal a table of its own: [model.signals.NAME].")
            signals, keywords = list(table["signals"]), _keywords(Signal)
            model["signals"] = {
                name: _filled(check_keys(f"[model.signals.{name}]", signal, keywords), keywords)
                for name, signal in table["signals"].items()
            }
        for name in signals:
            check_name("A signal", name, [*_RESERVED, *self._parameters])
        return model, signals

    def _initial(self, signals: list[str]) -> Table:
        table = check_keys("[initial]", self._open("initial"), ["u", *signals, "seed"])
        if "u" not in table:
            raise InputError("[initial] needs u, a number or a formula in x, y and z.")
        return table | {"seed": self._count("[initial] seed", table.get("seed", 0), at_least=0)}

    def _time(self) -> Table:
        table = self._section("time")
        if "end" not in table:
            raise InputError("[time] needs end, the time at which the run stops.")
        if "step" in table and "rtol" in table:
            raise InputError("[time] takes step for fixed steps or rtol for adaptive ones.")
        table = table if "step" in table else {"rtol": DEFAULT_RTOL} | table
        return {key: self._number(f"[time] {key}", value, above=0) for key, value in table.items()}

    def _solver(self) -> Table:
        return _filled({}, asdict(Settings(**self._section("solver"))))

    def _stop(self) -> Table:
        table = {"steady_state": False, "blow_up": False} | self._section("stop")
        _check_switch("[stop] blow_up", table["blow_up"])
        if not isinstance(rate := table["steady_state"], bool):
            return table | {"steady_state": self._number("[stop] steady_state", rate, above=0)}
        return table

    def _output(self, time: Table) -> Table:
        every = time["end"] / _FRAMES
        if "step" in time:  # Frames between two steps would shorten them.
            every = time["step"] * math.ceil(min(every / time["step"], 1e18) * (1 - 1e-9))
        table = {"every": float(f"{every:.15g}"), "picture": True} | self._section("output")
        _check_switch("[output] picture", table["picture"])
        for key in table.keys() - {"picture"}:
            table[key] = self._number(f"[output] {key}", table[key], above=0)
        if time["end"] > 1e6 * table["every"]:
            raise InputError(f"[output] every = {table['every']:g} gives over a million frames.")
        return table


def _filled(table: Table, defaults: Table) -> Table:
    return {key: value for key, value in (defaults | table).items() if value is not None}


def _check_switch(label: str, value: Any) -> None:
    if not isinstance(value, bool):
        raise InputError(f"{label} is {value!r}. It must be true or false, without quotes.")
