"""From a case file to its experiments. All that can be refused is refused here."""

import hashlib
import json
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from mpi4py import MPI

import numpy as np

from ...cases.bundled import find_case
from ...cases.case import checked_case, form_of, given_tables
from ...cases.domain import whole_mesh
from ...cases.initial_data import noisy_fields
from ...cases.keys import SECTIONS, check_keys
from ...cases.notices import words_in
from ...cases.setup import build_simulation, read_data
from ...cases.tables import Table, check_table
from ...errors import AccuracyWarning, InputError, located
from ...formulas.data.files import DataFile, read_file
from ...formulas.formula import COORDINATES
from ...meshes.parts import bounds
from ...simulation import solution_of
from ..accuracy.wording import OF_NOISE
from ..pool.inputs import checksum_of, files_of
from .measurements import Measurements, read_pixels, read_table
from .observing import Observable, Request, check_places, locate
from .section import Parameter, Section, read_section
from .start import start_from
from .trial import Experiment


@dataclass(frozen=True)
class Problem:
    """The rows of `data` are those of each experiment in turn, and `condition` has its number.

    The model's time is that of the data less `origin`. `identity` stands for all of it.
    """

    name: str
    parameters: list[Parameter]
    experiments: list[Experiment]
    data: Measurements
    condition: Any
    is_lognormal: bool
    origin: float
    dimension: int
    is_domain_fitted: bool
    identity: str


def read_problem(source: str, overrides: Sequence[str], measurements: Any) -> Problem:
    tables, _ = given_tables(path := find_case(source), source, overrides)
    with located(source):
        section = read_section(check_keys("The case", tables, SECTIONS), path.parent)
    given = section.measurements if measurements is None else measurements
    return _Builder(source, tables, section).problem(
        given if isinstance(given, list | tuple) else [given]
    )


