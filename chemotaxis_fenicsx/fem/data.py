"""The user's Functions, Constants and formulas on a mesh, kept current as they change."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import ufl
from numpy.typing import NDArray
from ufl import classes
from ufl.algorithms import extract_coefficients, extract_type

from ..model.pointwise import (
    Pointwise,
    constants_of,
    holds,
    varies_in_space,
)
from ..parallel import on_any
from .unknowns import Unknowns

# A formula that jumps on a facet is read this share of the way from a corner to the centre.
INSIDE = 1e-6


def is_continuous(expression: classes.Expr) -> bool:
    """Whether an expression has one value at a node, whichever cell it is seen from."""
    geometry = extract_type(expression, classes.GeometricQuantity)
    return (
        all(f.ufl_element().sobolev_space == ufl.H1 for f in extract_coefficients(expression))
        and all(isinstance(part, ufl.SpatialCoordinate) for part in geometry)
        and not extract_type(expression, classes.Derivative)
    )


def switches_in_space(expression: classes.Expr) -> bool:
    return any(map(varies_in_space, extract_type(expression, classes.Condition)))


def centre_stands_in(centre: Any, low: Any, high: Any) -> Any:
    """Whether the centre of a cell has a value that its corners, `low` to `high`, miss."""
    return np.maximum(low - centre, centre - high) > high - low + 0.2 * abs(centre)


class Watch:
    """Tells when the Functions or Constants in an expression have changed."""

    def __init__(self, expression: classes.Expr, graph: Unknowns) -> None:
        self._comm = graph.comm
        self._functions = extract_coefficients(expression)
        self._constants = constants_of(expression)
        self._seen: list[NDArray[np.float64]] | None = None

    def changed(self) -> bool:
        """Whether anything differs from the last call. The first call says yes."""
        for function in self._functions:
            function.x.scatter_forward()
        now = [f.x.array for f in self._functions] + [c.value for c in self._constants]
        same = self._seen is not None and all(map(np.array_equal, now, self._seen))
        if not (on_any(self._comm, not same) if self._functions else not same):
            return False
        self._seen = [values.copy() for values in now]
        return True


class Data(ABC):
    """The `values` at some points of each datum: a part of a coefficient that holds no field."""

    def __init__(self, parts: Iterable[Pointwise], time: Any) -> None:
        names = {datum: part.name for part in parts for datum in part.data}
        self._sources = {datum: self._source(name, datum) for datum, name in names.items()}
        self._timed = [datum for datum in names if holds(datum, time)]
        self.values: dict[Any, Any] = {}
        self._stamps: dict[Any, int] = {}
        self.reads = 0  # Counts the looks for changes.

    def read(self, only_timed: bool) -> bool:
        """Take up changes, and say whether there were any."""
        if not (data := self._timed if only_timed else self._sources):
            return False
        self.reads += 1
        changed = [datum for datum in data if self._sources[datum][0].changed()]
        for datum in changed:
            self.values[datum], self._stamps[datum] = self._sources[datum][1](), self.reads
        return bool(changed)

    def version_of(self, parts: Iterable[Pointwise]) -> int:
        """A number that grows whenever the data of these parts change."""
        return max((self._stamps.get(datum, 0) for part in parts for datum in part.data), default=0)

    def __call__(self, part: Pointwise, unknowns: Any = ()) -> Any:
        """A coefficient at the points, or one number."""
        return part(unknowns, self.values)

    def as_given(self, part: Pointwise, unknowns: Any = ()) -> Any:
        return self(part, unknowns)

    def require(self, part: Pointwise, non_negative: bool = False) -> None:
        """Refuse a part that holds no field, if it makes no sense."""
        values = self.as_given(part)
        self.refuse_where(part.name, values, ~np.isfinite(values), "It must be finite.")
        if non_negative:
            self.refuse_where(part.name, values, values < 0, "It must be non-negative.")

    @abstractmethod
    def _source(self, name: str, datum: classes.Expr) -> tuple[Watch, Callable[[], Any]]: ...

    @abstractmethod
    def refuse_where(self, name: str, values: Any, bad: Any, rule: str) -> None:
        """Raise on every rank if `bad` holds anywhere, and say where."""

    @abstractmethod
    def cell_means(self, part: Pointwise) -> Any:
        """One number, or one for each cell in a shape that `refuse_where` takes."""

    @abstractmethod
    def nodal(self) -> dict[Any, Any]:
        """`values` at the nodes. A node takes the mean over its cells, by volume."""

    @abstractmethod
    def at_nodes(self, part: Pointwise, state: Any) -> Any:
        """A coefficient at the nodes, or one number. It sees a slope of 1."""
