"""The `boundary` key of a field: a condition for each named part."""

from collections.abc import Callable
from typing import Any

from ..errors import InputError, suggestion
from ..model.boundary import Condition, Exchange, Flux, Outflow, Value
from .key_hints import find_key
from .tables import Table

_WORDS = {"outflow": Outflow(), "closed": None}
_KINDS: dict[tuple[str, ...], Callable[..., Condition]] = {
    ("value",): Value,
    ("flux",): Flux,
    ("exchange", "outside"): Exchange,
}
_KEYS = [key for keys in _KINDS for key in keys]
_FORMS = '{ value = g }, { flux = q }, { exchange = rate, outside = g }, "outflow" or "closed"'


def check_conditions(where: str, table: Any) -> None:
    if not isinstance(table, dict) or any(
        part in _KEYS and not isinstance(given, dict) and given not in [*_WORDS]
        for part, given in table.items()
    ):
        raise InputError(
            f"{where} boundary must name the part that has the condition, as in "
            "boundary.left = { value = 1 }. The whole boundary is called all."
        )
    for part, given in table.items():
        _check_condition(f"{where} boundary.{part}", given)


def _check_condition(label: str, given: Any) -> None:
    if not isinstance(given, dict):
        if given not in [*_WORDS]:
            raise InputError(f"{label} is {given!r}. {_guess(given, [*_WORDS])}Write {_FORMS}.")
        return
    for key in (key for key in given if key not in _KEYS):
        raise InputError(f'{label} has no key "{key}". {_guess(key, _KEYS)}Write {_FORMS}.')
    if not any({*keys} == {*given} for keys in _KINDS):
        raise InputError(f"{label} has {' and '.join(given) or 'nothing'}. Write one of {_FORMS}.")


def _guess(word: Any, known: list[str]) -> str:
    if found := isinstance(word, str) and find_key(word, {"": known}):
        return f'Did you mean "{found[1]}"? '
    advice = suggestion(word, known)
    return f"{advice} " if advice.startswith("Did") else ""


def conditions(table: Table, datum: Callable[[str, Any], Any]) -> dict[str, Condition | None]:
    """The conditions of a checked table. `datum` reads a value, given its dotted key."""

    def condition(part: str, given: Any) -> Condition | None:
        if isinstance(given, str):
            return _WORDS[given]
        keys = next(keys for keys in _KINDS if keys[0] in given)
        return _KINDS[keys](*(datum(f"boundary.{part}.{key}", given[key]) for key in keys))

    return {part: condition(part, given) for part, given in table.items()}