class _Builder:
    """It builds the case once, with stand-ins for what the data will give, to learn its names."""

    def __init__(self, source: str, tables: Table, section: Section) -> None:
        self._source, self._tables, self._section = source, tables, section
        with located(source):
            time, initial = (check_table(f"[{k}]", tables.get(k, {})) for k in ("time", "initial"))
            blanks = dict.fromkeys(form_of(tables).names, 1.0) if section.start_from_data else {}
            for name in noisy_fields(initial):
                raise InputError(f"[initial] {name} has noise. {OF_NOISE}")
        sketch = tables | {"time": {"end": 1.0} | time, "initial": blanks | initial}
        self._case = case = checked_case(sketch, source)
        self._values, self._files = case.tables["parameters"], read_data(case, MPI.COMM_SELF)
        with located(source):
            self._parameters = section.parameters(self._values)
        self._constants = _constants(tables)
        with warnings.catch_warnings(action="ignore", category=AccuracyWarning):  # `best` has them.
            self._sim = sim = build_simulation(
                case, MPI.COMM_SELF, self._files, dict.fromkeys(self._constants)
            )
            is_cut = "inside" in case.tables["mesh"]
            self._box = np.array(
                bounds(
                    whole_mesh(case.tables["mesh"], MPI.COMM_SELF) if is_cut else sim.given_mesh
                )[:2]
            )
        self._fields, columns = list(sim.fields), list(sim.diagnostics())
        self._known = (*columns, *self._fields, *self._values)
        plain = [name for name in (*self._fields, *columns) if name not in ("t", *self._values)]
        self._formulas = section.observables | {n: n for n in plain if n not in section.observables}
        with located(source):
            for name in section.observables.keys() & self._values.keys():
                raise InputError(
                    f"[fit] observables.{name} has the name of a parameter, which its column would "
                    f"set. Rename one."
                )
            self._observables = {
                n: Observable(n, text, self._known) for n, text in section.observables.items()
            }
        self._pictures: dict[str, DataFile] = {}

    def problem(self, tables: Sequence[Any]) -> Problem:
        section, names = self._section, list(self._values)
        parts = [read_table(each, self._formulas, names) for each in tables]
        parts += [
            self._pixels(n, *item) for n, each in section.pictures.items() for item in each.items()
        ]
        if not parts:
            raise InputError(f'{self._source}: [fit] needs measurements = "NAME.csv", or pictures.')
        data = Measurements.joined(parts)
        origin = self._origin(data)
        data = self._checked(data, origin)
        settings = np.where(np.isnan(data.settings), [*self._values.values()], data.settings)
        _, firsts, which = np.unique(settings, axis=0, return_index=True, return_inverse=True)
        found = [self._experiment(data[which == which[n]], origin) for n in sorted(firsts)]
        experiments = [experiment for experiment, rows in found if len(rows)]
        rows = [rows for _, rows in found if len(rows)]
        if (count := sum(map(len, rows))) <= len(self._parameters):
            raise InputError(
                f"There are {count} values to fit, too few for {len(self._parameters)} "
                f"parameter(s)."
            )
        data = Measurements.joined(rows)
        if section.is_lognormal:
            data.refuse(
                data.value <= 0,
                'has the value {value}, but noise = "lognormal" needs positive ones.',
            )
        condition = np.repeat(np.arange(len(rows)), [*map(len, rows)])
        identity = _digest(
            [e.identity for e in experiments],
            section.bounds,
            section.is_lognormal,
            data.value,
            data.sd,
        )
        return Problem(
            self._case.name,
            self._parameters,
            experiments,
            data,
            condition,
            section.is_lognormal,
            origin,
            self._sim.mesh.topology.dim,
            self._shapes(section.bounds),
            identity,
        )

    def _shapes(self, parameters: Iterable[str]) -> bool:
        """Whether the domain depends on any of them."""
        return bool(
            _with_dependents(self._tables, parameters) & words_in({"mesh": self._tables["mesh"]})
        )

    def _stretch(self, time: float) -> Any:
        return solution_of(self._sim).stretch_at(time)

    def _pixels(self, name: str, time: float, path: Any) -> Measurements:
        """Those in the domain."""
        mesh = self._sim.given_mesh
        with located(f"{self._source}: [fit] pictures.{name}"):
            if name not in self._formulas:
                raise InputError(f'"{name}" is no field. Give it a formula in [fit] observables.')
            if mesh.topology.dim != 2 or np.ptp(self._box[:, 2]):
                raise InputError("A picture needs a flat mesh in x and y.")
            file = self._pictures[str(path)] = read_file(path, MPI.COMM_SELF)
            rows = read_pixels(
                file, name, time, self._box * self._stretch(max(time, 0)), len(self._values)
            )
        return rows[locate(mesh, rows.place / self._stretch(max(time, 0)), nearest=False)[2]]

    def _origin(self, data: Measurements) -> float:
        """A run that starts from the data starts at their first time, if the model has no clock."""
        if not self._section.start_from_data or not (first := float(data.t.min())):
            return 0.0
        model = {key: value for key, value in self._tables.items() if key != "fit"}
        if (
            "t" in words_in(model) | words_in(self._section.observables)
            or "events" in model
            or "breakpoints" in model.get("time", {})
        ):
            data.refuse(
                data.t == first,
                "has the earliest time, {t}, from which the run is to start. The model depends on "
                "the time, so count that from 0.",
            )
        return first

    def _checked(self, data: Measurements, origin: float) -> Measurements:
        """With no place where the observable needs none."""
        end = self._case.tables["time"]["end"] if "end" in self._tables.get("time", {}) else np.inf
        data.refuse(data.t < origin, "has the time {t}, which is before the run starts at 0.")
        data.refuse(
            data.t > end * (1 + 1e-12), f"has the time {{t}}, which is after [time] end = {end:g}."
        )
        for name in self._section.observables.keys() - {*data.observable.tolist()}:
            raise InputError(
                f'{self._source}: [fit] observables.{name} has no column "{name}" in the '
                f"measurements."
            )
        for name, column in zip(self._values, data.settings.T, strict=True):
            if name in self._section.bounds:
                data.refuse(
                    ~np.isnan(column), f'sets "{name}", which is to be fitted. Rename that column.'
                )
        is_local, place = np.zeros(len(data), dtype=bool), data.place.copy()
        for name in {*data.observable.tolist()}:
            needs = self._observables[name].names if name in self._observables else [name]
            is_local[data.observable == name] = bool({*needs} & {*self._fields, *COORDINATES})
        for axis, (low, high) in enumerate(self._box.T):
            if high > low:
                data.refuse(
                    is_local & np.isnan(place[:, axis]),
                    f'has no {COORDINATES[axis]}, but "{{name}}" depends on the place.',
                )
            else:
                place[np.isnan(place[:, axis]), axis] = low
        place[~is_local] = np.nan
        return replace(data, place=place)

    def _experiment(self, rows: Measurements, origin: float) -> tuple[Experiment, Measurements]:
        """That of one condition, and its rows to fit."""
        pairs = zip(self._values, rows.settings[0].tolist(), strict=True)
        settings = {name: value for name, value in pairs if not np.isnan(value)}
        tables, files = {k: v for k, v in self._tables.items() if k != "fit"}, dict(self._files)
        tables["parameters"] = tables["parameters"] | settings
        end = self._case.tables["time"]["end"] if "end" in tables.get("time", {}) else rows.t.max()
        tables["time"] = tables.get("time", {}) | {"end": float(end - origin) or 1.0}
        measured = rows
        if self._section.start_from_data:
            rows = self._start(rows, origin, tables, files)
        request = Request.of(self._formulas, rows.observable, rows.t - origin, rows.place)
        case = checked_case(tables, self._source)
        with located(self._source):
            for name in {*form_of(tables).names} - {*case.tables["initial"]}:
                if (
                    not solution_of(self._sim)
                    .equations.terms[self._fields.index(name)]
                    .time_scale.is_zero
                ):
                    raise InputError(
                        f"[initial] needs {name}, which has no measurement at t = {origin:g} to "
                        f"start from."
                    )
        if not self._shapes(self._section.bounds):
            with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
                sim = (
                    build_simulation(case, MPI.COMM_SELF, files)
                    if self._shapes(settings)
                    else self._sim
                )
            check_places(sim, measured, origin)
        plain = {k: v for k, v in case.tables.items() if k != "data"}
        plain["mesh"] = plain["mesh"] | {"file": checksum_of(files_of(case).get("mesh.file", ""))}
        identity = _digest(
            plain, {n: f.checksums()[1] for n, f in files.items()}, *vars(request).values()
        )
        return Experiment(
            self._source, settings, tables, files, request, self._constants, self._known, identity
        ), rows

    def _start(
        self, rows: Measurements, origin: float, tables: Table, files: dict[str, DataFile]
    ) -> Measurements:
        """Put the earliest measurements of fields into the tables. Returns the other rows."""
        fields = np.array([self._formulas[name].strip() for name in rows.observable.tolist()])
        terms = solution_of(self._sim).equations.terms
        dynamic = [each for each in terms if not each.time_scale.is_zero]
        is_start = (rows.t == origin) & np.isin(fields, [each.name for each in dynamic])
        if not is_start.any():
            rows.refuse(
                rows.t == rows.t.min(),
                f"is the earliest of its condition, but start_from_data needs a field itself, "
                f"measured at t = {origin:g}.",
            )
        for each in (each for each in dynamic if (is_start & (fields == each.name)).any()):
            first, name = rows[is_start & (fields == each.name)], f"measured_{each.name}"
            with located(self._source):
                formula, file = start_from(
                    first, name, self._box * self._stretch(0), self._pictures.get(first.source[0])
                )
            if not each.signed and first.value.min() < 0:  # Noise can do that.
                formula = f"max({formula}, 0)"
            tables["initial"] = tables.get("initial", {}) | {each.name: formula}
            if file is not None:
                files[name], tables["data"] = file, tables.get("data", {}) | {name: str(file.path)}
        return rows[~is_start]


