"""Brings the user's UFL, which is written on the given mesh, to a mesh that was cut from it."""

from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl import classes
from ufl.corealg.traversal import traverse_unique_terminals
from ufl.domain import extract_domains

from ..errors import InputError
from ..meshes.lineage import Refined, cell_count
from ..parallel import on_any
from .elements import basis_at, node_weights
from .jit import compile_expression


def check_domain(name: str, expression: classes.Expr, space: fem.FunctionSpace) -> None:
    """Refuse an expression that holds a field of another mesh. A Constant serves on any."""
    leaves = (n for n in traverse_unique_terminals(expression) if not isinstance(n, ufl.Constant))
    if any(domain != space.ufl_domain() for leaf in leaves for domain in extract_domains(leaf)):
        raise InputError(f"{name} is defined on another mesh. Interpolate it to this one first.")


class Mirrors:
    """Each `Function` of the user's has a copy here, which `refresh` keeps equal to it."""

    def __init__(self, refined: Refined) -> None:
        self._refined = refined
        self._copies: dict[fem.Function, _Copy] = {}

    def __call__(self, name: str, expression: Any) -> Any:
        given, domain = self._refined.given.ufl_domain(), self._refined.mesh.ufl_domain()
        mapping = {}
        # In a fixed order, since making a copy is collective.
        for leaf in traverse_unique_terminals(expression):
            if isinstance(leaf, classes.GeometricQuantity) and given in extract_domains(leaf):
                mapping[leaf] = type(leaf)(domain)
            elif isinstance(leaf, fem.Function) and given in extract_domains(leaf):
                if leaf not in self._copies:
                    self._copies[leaf] = _Copy(name, leaf, self._refined)
                mapping[leaf] = self._copies[leaf].function
        return ufl.replace(expression, mapping) if mapping else expression

    def refresh(self) -> None:
        for copy in self._copies.values():
            copy.refresh()


class _Copy:
    """The meshes are nested, so Lagrange elements of the same degree hold the same function."""

    def __init__(self, name: str, original: fem.Function, refined: Refined) -> None:
        element, shape = original.ufl_element(), original.ufl_shape
        if element.is_quadrature:
            raise InputError(
                f"{name} holds a Function of quadrature points, which has no values on the cells "
                "that adapt makes. Project it to a discontinuous space."
            )
        degree = element.embedded_superdegree
        family = "Lagrange" if element.sobolev_space == ufl.H1 else "DG"
        self._original, self._refined = original, refined
        self._by_root = fem.Function(fem.functionspace(refined.given, ("DG", degree, shape)))
        self._source: Any = original
        if element.is_mixed:
            points = self._by_root.function_space.element.interpolation_points
            self._source = compile_expression(original, points, comm=refined.given.comm)
        self.function = fem.Function(fem.functionspace(refined.mesh, (family, degree, shape)))
        self._seen: Any = None
        self.refresh()

    def refresh(self) -> None:
        refined, original = self._refined, self._original
        original.x.scatter_forward()
        if not on_any(refined.given.comm, not np.array_equal(original.x.array, self._seen)):
            return
        self._seen = original.x.array.copy()
        self._by_root.interpolate(self._source)
        old, new = self._by_root.function_space, self.function.function_space
        values = self._by_root.x.array.reshape(-1, old.dofmap.bs)
        values = refined.from_roots(values[old.dofmap.list[: cell_count(refined.given)]])
        basis = basis_at(old, node_weights(new) @ refined.corners)
        # About the first value, so that a uniform function stays exactly uniform.
        found = values[:, :1] + basis @ (values - values[:, :1])
        self.function.x.array.reshape(-1, new.dofmap.bs)[new.dofmap.list[: len(found)]] = found
        self.function.x.scatter_forward()
