"""Writes a tree with no more brackets than it needs. A subclass supplies the marks."""

from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import ClassVar

from . import tree
from .tree import Node

_ANY, _LOGIC, _TEST, _SUM, _PRODUCT, _POWER, _ATOM = range(7)


def digits(value: float) -> tuple[str, int]:
    """The digits and the power of ten. A number that someone may have typed is not rounded."""
    text = f"{value:.14g}"
    if len(text.partition("e")[0].replace(".", "").strip("0")) > 10:
        text = f"{value:.6g}"
    elif value >= 1e6:
        text = f"{value:.9e}"
    mantissa, _, exponent = text.partition("e")
    return mantissa.rstrip("0").rstrip(".") if exponent else mantissa, int(exponent or 0)


class Notation:
    """`marks` has separators, and templates for `str.format`.

    A notation that `stacks` sets fractions and exponents in two dimensions.
    """

    marks: ClassVar[Mapping[str, str]]
    stacks: ClassVar[bool] = True

    def name(self, word: str) -> str:
        raise NotImplementedError

    def show(self, node: Node, least: int = _ANY) -> str:
        """In brackets, if it binds more weakly than `least`."""
        text = self._bare(node)
        return self._mark("bracket", text) if self._binding(node) < least else text

    def pieces(self, node: Node) -> list[str]:
        """The text of `node`, cut where a line may break."""
        if node.kind == "equation":
            left, (first, *rest) = self.show(node.parts[0]), self.pieces(node.parts[1])
            return [left, self.marks["="] + first, *rest]
        if node.kind != "sum":
            return [self.show(node)]
        return [self.show(node.parts[0], _SUM), *map(self._further_term, node.parts[1:])]

    def _mark(self, key: str, *texts: object) -> str:
        return self.marks[key].format(*texts)

    def _joined(self, key: str, nodes: Iterable[Node], least: int = _ANY) -> str:
        return self.marks[key].join(self.show(node, least) for node in nodes)

    def _binding(self, node: Node) -> int:
        if node.kind == "sum" or node.is_negative:
            return _SUM
        if node.kind == "where" and self.stacks:  # Nothing closes its brace.
            return _LOGIC
        if node.kind in ("not", "relation"):
            return _LOGIC if node.value in ("and", "or") else _TEST
        is_scaled = node.kind == "number" and self.stacks and digits(node.value)[1]
        if node.kind in ("product", "derivative") or is_scaled:
            return _PRODUCT
        return _POWER if node.kind == "power" else _ATOM

    def _bare(self, node: Node) -> str:
        kind, parts, value = node.kind, node.parts, node.value
        if node.is_negative:
            return self._mark("negative", self.show(tree.negative(node), _PRODUCT))
        match kind:
            case "number":
                return self._number(value)
            case "name":
                return self.name(value)
            case "sum" | "equation":
                return "".join(self.pieces(node))
            case "product":
                return self._product(node)
            case "power":
                exponent = self.show(parts[1], _ANY if self.stacks else _ATOM)
                return self._mark(kind, self.show(parts[0], _ATOM), exponent)
            case "relation":
                return self._joined(value, parts, _TEST if value in ("and", "or") else _SUM)
            case "not":
                return self._mark(kind, self.show(parts[0], _ATOM))
            case "call" if value in ("abs", "sqrt") and len(parts) == 1:
                return self._mark(value, self.show(parts[0]))
            case "call":
                return self._mark(kind, self._function(value), self._joined(",", parts))
            case "entry":
                index = self.marks[","].join(self._number(n) for n in value)
                return self._mark(kind, self.show(parts[0]), index)
            case "derivative":
                is_letter = parts[0].kind == "name" and len(parts[0].value) == 1
                of = self.show(parts[0], _ATOM if self.stacks or is_letter else _ATOM + 1)
                return self._mark(kind, of, self.show(parts[1]))
            case "vector":
                return self._mark(kind, self._joined(",", parts))
            case "matrix":
                rows = (self._joined("next entry", row.parts) for row in parts)
                return self._mark(kind, self.marks["next row"].join(rows))
        return self._mark(kind, *map(self.show, parts))

    def _function(self, word: str) -> str:
        return self.name(word)

    def _number(self, value: float) -> str:
        mantissa, exponent = digits(value)
        if not exponent:
            return self._mark("number", mantissa)
        decade = self.show(tree.number(exponent))
        return (
            self._mark("decade", decade)
            if mantissa == "1"
            else self._mark("scaled", mantissa, decade)
        )

    def _further_term(self, term: Node) -> str:
        if term.is_negative:
            return self.marks["-"] + self.show(tree.negative(term), _PRODUCT)
        return self.marks["+"] + self.show(term, _PRODUCT)

    def _product(self, node: Node) -> str:
        below = [part.parts[0] for part in node.parts if part.kind == "inverse"]
        last = [part for part in node.parts if part.kind in tree.VECTORS]
        above = [part for part in node.parts if part.kind not in ("inverse", *tree.VECTORS)]
        if digits(node.value) != ("1", 0) or not (above or (last and not below)):
            above.insert(0, tree.number(node.value))
        if not below:
            return self._factors([*above, *last])
        top = self.show(above[0]) if self.stacks and not above[1:] else self._factors(above)
        if not below[1:]:
            bottom = self.show(below[0], _ANY if self.stacks else _POWER)
        else:
            bottom = self._factors(below)
            bottom = bottom if self.stacks else self._mark("bracket", bottom)
        fraction = self._mark("fraction", top, bottom)
        return self.marks["beside"].join([fraction, self._factors(last)]) if last else fraction

    def _factors(self, factors: list[Node]) -> str:
        """A dot follows a word and precedes a digit, where a gap alone would mislead."""
        text = self.show(factors[0], _PRODUCT)
        for before, after in pairwise(factors):
            is_word = before.kind == "name" and len(before.value) > 1 and before.value != "pi"
            leading = after.parts[0] if after.kind == "power" else after
            needs_dot = leading.kind == "number" or (is_word and after.kind != "grad")
            text += self.marks["times" if needs_dot else "beside"] + self.show(after, _PRODUCT)
        return text