def _with_dependents(tables: Table, parameters: Iterable[str]) -> set[str]:
    found = {*parameters}
    for name, formula in tables["parameters"].items():
        found |= {name} if words_in(formula) & found else set()
    return found


def _constants(tables: Table) -> tuple[str, ...]:
    """The fitted parameters, and those made of them, that stand only where a Constant may."""
    varied = _with_dependents(tables, tables["fit"]["parameters"])
    rest = {
        k: v
        for k, v in tables.items()
        if k not in ("parameters", "fit", "fields", "model", "initial", "events", "nonlocal")
    }
    rest["events"] = [
        {k: v for k, v in event.items() if k != "set"} for event in tables.get("events", ())
    ]
    rest["nonlocal"] = [
        {k: v for k, v in term.items() if k != "of"} for term in tables.get("nonlocal", {}).values()
    ]
    rest["short"] = tables["model"] if "preset" in tables.get("model", {}) else {}
    is_ritz = tables.get("solver", {}).get("initial_projection") == "ritz"
    starts = tables.get("initial", {})
    rest["starts"] = [
        v for k, v in starts.items() if is_ritz or k == "seed" or "smooth_noise" in words_in(v)
    ]
    return tuple(sorted(varied - words_in(rest)))


def _digest(*parts: Any) -> str:
    digest = hashlib.sha256()
    for part in parts:
        is_array = isinstance(part, np.ndarray)
        digest.update(part.tobytes() if is_array else json.dumps(part, sort_keys=True).encode())
    return digest.hexdigest()
