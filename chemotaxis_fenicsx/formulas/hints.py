"""What to write instead of a formula that is refused."""

import ast
import keyword
import re
import unicodedata
from collections.abc import Collection

from ..errors import suggestion
from ..model.measured import Curve, Picture
from .operations import FUNCTIONS

DECIMAL_COMMA = "It seems to have a decimal comma. Write a point, as in 0.5."

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_GROUP = r"\((?:[^()]|\([^()]*\))*\)"
# The habits of other languages and of paper, in the order in which they are undone.
_HABITS = (
    (r"\b(?:np|numpy|math|Math|ufl|sp|sympy)\.(?=[A-Za-z])|\bstd::", ""),
    (r"\bx\[([012])\]", lambda found: "xyz"[int(found[1])]),
    (r"[\[{]", "("),
    (r"[\]}]", ")"),
    (r"\s*&&?\s*", " and "),
    (r"\s*\|\|\s*", " or "),
    (r"\|([^|]+)\|", r"abs(\1)"),
    (r"\s*\|\s*", " or "),
    (r"\b(?:AND|OR|NOT)\b", lambda found: found[0].lower()),
    (r"~=|<>", "!="),
    (r"=([<>])", r"\1="),
    (r"^(?:(?![xyzt]\b)[A-Za-z]\w*(?:\([\w, ]*\))?)? ?=(?!=) ?|;$", ""),
    (r"(?<![<>=!])=(?!=)", "=="),
    (r"(?<![\w)])[!~](?!=)\s*", "not "),
    (r"(?<!\d)\.([*/^])", r"\1"),
    (r"^([^?:]+?) ?\? ?([^?:]+?) ?: ?([^?:]+)$", r"where(\1, \2, \3)"),
    (r"(?i)\b(?:if|ifelse|conditional)\((?!.*\belse\b)", "where("),
    (r"(?<=\d)[dD](?=[-+]?\d+\b)", "e"),
    (r"(?<![\w.])(?<![eE][-+])0+(?=\d)", ""),
    (r"\b(?:True|true)\b", "1"),
    (r"\b(?:False|false)\b", "0"),
)
_NAMES = {
    "r": "For the distance from the origin write sqrt(x^2 + y^2), or add r to [parameters].",
    "theta": "For the polar angle write atan2(y, x), or add theta to [parameters].",
    "e": "For Euler's number write exp(1), or add e to [parameters].",
    "t": "Only the terms of an equation may depend on the time.",
    "slope": "Only a coefficient in the taxis of a [fields.NAME] has a slope.",
    "noise": "Only [initial] may use noise.",
    **dict.fromkeys("xyz", "This must be one number, the same everywhere."),
    **dict.fromkeys(("rand", "random", "randn"), "[initial] may use noise, uniform in [-1, 1)."),
}
_FUNCTIONS = {
    **dict.fromkeys(("heaviside", "step", "h"), "Write a step as a comparison, such as (x > 0)."),
    **dict.fromkeys(("rand", "random", "randn", "noise"), _NAMES["rand"] + " It has no brackets."),
    **dict.fromkeys(("clip", "clamp"), "Write min(max(x, low), high)."),
    **dict.fromkeys(("hypot", "norm"), "Write sqrt(x^2 + y^2)."),
    **dict.fromkeys(("sqr", "square"), "Write x^2 for a square, or sqrt(x) for a root."),
    **{f"{a}sinh": "Write ln(x + sqrt(x^2 + 1))." for a in ("a", "arc")},
    **{f"{a}cosh": "Write ln(x + sqrt(x^2 - 1))." for a in ("a", "arc")},
    **{f"{a}tanh": "Write ln((1 + x) / (1 - x)) / 2." for a in ("a", "arc")},
    "sech": "Write 1 / cosh(x).",
    "coth": "Write 1 / tanh(x).",
    "sec": "Write 1 / cos(x).",
    "csc": "Write 1 / sin(x).",
    "cot": "Write 1 / tan(x).",
    "erfc": "Write 1 - erf(x).",
    "log1p": "Write ln(1 + x).",
    "expm1": "Write exp(x) - 1.",
    "exp2": "Write 2^x.",
    "cbrt": "Write x^(1/3).",
    "sinc": "Write where(x == 0, 1, sin(x) / x).",
}


