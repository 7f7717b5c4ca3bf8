"""Builds the mesh, the model and the simulation that a case describes."""

from collections.abc import Iterable
from typing import Any

from mpi4py import MPI

from ..errors import InputError, located, warn
from ..formulas.scope import Scope
from ..simulation import Simulation
from .case import Case, form_of
from .data_section import Files, functions, read_files
from .domain import cut_mesh, growth_of, whole_mesh
from .events_section import events_of
from .initial_data import initial_data
from .named_parts import named_parts
from .notices import hidden_regions, idle_initial_data, missing_coordinates


def read_data(case: Case, comm: MPI.Comm) -> Files:
    with located(case.source):
        return read_files(case.tables.get("data", {}), comm)


def build_simulation(
    case: Case, comm: MPI.Comm, files: Files | None = None, constants: dict[str, Any] | None = None
) -> Simulation:
    """`files` are the data of the case, if they have been read.

    For each parameter that `constants` names, it is given the Constant by which that can change.
    """
    constants = {} if constants is None else constants
    tables, files = case.tables, read_data(case, comm) if files is None else files
    with located(case.source):
        form = form_of(tables)
        mesh = whole_mesh(geometry := tables["mesh"], comm)
        names = tables["parameters"], form.names, form.reserved, form.advice, functions(files, mesh)
        scope = Scope(mesh, *names, constants)
        if "inside" in geometry:  # Pictures still span the whole mesh.
            scope = Scope(mesh := cut_mesh(geometry, scope), *names, constants)
        constants |= scope.constants
        parts = named_parts(tables.get("boundaries", {}), scope)
        projected = tables["solver"]["initial_projection"] == "ritz"
        initial = initial_data(tables["initial"], scope, projected=projected)
        model: Any = form.build(scope)
        elliptic = form.elliptic(model)
        for name in form.names:
            if name not in initial and name not in elliptic:
                raise InputError(f"[initial] needs {name}, a number or a formula in x, y and z.")
        _give_notice(case, case.notices)
        _give_notice(case, missing_coordinates(tables, mesh.geometry.dim))
        _give_notice(case, idle_initial_data(tables, elliptic))
        _give_notice(case, hidden_regions(tables, scope.hidden))
        places = {key: geometry.get(key) for key in ("periodic", "symmetry")}
        places |= {"boundaries": parts, "growth": growth_of(geometry, scope)}
        places["events"] = events_of(tables.get("events", []), form.names, scope)
        places["probes"] = tables["output"].get("probes")
        settings = {key: value for key, value in tables["solver"].items() if key != "accuracy"}
        return Simulation(mesh, model, initial=initial, **places, **settings)


def _give_notice(case: Case, notices: Iterable[str]) -> None:
    for notice in notices:
        warn(f"{case.source}: {notice}")
