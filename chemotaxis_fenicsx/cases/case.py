"""A case file: its keys, their defaults, and the checks that need no mesh."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from ..errors import InputError, choice, located, number, whole_number
from ..formulas.formula import COORDINATES, Formula, check_name
from ..meshes.shapes import DIMENSIONS, ROUND
from ..meshes.symmetry import SYMMETRIES
from ..results.folder import CASE_HEADING
from ..settings import Settings, checked_accuracy
from ..timestepping.limits import DEFAULT_RTOL
from .data_section import anchored, full_path
from .events_section import checked_events
from .field_form import FieldForm
from .keys import OF_ANY_MESH, SECTIONS, check_keys
from .notices import idle_settings, unused_boundaries, unused_data, unused_parameters, words_in
from .origin import drop_filled_tol
from .short_form import ShortForm
from .tables import Table, check_switch, check_table, filled
from .toml_text import apply_override, parse_toml, read_text

type Form = FieldForm | ShortForm

_FRAMES = 50
_NO_DATA_HERE = "Data can stand in the equations, in [initial] and in [boundaries]."
_OF_ADAPTIVE_STEPS = ("rtol", "atol", "max_step")
# Setting one of these on the command line takes the place of the others in the file.
_RIVALS = {
    ("time", "step"): _OF_ADAPTIVE_STEPS,
    **{("time", key): ("step",) for key in _OF_ADAPTIVE_STEPS},
    ("mesh", "file"): ("shape", "cells", "lower", "upper", "radius"),
    ("mesh", "shape"): ("file",),
}


@dataclass(frozen=True)
class Case:
    """A checked case. `tables` is the file with every default filled in."""

    source: str
    tables: dict[str, Any]
    notices: tuple[str, ...] = ()  # On what it gives in vain.
    given: frozenset[str] = frozenset()  # The keys of [solver] that it has itself, and `cells`.

    @property
    def name(self) -> str:
        return Path(self.source).stem


def form_of(tables: Table) -> Form:
    """The equations of a case, in whichever of the two ways they are written."""
    if "fields" not in tables:
        if "nonlocal" in tables:
            raise InputError("[nonlocal] needs the equations as [fields.NAME], and not as [model].")
        return ShortForm(check_table("[model]", tables.get("model", {})))
    if "model" in tables:
        raise InputError(
            "It has both [model] and [fields]. [model] is a short way to write fields, so keep "
            "one of them."
        )
    return FieldForm(
        check_table("[fields]", tables["fields"]),
        check_table("[nonlocal]", tables.get("nonlocal", {})),
    )


def read_case(path: Path, source: str, overrides: Sequence[str] = ()) -> Case:
    """Read and check the file at `path`, which messages call `source`."""
    tables, is_saved = given_tables(path, source, overrides)
    # A saved case has numbers in place of many formulas, so only its new parameters should matter.
    keys = {assignment.partition("=")[0].strip() for assignment in overrides}
    return checked_case(tables, source, lambda name: not is_saved or f"parameters.{name}" in keys)


def given_tables(path: Path, source: str, overrides: Sequence[str]) -> tuple[Table, bool]:
    """The file with its overrides and its paths, but unchecked, and whether a run has saved it."""
    with located(source):
        text = read_text(path)
        if not (tables := parse_toml(text)) and not overrides:
            raise InputError("It is empty. `chemotaxis show gaussian` prints a case to start from.")
        if isinstance(mesh := tables.get("mesh"), dict) and isinstance(mesh.get("file"), str):
            mesh["file"] = str(path.parent / Path(mesh["file"]).expanduser())
        anchored(tables.get("data"), path.parent)
        drop_filled_tol(tables, text)
        for assignment in overrides:
            section, key, *_ = apply_override(tables, assignment, SECTIONS)
            for rival in _RIVALS.get((section, key), ()):
                tables[section].pop(rival, None)
    return tables, text.startswith(CASE_HEADING)


def checked_case(tables: Table, source: str, matters: Callable[[str], bool] = bool) -> Case:
    """A parameter that `matters` gets a notice if nothing uses it."""
    with located(source):
        form = form_of(check_keys("The case", tables, SECTIONS))
        resolved = _Resolver(tables, form).resolve()
    parameters = [*filter(matters, resolved["parameters"])]
    unused = [*unused_parameters(tables, parameters, form.homes), *unused_data(resolved)]
    notices = (*unused, *unused_boundaries(resolved), *idle_settings(resolved))
    given = {*tables.get("solver", {}), *tables["mesh"].keys() & {"cells"}}
    return Case(source, resolved, notices, frozenset(given))


def solver_table(settings: Settings, adaptive: bool) -> Table:
    """[solver], with every default filled in."""
    # A tol in the table would be obeyed, and so change the run.
    tol = float(settings.tol) if settings.has_own_tol else None
    order = int(settings.highest_order(adaptive))
    return filled({}, asdict(settings) | {"tol": tol, "time_order": order})


class _Resolver:
    def __init__(self, tables: Table, form: Form) -> None:
        self._tables, self._form = tables, form
        self._parameters: dict[str, float] = {}
        self._declared = [*self._open("parameters"), *form.names, *self._open("data")]
        self._advice = dict.fromkeys(self._open("data"), _NO_DATA_HERE)

    def resolve(self) -> Table:
        form, data = self._form, self._data()
        for name, value in self._open("parameters").items():
            check_name("[parameters]", name, form.reserved)
            if name in form.names:
                raise InputError(f'"{name}" names both a field and a parameter. Rename one.')
            self._parameters[name] = self._number(f"[parameters] {name}", value)
        time = self._time()
        solver = self._solver(adaptive="step" not in time)
        return {
            "mesh": self._mesh() | self._periodic() | self._domain(),
            **self._boundaries(),
            "parameters": self._parameters,
            **data,
            form.section: form.table,
            **self._nonlocal(),
            "initial": self._initial(),
            **self._events(),
            "time": time,
            "solver": solver,
            "stop": self._stop(time, solver),
            "output": self._output(time),
        }

    def _open(self, section: str) -> Table:
        """A section whose keys depend on the case."""
        return check_table(f"[{section}]", self._tables.get(section, {}))

    def _section(self, section: str) -> Table:
        return check_keys(f"[{section}]", self._open(section), SECTIONS[section], self._form.homes)

    def _number(self, label: str, value: Any, **bound: float) -> float:
        if isinstance(value, str):
            formula = Formula(label, value, (), self._parameters, self._declared, self._advice)
            value = formula.number()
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
            check_keys("[mesh] with a file", table, ["file", *OF_ANY_MESH])
            if not isinstance(table["file"], str):
                raise InputError(f"[mesh] file is {table['file']!r}. It must be a path in quotes.")
            return {"file": str(Path(table["file"]).resolve())}
        choice("[mesh] shape", shape := table["shape"], DIMENSIONS)
        dimension = DIMENSIONS[shape]
        cells = table.get("cells", 16 if dimension == 3 else 64)
        if shape in ROUND:
            if table.get("periodic"):
                raise InputError(f"[mesh] periodic needs opposite sides, and a {shape} has none.")
            check_keys(f"[mesh] with a {shape}", table, ["shape", "cells", "radius", *OF_ANY_MESH])
            radius = self._number("[mesh] radius", table.get("radius", 1.0), above=0)
            cells = self._count("[mesh] cells", cells, at_least=2)
            return {"shape": shape, "cells": cells, "radius": radius}
        check_keys(
            f"[mesh] with a {shape}", table, ["shape", "cells", "lower", "upper", *OF_ANY_MESH]
        )

        def per_axis(key: str, value: Any) -> list[Any]:
            if isinstance(value, list) and len(value) != dimension:
                raise InputError(
                    f"[mesh] {key} has {len(value)} entries, but the {shape} needs {dimension}. "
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

    def _periodic(self) -> Table:
        given = self._section("mesh").get("periodic", [])
        axes = [given] if isinstance(given, str) else given
        if not isinstance(axes, list) or any(axis not in COORDINATES for axis in axes):
            raise InputError(f'[mesh] periodic is {given!r}. It must list axes, as in ["x", "y"].')
        return {"periodic": sorted(set(axes))} if axes else {}

    def _domain(self) -> Table:
        table = {k: v for k, v in self._section("mesh").items() if k in OF_ANY_MESH[1:]}
        if "symmetry" in table:
            choice("[mesh] symmetry", table["symmetry"], SYMMETRIES)
        if "growth" in table and "t" not in words_in(table["growth"]):
            raise InputError(
                f"[mesh] growth is {table['growth']!r}, which does not depend on t. It is the "
                f"factor "
                'on the size, and no rate. Write it as in "exp(0.1*t)".'
            )
        if not isinstance(inside := table.get("inside", ""), str):
            raise InputError(f'[mesh] inside is {inside!r}. It must be a formula, as in "x < y".')
        return table

    def _nonlocal(self) -> dict[str, Table]:
        tables = {name: dict(table) for name, table in self._form.sensed.items()}
        for name, table in tables.items():
            if "radius" in table:
                table["radius"] = self._number(
                    f"[nonlocal.{name}] radius", table["radius"], above=0
                )
        return {"nonlocal": tables} if tables else {}

    def _events(self) -> Table:
        found = checked_events(self._tables.get("events", []), self._form.names, self._number)
        return {"events": found} if found else {}

    def _boundaries(self) -> dict[str, Table]:
        table = self._open("boundaries")
        for name, rule in table.items():
            if not isinstance(rule, str) or rule in ("outflow", "closed"):
                raise InputError(
                    f"[boundaries] {name} is {rule!r}. Here a part is named by a formula, such as "
                    f'"x < 0.01". Its condition goes in [fields.NAME], as boundary.{name}.'
                )
        return {"boundaries": table} if table else {}

    def _data(self) -> dict[str, Table]:
        table = self._open("data")
        for name in table:
            check_name("[data]", name, self._form.reserved)
            for kind, names in (
                ("field", self._form.names),
                ("parameter", self._open("parameters")),
            ):
                if name in names:
                    raise InputError(f'"{name}" names both data and a {kind}. Rename one.')
        return {"data": {name: full_path(name, table[name]) for name in table}} if table else {}

    def _initial(self) -> Table:
        form = self._form
        table = check_keys("[initial]", self._open("initial"), [*form.names, "seed"], form.homes)
        seed = self._count("[initial] seed", table.get("seed", 0), at_least=0)
        return {name: table[name] for name in form.in_order(table)} | {"seed": seed}

    def _time(self) -> Table:
        table = self._section("time")
        if "end" not in table:
            raise InputError("[time] needs end, the time at which the run stops.")
        for key in (key for key in _OF_ADAPTIVE_STEPS if key in table and "step" in table):
            raise InputError(f"[time] takes step for fixed steps or {key} for adaptive ones.")
        table = dict(table) if "step" in table else {"rtol": DEFAULT_RTOL} | table
        for key, value in table.items():
            label = f"[time] {key}"
            if key == "breakpoints":
                times = value if isinstance(value, list) else [value]
                table[key] = [self._number(label, time) for time in times]
            elif key == "atol" and isinstance(value, dict):
                names = check_keys(label, value, self._form.names, {})
                table[key] = {n: self._number(f"{label}.{n}", value[n], at_least=0) for n in names}
            else:
                table[key] = self._number(
                    label, value, **{"at_least" if key == "atol" else "above": 0}
                )
        return table

    def _solver(self, adaptive: bool) -> Table:
        table = dict(self._section("solver"))
        if (accuracy := table.pop("accuracy", False)) is False:
            return solver_table(Settings(**table), adaptive)
        accuracy = checked_accuracy("[solver] accuracy", accuracy)
        return solver_table(Settings.with_any_scheme(table), True) | {"accuracy": accuracy}

    def _stop(self, time: Table, solver: Table) -> Table:
        table = {"steady_state": False, "blow_up": False} | self._section("stop")
        for key, value in table.items():
            if not isinstance(value, bool):
                table[key] = self._switch_number(f"[stop] {key}", value)
        if not (isinstance(table["blow_up"], bool) or solver["adapt"] or "accuracy" in solver):
            raise InputError(
                f"[stop] blow_up = {table['blow_up']:g} is a peak to reach, which a fixed mesh "
                "cannot follow. Set adapt = true in [solver], or write blow_up = true."
            )
        if table["blow_up"] and solver["adapt"] and "step" in time and "accuracy" not in solver:
            raise InputError(
                "[stop] blow_up with [solver] adapt follows a collapse to its end, which fixed "
                "steps cannot. Leave out [time] step, or give rtol in its place."
            )
        return table

    def _switch_number(self, label: str, value: Any) -> float:
        """The number that stands in place of true."""
        if str(value).lower() in ("true", "false", "yes", "no", "on", "off"):
            raise InputError(
                f"{label} is {value!r}. It must be true or false, without quotes, or a number."
            )
        return self._number(label, value, above=0)

    def _output(self, time: Table) -> Table:
        every = time["end"] / _FRAMES
        if "step" in time:  # Frames between two steps would shorten them.
            every = time["step"] * math.ceil(min(every / time["step"], 1e18) * (1 - 1e-9))
        table = {"every": float(f"{every:.15g}"), "picture": True} | self._section("output")
        check_switch("[output] picture", table["picture"])
        for key in table.keys() - {"picture", "probes"}:
            table[key] = self._number(f"[output] {key}", table[key], above=0)
        if time["end"] > 1e6 * table["every"]:
            raise InputError(f"[output] every = {table['every']:g} gives over a million frames.")
        if "probes" in table:
            points = check_table("[output] probes", table["probes"]).items()
            table["probes"] = {name: self._point(name, point) for name, point in points}
        return table

    def _point(self, name: str, given: Any) -> list[float]:
        values = given if isinstance(given, list) else [given]
        return [self._number(f"[output] probes.{name}", value) for value in values]
