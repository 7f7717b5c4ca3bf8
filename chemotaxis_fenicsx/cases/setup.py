"""Builds the mesh, the model and the simulation that a case describes."""

import warnings
from collections.abc import Callable, Collection, Iterable, Sequence
from functools import partial
from typing import Any

from mpi4py import MPI

import ufl
from dolfinx.mesh import Mesh

from .. import presets
from ..errors import AccuracyWarning, InputError, number
from ..meshes.files import read_mesh
from ..meshes.shapes import create_shape
from ..model.chemotaxis import Chemotaxis, KellerSegel, Signal
from ..model.noise import uniform_noise
from ..model.pointwise import Pointwise, constants_of, placeholders, uniform_value
from ..simulation import Simulation
from .case import Case, Table, located
from .formulas import COORDINATES, Formula
from .notices import idle_initial_data, missing_coordinates

type Parse = Callable[[str, str, Collection[str]], Formula]  # Of a label, a text and its variables.


def build_simulation(case: Case, comm: MPI.Comm) -> Simulation:
    tables = case.tables
    parse = partial(
        Formula, parameters=tables["parameters"], declared=tables["model"].get("signals", ())
    )
    with located(case.source):
        initial = dict(tables["initial"])
        seed = initial.pop("seed")
        data = {
            name: _initial_data(f"[initial] {name}", value, seed + 2**32 * n, parse)
            for n, (name, value) in enumerate(sorted(initial.items(), key=lambda i: i[0] != "u"))
        }
        if "file" in tables["mesh"]:
            mesh = read_mesh(tables["mesh"]["file"], comm)
        else:
            mesh = create_shape(comm, **tables["mesh"])
        model = _ModelBuilder(mesh, tables["model"], parse).build()
        for name, signal in model.signals.items():
            if name not in data and not signal.is_elliptic:
                raise InputError(f"[initial] needs {name}, a number or a formula in x, y and z.")
        elliptic = [name for name, signal in model.signals.items() if signal.is_elliptic]
        _give_notice(case, case.notices)
        _give_notice(case, missing_coordinates(tables, mesh.geometry.dim))
        _give_notice(case, idle_initial_data(tables, elliptic))
        return Simulation(mesh, model, data.pop("u"), data, **tables["solver"])


def _give_notice(case: Case, notices: Iterable[str]) -> None:
    for notice in notices:
        warnings.warn(f"{case.source}: {notice}", AccuracyWarning, stacklevel=1)


def _initial_data(label: str, value: Any, seed: int, parse: Parse) -> Any:
    if not isinstance(value, str):
        return number(label, value)
    names = (*COORDINATES, "noise")
    unknowns = placeholders(len(names))
    expression = parse(label, value, names)(dict(zip(names, unknowns, strict=True)))
    function = Pointwise(label, expression, unknowns)
    numbers = {datum: uniform_value(datum, constants_of(datum)) for datum in function.data}
    return lambda x: function([*x, uniform_noise(x, seed)], numbers)


class _ModelBuilder:
    def __init__(self, mesh: Mesh, table: Table, parse: Parse) -> None:
        self._table, self._parse = dict(table), parse
        position = [*ufl.SpatialCoordinate(mesh), ufl.zero(), ufl.zero()]
        self._position = dict(zip(COORDINATES, position, strict=False))

    def build(self) -> Chemotaxis:
        table = self._table
        if "preset" in table:
            preset = getattr(presets, table.pop("preset"))
            return preset(**self._keywords("[model]", table, list(preset().signals)))
        if "signals" not in table:
            return KellerSegel(**self._keywords("[model]", table, ["c"]))
        tables = table.pop("signals")
        signals = {}
        for name, signal in tables.items():
            keywords = self._keywords(f"[model.signals.{name}]", signal, list(tables))
            with located(f"[model.signals.{name}]"):
                signals[name] = Signal(**keywords)
        return Chemotaxis(signals=signals, **self._keywords("[model]", table, list(tables)))

    def _keywords(self, where: str, table: Table, signals: Sequence[str]) -> Table:
        return {key: self._value(f"{where} {key}", value, signals) for key, value in table.items()}

    def _value(self, label: str, value: Any, signals: Sequence[str]) -> Any:
        if not isinstance(value, str):
            return number(label, value)
        position = self._position
        variables = ["t"] if label.endswith("source") else ["u", *signals]
        formula = self._parse(label, value, [*COORDINATES, *variables])
        if not formula.names:
            return formula.number()
        if formula.names.isdisjoint(variables):
            return formula(position)
        if "t" in formula.names:
            return lambda x, t: formula(position | {"t": t})

        def coefficient(u: Any, c: Any) -> Any:
            fields = {name: c[name] if len(signals) > 1 else c for name in signals}
            return formula(position | fields | {"u": u})

        return coefficient
