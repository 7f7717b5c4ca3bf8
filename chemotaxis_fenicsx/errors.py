"""The errors and the warning that the package raises, always on every rank."""

import difflib
import math
import os
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from numbers import Integral, Real

_PACKAGE = (os.path.dirname(__file__) + os.sep,)


class InputError(ValueError):
    """The data, the mesh or a setting cannot be used. The message names the cause."""


class SolverError(RuntimeError):
    """A step could not be taken. The simulation stays at the last good step."""


class AccuracyWarning(UserWarning):
    """The run can go on, but its result may not mean what you expect."""


def warn(message: str, category: type[Warning] = AccuracyWarning) -> None:
    """Warn at the line of the user's code that led here."""
    warnings.warn(message, category, skip_file_prefixes=_PACKAGE)


def number(
    name: str, value: object, *, above: float | None = None, at_least: float | None = None
) -> float:
    """Return `value` as a finite float within the given bound, or refuse it by name."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{name} is {value!r}. It must be a number.")
    result = float(value)
    if not math.isfinite(result):
        raise InputError(f"{name} is {result}. It must be finite.")
    if above is not None and result <= above:
        bound = "positive" if above == 0 else f"greater than {above:g}"
        raise InputError(f"{name} is {value}. It must be {bound}.")
    if at_least is not None and result < at_least:
        bound = "non-negative" if at_least == 0 else f"at least {at_least:g}"
        raise InputError(f"{name} is {value}. It must be {bound}.")
    return result


def whole_number(name: str, value: object, *, at_least: int) -> int:
    """Return `value` as an int, or refuse it by name."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < at_least:
        raise InputError(f"{name} is {value!r}. It must be a whole number, at least {at_least}.")
    return int(value)


def suggestion(word: object, known: Collection[object]) -> str:
    """A sentence that offers the nearest known word, or all of them."""
    words = [option for option in known if isinstance(option, str)]
    if nearest := difflib.get_close_matches(str(word).lower(), words, n=1):
        return f'Did you mean "{nearest[0]}"?'
    listed = (f'"{option}"' if isinstance(option, str) else str(option) for option in known)
    return f"Choose from {', '.join(listed)}."


def choice(name: str, value: object, known: Collection[object]) -> None:
    """Refuse a value that is not one of `known`."""
    if isinstance(value, bool) or value not in list(known):
        raise InputError(f"{name} cannot be {value!r}. {suggestion(value, known)}")


@contextmanager
def located(source: str) -> Iterator[None]:
    """Put the name of a file before the message of an `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from error
