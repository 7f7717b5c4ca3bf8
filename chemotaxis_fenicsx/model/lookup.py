"""The UFL operator by which measured data stand in an expression.

NumPy evaluates it, so the size of the data never reaches the form compiler.
"""

import operator
from functools import reduce
from typing import Any

from ufl import classes
from ufl.algorithms.apply_derivatives import GenericDerivativeRuleset
from ufl.corealg.dag_traverser import DAGTraverser
from ufl.corealg.traversal import unique_post_traversal

from .grid import Grid


class Lookup(classes.Operator):
    """The value of a grid at the operands, differentiated once by each of those listed in `by`.

    It keeps the type code of `Operator`. UFL caches its handlers by code, so a new one would be
    missing wherever a program has used UFL before it imports this module.
    """

    __slots__ = ("by", "grid", "name")

    ufl_shape = ufl_free_indices = ufl_index_dimensions = ()

    def __init__(self, name: str, grid: Grid, operands: Any, by: tuple[int, ...] = ()) -> None:
        super().__init__(tuple(operands))
        self.name, self.grid, self.by = name, grid, by

    def values(self, *operands: Any) -> Any:
        return self.grid(operands, self.by)

    def partial(self, axis: int) -> "Lookup":
        name = f"{self.name}'" if len(self.ufl_operands) == 1 else f"{self.name}_{'xy'[axis]}"
        return Lookup(name, self.grid, self.ufl_operands, tuple(sorted((*self.by, axis))))

    def evaluate(self, *where: Any) -> float:
        return float(self.values(*(operand.evaluate(*where) for operand in self.ufl_operands)))

    def _ufl_expr_reconstruct_(self, *operands: classes.Expr) -> "Lookup":
        return Lookup(self.name, self.grid, operands, self.by)

    def _ufl_compute_hash_(self) -> int:
        # UFL tells operators of one type apart by their hashes and their operands alone.
        return hash((id(self.grid), self.name, self.by, *map(hash, self.ufl_operands)))

    def __str__(self) -> str:
        return f"{self.name}({', '.join(map(str, self.ufl_operands))})"

    def __repr__(self) -> str:
        return f"Lookup({self.name!r}, {', '.join(map(repr, self.ufl_operands))})"


@GenericDerivativeRuleset.process.register(Lookup)
@DAGTraverser.postorder
def _chain_rule(rules: Any, node: Lookup, *changes: classes.Expr) -> classes.Expr:
    """Between its knots a grid is linear along each axis."""
    terms = (change * node.partial(n) for n, change in enumerate(changes) if n not in node.by)
    return reduce(operator.add, terms, rules.independent_operator(node))


def lookups_in(expression: classes.Expr) -> list[Lookup]:
    """In an order that is the same on all ranks, with the inner ones first."""
    return [node for node in unique_post_traversal(expression) if isinstance(node, Lookup)]
