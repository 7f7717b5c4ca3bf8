"""Reads the scalar UFL of a coefficient into a tree."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from itertools import count
from typing import Any

from ufl import classes

from . import tree
from .tree import Node

_AXES = [tree.name(axis, tree.PLACE + n / 10) for n, axis in enumerate("xyz")]
# A longer part gets a name. Written out, shared parts could grow exponentially.
_LONGEST = 100


def _call(function: str, *arguments: Node) -> Node:
    return Node("call", arguments, function)


_SIGNS = {"LT": "<", "LE": "<=", "GT": ">", "GE": ">=", "EQ": "==", "NE": "!="}
_SIGNS |= {"AndCondition": "and", "OrCondition": "or"}
_PLAIN = "Abs Sqrt Exp Ln Sin Cos Tan Sinh Cosh Tanh Asin Acos Atan Atan2 Erf"
_FUNCTIONS = {kind: kind.lower() for kind in _PLAIN.split()}
_FUNCTIONS |= {"MinValue": "min", "MaxValue": "max"}
_FUNCTIONS |= {f"Bessel{kind}": f"bessel_{kind}" for kind in "IJKY"}
_RULES: dict[type, Callable[..., Node]] = {
    classes.Sum: tree.total,
    classes.Product: tree.product,
    classes.Division: tree.quotient,
    classes.Power: tree.power,
    classes.Conditional: tree.where,
    classes.NotCondition: lambda test: Node("not", (test,)),
    **dict.fromkeys((classes.Variable, classes.Real, classes.Conj), lambda inner: inner),
    **{getattr(classes, kind): partial(tree.relation, sign) for kind, sign in _SIGNS.items()},
    **{getattr(classes, kind): partial(_call, word) for kind, word in _FUNCTIONS.items()},
}


class Reader:
    """`symbols` says what the unknowns and the time are called. `functions` have own names.

    `abbreviations` has the name of each part that was too long, in the order of their use.
    """

    def __init__(self, symbols: Mapping[Any, Node], functions: Iterable[Any]) -> None:
        self._symbols = dict(symbols)
        self._taken = {"pi", *(node.value for node in (*symbols.values(), *_AXES))}
        self._data: dict[tuple[str, Any], str] = {}
        self.abbreviations: dict[Node, Node] = {}
        for function in sorted(functions, key=lambda function: function.count()):
            self._symbols[function] = self._new_name(str(function))

    def __call__(self, expression: classes.Expr, more: Mapping[Any, Node] | None = None) -> Node:
        found, pending = {**self._symbols, **(more or {})}, [expression]
        while pending:
            if (last := pending[-1]) in found:
                pending.pop()
                continue
            rule, operands = self._rule(last)
            if missing := [operand for operand in operands if operand not in found]:
                pending += missing
            else:
                found[last] = self._shortened(last, rule(*(found[o] for o in operands)))
        return found[expression]

    def _rule(self, part: classes.Expr) -> tuple[Callable[..., Node], Sequence[classes.Expr]]:
        operands = [o for o in part.ufl_operands if not isinstance(o, classes.Label)]
        if type(part) in _RULES:
            return _RULES[type(part)], operands
        if isinstance(part, classes.Indexed) and not part.ufl_free_indices:
            return partial(self._entry, operands[0], tuple(map(int, operands[1]))), ()
        if operands and isinstance(word := getattr(part, "name", None), str):
            key = word, getattr(part, "grid", None)
            if key not in self._data:  # Files in two folders may have one name.
                self._data[key] = self._new_name(word).value
            return partial(_call, self._data[key]), operands
        return partial(self._entry, part, ()), ()

    def _entry(self, whole: Any, index: tuple[int, ...]) -> Node:
        if isinstance(whole, classes.RealValue | classes.Zero):
            return tree.number(float(whole))
        if isinstance(whole, classes.Constant) and hasattr(whole, "value"):
            return tree.number(float(whole.value[index]))
        if isinstance(whole, classes.SpatialCoordinate) and index:
            return _AXES[index[0]]
        if isinstance(whole, classes.Grad) and index:
            inner = whole.ufl_operands[0]
            of = self._entry(inner, index[:-1]) if index[:-1] else self(inner)
            return Node("derivative", (of, _AXES[index[-1]]))
        if whole not in self._symbols:
            self._symbols[whole] = self._new_name(str(whole))
        symbol = self._symbols[whole]
        return Node("entry", (symbol,), index, tree.DATUM) if index else symbol

    def _new_name(self, word: str) -> Node:
        """Every Function is called f until it is given a name."""
        options = (f"{word}_{n}" if n > 1 else word for n in count(1))
        self._taken.add(free := next(option for option in options if option not in self._taken))
        return tree.name(free)

    def _shortened(self, part: classes.Expr, node: Node) -> Node:
        if node.size <= _LONGEST:
            return node
        if isinstance(part, classes.Condition):
            return Node("relation", (self._abbreviated(Node("indicator", (node,))), tree.ONE), "==")
        return self._abbreviated(node)

    def _abbreviated(self, node: Node) -> Node:
        if node not in self.abbreviations:
            self.abbreviations[node] = self._new_name(f"w_{len(self.abbreviations) + 1}")
        return self.abbreviations[node]
