"""The names that the formulas of a case share, once it has a mesh."""

import re
from collections.abc import Collection, Mapping
from keyword import kwlist
from typing import Any

import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh

from ..errors import number
from ..meshes.parts import regions
from ..model.measured import Curve, Picture
from ..model.written import Written
from .formula import COORDINATES, Formula
from .functions import OfOne
from .notation import names_in
from .operations import FUNCTIONS, RESERVED_FUNCTIONS


class Scope:
    """`declared`, `advice` and `data` are those of a `Formula`.

    A region whose name already has a meaning is `hidden`, since a case cannot rename it. The
    parameters in `constants` stand as Constants in the formulas of the place, so they can change.
    """

    def __init__(
        self,
        mesh: Mesh,
        parameters: Mapping[str, float],
        declared: Collection[str],
        reserved: Collection[str],
        advice: Mapping[str, str],
        data: Mapping[str, Curve | Picture] | None = None,
        constants: Collection[str] = (),
    ) -> None:
        self.constants = {name: fem.Constant(mesh, parameters[name]) for name in constants}
        self.mesh, self._parameters = mesh, parameters
        self._declared, self._advice, self._data = declared, advice, data or {}
        found = {re.sub(r"\W", "_", name, flags=re.ASCII): f for name, f in regions(mesh).items()}
        taken = {*parameters, *declared, *self._data, *reserved, *RESERVED_FUNCTIONS, "pi"}
        self._regions = {name: region for name, region in found.items() if name not in taken}
        self.hidden = [name for name in found if name in taken]

    def parse(
        self, label: str, text: str, variables: Collection[str] = (), seed: int | None = None
    ) -> Formula:
        """A formula of the place and of `variables`."""
        allowed = [*COORDINATES, *self._regions, *self.constants, *variables]
        own = self._parameters, self._declared, self._advice, self._data
        return Formula(label, text, allowed, *own, seed)

    def parse_uniform(self, label: str, text: str, variables: Collection[str]) -> Formula:
        """A formula of `variables`, and not of the place."""
        own = self._parameters, self._declared, self._advice, self._data
        return Formula(label, text, variables, *own)

    def of_one(self, label: str, value: Any, name: str) -> OfOne:
        """A number, or a formula of one variable."""
        text = value if isinstance(value, str) else repr(number(label, value))
        return OfOne(label, self.parse_uniform(label, text, [name]), name)

    def unknown_words(self, text: str) -> set[str]:
        """Those of a formula that are no parameter, data or function."""
        return names_in(text) - {*self._parameters, *self._data, *FUNCTIONS, "pi", *kwlist}

    def written(self, label: str, value: Any, variables: Collection[str]) -> float | Written:
        """A number, or a formula of the place, the time and `variables`."""
        if not isinstance(value, str):
            return number(label, value)
        formula, place = self.parse(label, value, [*variables, "t"]), self.place()
        if not formula.names:
            return formula.number()
        return Written(label, lambda s: formula({**place, "t": s.t, "slope": s.slope, **s.fields}))

    def place(self) -> dict[str, Any]:
        """The coordinates and the regions as UFL. Coordinates that the mesh lacks are zero."""
        position = [*ufl.SpatialCoordinate(self.mesh), ufl.zero(), ufl.zero()]
        return dict(zip(COORDINATES, position, strict=False)) | self._regions | self.constants

    def regions_in(self, formula: Formula) -> dict[str, fem.Function]:
        return {name: region for name, region in self._regions.items() if name in formula.names}
