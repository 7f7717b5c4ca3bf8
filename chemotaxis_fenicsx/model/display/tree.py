"""Mathematics as a reader expects it: flat sums and products, with no zeros and no ones."""

import math
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

# The order of the factors in a product. The fields count up from FIELD.
NUMBER, PI, PLACE, DATUM, FIELD, BRACKET, FUNCTION = -4, -3, -2, -1, 0, 10**6, 10**6 + 1
VECTORS = ("vector", "matrix", "grad")


@dataclass(frozen=True)
class Node:
    """`value` is a number, a name, a relation's sign, or the coefficient of a product.

    A divisor is a factor of the kind "inverse".
    """

    kind: str
    parts: tuple["Node", ...] = ()
    value: Any = None
    order: float = field(default=FUNCTION, compare=False)

    @cached_property
    def size(self) -> int:
        return 1 + sum(part.size for part in self.parts)

    @property
    def is_negative(self) -> bool:
        return self.kind in ("number", "product") and self.value < 0


def name(text: str, order: float = DATUM) -> Node:
    return Node("name", value=text, order=order)


def number(value: float) -> Node:
    quarters = round(4 * value / math.pi) if abs(value) < 1e3 else 0
    if quarters and math.isclose(value, quarters * math.pi / 4, rel_tol=1e-14):
        return _scaled(quarters / 4, [name("pi", PI)])
    return Node("number", value=value + 0.0, order=NUMBER)


ZERO, ONE = number(0), number(1)


def negative(node: Node) -> Node:
    return product(number(-1), node)


def terms_of(*nodes: Node) -> list[Node]:
    terms = (term for node in nodes for term in (node.parts if node.kind == "sum" else [node]))
    return [term for term in terms if term != ZERO]


def in_turn(*nodes: Node) -> Node:
    """A sum in the given order."""
    terms = terms_of(*nodes)
    return Node("sum", tuple(terms), order=BRACKET) if terms[1:] else next(iter(terms), ZERO)


def total(*nodes: Node) -> Node:
    """A sum that puts gains before losses, and short terms before long ones."""
    terms = terms_of(*nodes)
    constant = number(sum(term.value for term in terms if term.kind == "number"))
    terms = [constant, *(term for term in terms if term.kind != "number")]
    return in_turn(*sorted(terms, key=lambda t: (t.is_negative, t.size, t.order)))


def product(*nodes: Node) -> Node:
    coefficient, factors = 1.0, list[Node]()
    for node in nodes:
        if node.kind in ("number", "product"):
            coefficient *= node.value
            factors += node.parts
        else:
            factors.append(node)
    counted = Counter(factors).items()
    return _scaled(coefficient, [_repeated(factor, count) for factor, count in counted])


def _repeated(factor: Node, count: int) -> Node:
    if factor.kind == "inverse":
        return _inverse(_repeated(factor.parts[0], count))
    return power(factor, number(count))


def _scaled(coefficient: float, factors: list[Node]) -> Node:
    if coefficient == 0 or not factors:
        return number(coefficient)
    if coefficient == 1 and len(factors) == 1 and factors[0].kind != "inverse":
        return factors[0]
    factors = sorted(factors, key=lambda factor: (factor.kind in VECTORS, factor.order))
    return Node("product", tuple(factors), coefficient, factors[0].order)


def _inverse(node: Node) -> Node:
    return node.parts[0] if node.kind == "inverse" else Node("inverse", (node,), order=node.order)


def quotient(above: Node, below: Node) -> Node:
    if below.kind not in ("number", "product"):
        return product(above, _inverse(below))
    size = [] if abs(below.value) == 1 else [number(abs(below.value))]
    return product(
        number(-1 if below.value < 0 else 1), above, *map(_inverse, [*size, *below.parts])
    )


def power(base: Node, exponent: Node) -> Node:
    if exponent == ZERO or base == ONE:
        return ONE
    return base if exponent == ONE else Node("power", (base, exponent), order=base.order)


def relation(sign: str, left: Node, right: Node) -> Node:
    """A formula of a case file asks whether a test is true by comparing it with zero."""
    if left.kind == "indicator" and right == ZERO and sign in ("==", "!="):
        return left.parts[0] if sign == "!=" else Node("not", left.parts)
    return Node("relation", (left, right), sign)


def where(test: Node, yes: Node, no: Node) -> Node:
    if (yes, no) == (ONE, ZERO):
        return Node("indicator", (test,))
    return Node("where", (test, yes, no))
