"""The names that the formulas of a case share, once it has a mesh."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import ufl
from dolfinx.mesh import Mesh

from .formulas import COORDINATES, Formula


@dataclass(frozen=True)
class Scope:
    """`declared` and `advice` are those of a `Formula`."""

    mesh: Mesh
    parameters: Mapping[str, float]
    declared: Collection[str]
    advice: Mapping[str, str]

    def parse(self, label: str, text: str, variables: Collection[str] = ()) -> Formula:
        """A formula of the place and of `variables`."""
        allowed = [*COORDINATES, *variables]
        return Formula(label, text, allowed, self.parameters, self.declared, self.advice)

    def place(self) -> dict[str, Any]:
        """The coordinates as UFL. Those that the mesh lacks are zero."""
        position = [*ufl.SpatialCoordinate(self.mesh), ufl.zero(), ufl.zero()]
        return dict(zip(COORDINATES, position, strict=False))
