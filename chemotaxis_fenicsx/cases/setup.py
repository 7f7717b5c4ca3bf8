"""Builds the mesh, the model and the simulation that a case describes."""

from collections.abc import Sequence
from typing import Any

from mpi4py import MPI

import ufl
from dolfinx.mesh import Mesh

from .. import presets
from ..errors import InputError, number
from ..meshes.files import read_mesh
from ..meshes.shapes import create_shape
from ..model.chemotaxis import Chemotaxis, KellerSegel, Signal
from ..model.noise import uniform_noise
from ..model.pointwise import Pointwise, constants_of, placeholders, uniform_value
from ..simulation import Simulation
from .case import COORDINATES, Case, Table, located
from .formulas import Formula


def build_simulation(case: Case, comm: MPI.Comm) -> Simulation:
    tables = case.tables
    with located(case.source):
        initial = dict(tables["initial"])
        seed = initial.pop("seed")
        data = {
            name: _initial_data(f"[initial] {name}", value, seed + 2**32 * n, tables["parameters"])
            for n, (name, value) in enumerate(sorted(initial.items(), key=lambda i: i[0] != "u"))
        }
        if "file" in tables["mesh"]:
            mesh = read_mesh(tables["mesh"]["file"], comm)
        else:
            mesh = create_shape(comm, **tables["mesh"])
        model = _ModelBuilder(mesh, tables["model"], tables["parameters"]).build()
        for name, signal in model.signals.items():
            if name not in data and not signal.is_elliptic:
                raise InputError(f"[initial] needs {name}, a number or a formula in x, y and z.")
        return Simulation(mesh, model, data.pop("u"), data, **tables["solver"])


def _initial_data(label: str, value: Any, seed: int, parameters: Table) -> Any:
    if not isinstance(value, str):
        return number(label, value)
    names = (*COORDINATES, "noise")
    unknowns = placeholders(len(names))
    expression = Formula(label, value, names, parameters)(dict(zip(names, unknowns, strict=True)))
    function = Pointwise(label, expression, unknowns)
    numbers = {datum: uniform_value(datum, constants_of(datum)) for datum in function.data}
    return lambda x: function([*x, uniform_noise(x, seed)], numbers)


class _ModelBuilder:
    def __init__(self, mesh: Mesh, table: Table, parameters: Table) -> None:
        self._table, self._parameters = dict(table), parameters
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
        formula = Formula(label, value, [*COORDINATES, *variables], self._parameters)
        if not formula.names:
            return number(label, uniform_value(formula({}), ()))
        if formula.names.isdisjoint(variables):
            return formula(position)
        if "t" in formula.names:
            return lambda x, t: formula(position | {"t": t})

        def coefficient(u: Any, c: Any) -> Any:
            fields = {name: c[name] if len(signals) > 1 else c for name in signals}
            return formula(position | fields | {"u": u})

        return coefficient
