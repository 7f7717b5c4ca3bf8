"""The parts of a formula that hold t, as functions of time alone at a few places."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl import classes
from ufl.algorithms import extract_coefficients
from ufl.corealg.traversal import unique_post_traversal

from ..model.pointwise import explicit, holds, varies_in_space
from ..parallel import largest
from .roots import Array, Clock

COMPARISONS = (classes.LT, classes.LE, classes.GT, classes.GE)
# Places in a bounding box, besides its corners.
_INNER = ((0.5, 0.5, 0.5), (0.13, 0.71, 0.29), (0.83, 0.23, 0.61))
_PLAIN = (classes.Sum, classes.Product, classes.Division, classes.Abs)


class Clocks:
    """`expressions` act at `points`, of which it takes those nearest to a few places in their box.

    A Function stands at one of its values in each place, from its least to its greatest.
    """

    def __init__(self, expressions: list[Any], time: Any, points: Array, comm: Any) -> None:
        self.expressions, self._time, self._places = expressions, time, np.zeros((1, 3))
        self._constants: dict[Any, Any] = {}
        self._values: dict[Any, Array] = {}
        if not any(map(varies_in_space, expressions)):
            return
        high, low = largest(comm, [(s * points).max(axis=0, initial=-np.inf) for s in (1, -1)])
        targets = np.unique(
            np.array([*_INNER, *product((0, 1), repeat=3)]) * (high + low) - low, axis=0
        )
        offers = np.vstack(comm.allgather(_nearest(points, targets)))
        self._places = _nearest(offers, targets)
        for function in dict.fromkeys(f for e in expressions for f in extract_coefficients(e)):
            if isinstance(function, fem.Function) and not function.ufl_shape:
                offered = comm.allgather(_spread(function.x.array, len(targets)))
                constant = self._constants[function] = ufl.Constant(function.function_space.mesh)
                self._values[constant] = _spread(np.concatenate(offered), len(targets))

    def of(self, part: Any) -> list[Clock]:
        """A part at each place. There is none if NumPy cannot run it."""
        if (
            function := explicit(ufl.replace(part, self._constants) if self._constants else part)
        ) is None:
            return []

        def at(n: int) -> Clock:
            x, given = self._places[n], {c: values[n] for c, values in self._values.items()}
            return lambda times: np.broadcast_to(
                function(x, given | {self._time: times}), len(times)
            )

        return [at(n) for n in range(len(self._places) if varies_in_space(part) else 1)]

    def holds_function(self, part: Any) -> bool:
        return any(function in self._constants for function in extract_coefficients(part))

    def phases(self) -> Iterator[Any]:
        """The comparisons that hold t, and the parts at whose zeros a pulse may sit, each after
        its own parts. Those with x must be plain in t, as t - x / v is."""
        plain = {self._time}
        for node in dict.fromkeys(n for e in self.expressions for n in unique_post_traversal(e)):
            timed = [part for part in node.ufl_operands if holds(part, self._time)]
            if timed and isinstance(node, _PLAIN) and plain.issuperset(timed):
                plain.add(node)
            may_vanish = isinstance(node, classes.Sum | classes.Sin | classes.Cos) and _is_scalar(
                node
            )
            if may_vanish and varies_in_space(node):
                may_vanish = plain.issuperset(timed)
            if node is self._time or (timed and (may_vanish or isinstance(node, COMPARISONS))):
                yield node

    def parts(self) -> Iterator[Clock]:
        """The largest parts that hold t and no x, and those that NumPy can evaluate with x."""
        pending, seen = [(expression, False) for expression in self.expressions], set()
        while pending:
            node, is_covered = pending.pop()
            if node in seen or node is self._time or not holds(node, self._time):
                continue
            seen.add(node)
            is_uniform = _is_scalar(node) and not varies_in_space(node)
            found = self.of(node) if is_uniform or (_is_scalar(node) and not is_covered) else []
            yield from found
            if not is_uniform:
                pending += [(operand, is_covered or bool(found)) for operand in node.ufl_operands]


def _is_scalar(node: Any) -> bool:
    return not (isinstance(node, classes.Condition) or node.ufl_shape or node.ufl_free_indices)


def _nearest(points: Array, targets: Array) -> Array:
    if not len(points):
        return points
    return points[[((points - target) ** 2).sum(axis=1).argmin() for target in targets]]


def _spread(values: Array, count: int) -> Array:
    distinct = np.unique(values)
    return distinct[
        np.linspace(0, len(distinct) - 1, count * bool(len(distinct))).round().astype(int)
    ]
