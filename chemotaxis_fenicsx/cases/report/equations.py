"""The equations of a case that has run, also if its mesh file is no longer there."""

import re
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx.mesh import Mesh

from ...errors import InputError
from ...formulas.formula import COORDINATES
from ...formulas.notation import names_in, plain_text
from ...formulas.scope import Scope
from ...meshes.groups import Groups, remember_later
from ...meshes.shapes import DIMENSIONS, ROUND, create_shape
from ...model.display.statements import Outline, Statement, statements
from ...model.lookup import Lookup
from ...model.measured import Picture
from ..case import Case, form_of
from ..data_section import functions, read_files
from ..domain import growth_of, whole_mesh
from ..events_section import events_of
from ..tables import Table


class _Unplaced(Picture):
    """Without its mesh, a picture has no value at a given point."""

    def _at(self, *point: Any) -> Lookup:
        if not isinstance(value := super()._at(*point), Lookup):
            raise InputError(f"The value of {self.name} at a fixed point needs the mesh file.")
        return value


def equations_of(case: Case) -> list[Statement]:
    tables, form = case.tables, form_of(case.tables)
    files = read_files(tables.get("data", {}), MPI.COMM_SELF)
    found = _mesh(tables["mesh"], needs_bounds=bool(files))
    mesh = found or _block_with_regions(
        [
            form.table,
            [e["set"] for e in tables.get("events", ())],
            [t["of"] for t in form.sensed.values()],
        ]
    )
    data = {
        name: _Unplaced(name, f.grid) if isinstance(f, Picture) and not found else f
        for name, f in functions(files, mesh).items()
    }
    scope = Scope(mesh, tables["parameters"], form.names, form.reserved, form.advice, data)
    shape = tables["mesh"].get("shape")
    box = COORDINATES[: mesh.geometry.dim] if shape and shape not in ROUND else ()
    box, events = () if "inside" in tables["mesh"] else box, tables.get("events", [])
    added = growth_of(tables["mesh"], scope), events_of(events, form.names, scope)
    outline = Outline(
        tables["mesh"].get("periodic", ()), box, tables["mesh"].get("symmetry"), *added
    )
    return [*statements(form.build(scope).general().fields, mesh.ufl_domain(), outline)]


def _mesh(table: Table, *, needs_bounds: bool) -> Mesh | None:
    """The equations need its dimension and the names of its regions, and a picture its bounds."""
    if "shape" in table and not needs_bounds:
        return _block(DIMENSIONS[table["shape"]])
    try:
        return whole_mesh(table, MPI.COMM_SELF)
    except (InputError, OSError):
        return None


def _block_with_regions(formulas: Any) -> Mesh:
    """The case has run, so a word that means nothing else names a region."""
    regions = dict.fromkeys(sorted(_variables(formulas)), np.empty(0, dtype=np.int32))
    remember_later(mesh := _block(3), lambda _: Groups(regions=regions))
    return mesh


def _variables(value: Any) -> set[str]:
    """The words of the formulas in `value`, but for functions and the e of e^x."""
    if isinstance(value, dict | list):
        return set().union(*map(_variables, value.values() if isinstance(value, dict) else value))
    return names_in(re.sub(r"\w+\s*\(|\be\s*(\^|\*\*)", " ", plain_text(str(value))))


def _block(dimension: int) -> Mesh:
    shape, ones = ("interval", "rectangle", "box")[dimension - 1], [1] * dimension
    return create_shape(MPI.COMM_SELF, shape, ones, [0.0] * dimension, [1.0] * dimension)
