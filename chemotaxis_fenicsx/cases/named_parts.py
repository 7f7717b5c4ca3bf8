"""[boundaries]: parts of the boundary that are named by a formula."""

from typing import Any

import numpy as np
from dolfinx.mesh import entities_to_geometry
from numpy.typing import NDArray

from ..formulas.formula import COORDINATES, Formula
from ..formulas.scope import Scope
from ..meshes.parts import exterior_facets
from .tables import Table


def named_parts(table: Table, scope: Scope) -> Table:
    """The `boundaries` of a `Simulation`."""
    formulas = {name: scope.parse(f"[boundaries] {name}", text) for name, text in table.items()}
    return {
        name: _facets(formula, scope)
        if scope.regions_in(formula)
        else formula.on_arrays(COORDINATES)
        for name, formula in formulas.items()
    }


def _facets(formula: Formula, scope: Scope) -> NDArray[np.int32]:
    """A point does not tell its region, so each facet takes that of its cell."""
    mesh, regions = scope.mesh, scope.regions_in(formula)
    topology, dimension = mesh.topology, mesh.topology.dim
    facets = exterior_facets(mesh)
    links = topology.connectivity(dimension - 1, dimension)
    cells = links.array[links.offsets[facets]]
    inside: list[Any] = [
        region.x.array[region.function_space.dofmap.list[cells]] for region in regions.values()
    ]
    nodes = entities_to_geometry(mesh, dimension - 1, facets).reshape(-1, dimension)
    corners = mesh.geometry.x[nodes]
    points = np.concatenate([corners.mean(axis=1, keepdims=True), corners], axis=1)
    values = formula.on_arrays([*COORDINATES, *regions])([*np.moveaxis(points, 2, 0), *inside])
    accepted = np.broadcast_to(values, points.shape[:2]) != 0
    return facets[accepted[:, 0] | accepted[:, 1:].all(axis=1)]
