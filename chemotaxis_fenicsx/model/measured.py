"""Tables and pictures as functions of numbers, of NumPy arrays and of UFL."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl
from ufl import classes

from ..errors import InputError
from .grid import Grid
from .lookup import Lookup
from .pointwise import scalar_expression


@dataclass(frozen=True, eq=False)
class Measured:
    """A grid under the name that it has in formulas and messages."""

    name: str
    grid: Grid

    def _at(self, *point: Any) -> Any:
        if not any(isinstance(x, classes.Expr) for x in point):
            return self.grid([np.asarray(x, dtype=np.float64) for x in point])
        operands = [scalar_expression(f"An argument of {self.name}", x) for x in point]
        if all(isinstance(x, classes.RealValue | classes.Zero) for x in operands):
            return ufl.as_ufl(float(self.grid([float(x) for x in operands])))
        return Lookup(self.name, self.grid, operands)


class Curve(Measured):
    """The rows of a table, joined by straight lines, and constant beyond the ends."""

    def __call__(self, argument: Any) -> Any:
        return self._at(argument)


class Picture(Measured):
    """Brightness from 0 to 1: bilinear between the centres of pixels, and constant beyond them."""

    def __call__(self, x: Any, y: Any = None) -> Any:
        """At two coordinates, or at a position whose first two entries they are."""
        if y is not None:
            return self._at(x, y)
        shape = x.ufl_shape if isinstance(x, classes.Expr) else np.shape(x)
        if shape[:1] not in ((2,), (3,)):
            raise InputError(f"{self.name} is a picture, so it takes x and y, or a position.")
        return self._at(x[0], x[1])