def rewritten(text: str, names: Collection[str]) -> str:
    """A guess at what `text` means, in which `names` are values. The caller must check it."""
    if re.search(r"\d \d|\.\d*\.", text):  # The digits are in groups, and no product is meant.
        return text
    for pattern, replacement in _HABITS:
        text = re.sub(pattern, replacement, text)
    functions = "|".join(name for name in FUNCTIONS if name not in names)
    text = re.sub(rf"\b({functions})\^(\d+) ?({_GROUP})", r"\1\3^\2", text)
    text = re.sub(rf"\b({functions}) ([\w.]+)$", r"\1(\2)", text)
    text = re.sub(rf"\blog\(([^(),]+), ({_NUMBER})\)", r"(ln(\1) / ln(\2))", text)
    return _without_if(_with_products(text, names))


def _with_products(text: str, names: Collection[str]) -> str:
    result, after_value = "", False
    for space, token in re.findall(rf"( ?)({_NUMBER}|\w+|\S)", text):
        is_word = re.match(r"\w|\.\d", token) is not None and not keyword.iskeyword(token)
        result += ("*" if after_value and (is_word or token == "(") else space) + token
        after_value = token == ")" or (is_word and (token in names or not token[0].isalpha()))
    return result


class _IfToWhere(ast.NodeTransformer):
    def visit_IfExp(self, node: ast.IfExp) -> ast.expr:
        parts = [self.visit(part) for part in (node.test, node.body, node.orelse)]
        return ast.Call(ast.Name("where"), parts, [])


def _without_if(text: str) -> str:
    if not re.search(r"\belse\b", text):
        return text
    try:
        tree = _IfToWhere().visit(ast.parse(text.replace("^", "**"), mode="eval"))
        return ast.unparse(tree).replace(" ** ", "^")
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return text


def about_character(character: str) -> str:
    problem = f"A formula cannot hold the character {character!r}."
    name = unicodedata.name(character, "")
    if character in "[]":
        return f"{problem} The coordinates are x, y and z, and all brackets are round."
    if character == "%":
        return f"{problem} Write 5% as 0.05. There is no remainder of a division."
    if character == "·":
        return f"{problem} Between digits write * for a product, or a point as in 0.5."
    if name.startswith("GREEK") or name == "MICRO SIGN":
        word = name.split()[-1].lower().replace("sign", "mu").replace("lamda", "lam")
        return f'{problem} Use a name such as "{word}", and give its value in [parameters].'
    return problem if character.isascii() or not name else f"{problem} It is the {name.lower()}."


def about_syntax(text: str) -> str:
    if re.search(r"\blambda\b", text):
        return 'A formula cannot hold the word "lambda". Name a parameter "lam" instead.'
    if text[-1] in "+-*/^<>=":
        return f"It ends in {text[-1]!r}, with nothing after it."
    advice = "Write products with *, as in 2*x, and numbers without units or spaces."
    return f"It is not a formula. {advice}"


def about_name(name: str, known: Collection[str]) -> str:
    if name in FUNCTIONS:
        return f"It is a function: write {name}(...)."
    if name in _NAMES:
        return _NAMES[name]
    if len(name) == 2 and {*name} <= {*known}:
        return f"For a product write {name[0]}*{name[1]}."
    return f"{suggestion(name, known)} A name of your own needs an entry in [parameters]."


def about_function(name: str, own: Collection[str]) -> str:
    return _FUNCTIONS.get(name.lower()) or suggestion(name, [*own, *FUNCTIONS])


def about_data(data: Curve | Picture) -> str:
    name = data.name
    if isinstance(data, Picture):
        return f'"{name}" is a picture, which takes two arguments, as in {name}(x, y).'
    return f'"{name}" is a table, which takes one argument, as in {name}(t) or {name}(x).'
