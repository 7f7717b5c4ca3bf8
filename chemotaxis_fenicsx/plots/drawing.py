"""Keeps the user's Matplotlib settings out of the pictures, and gives every failure one type."""

import os
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Any

from ..errors import InputError

# Journals refuse Matplotlib's Type 3 fonts, and its outlines of letters cannot be edited.
_TEXT_AS_TEXT = {"pdf.fonttype": 42, "ps.fonttype": 42, "svg.fonttype": "none"}


class RenderingError(RuntimeError):
    """The picture could not be made. The results are untouched."""


@contextmanager
def drawing(picture: object) -> Iterator[None]:
    """Draw in the `default_style`. What fails, but for bad input, is a `RenderingError`."""
    try:
        with default_style():
            yield
    except InputError:
        raise
    except Exception as error:
        raise RenderingError(
            f"{picture} could not be drawn, but the results are kept. {_cause(error)}."
        ) from error


def default_style() -> AbstractContextManager[None]:
    """Matplotlib's own defaults for a block, since the layout in inches counts on them."""
    matplotlib = _import_matplotlib()
    ours, theirs = {**matplotlib.rcParamsDefault, **_TEXT_AS_TEXT}, matplotlib.rcParams
    del ours["backend"]  # No picture uses it, and to read it would start pyplot.
    return matplotlib.rc_context({key: ours[key] for key in ours if ours[key] != theirs[key]})


def _import_matplotlib() -> Any:
    """Its import fails on an MPLBACKEND that it does not know, such as that of another Python."""
    backend = None if "matplotlib" in sys.modules else os.environ.pop("MPLBACKEND", None)
    try:
        import matplotlib
    except UnicodeDecodeError as error:
        raise RenderingError("Your matplotlibrc must be saved as UTF-8") from error
    finally:
        if backend is not None:
            os.environ["MPLBACKEND"] = backend
    if backend:
        with suppress(ValueError):
            matplotlib.rcParams["backend"] = backend  # For the user's own figures.
    return matplotlib


def _cause(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "The memory ran out"
    if isinstance(error, OSError | RenderingError):
        return getattr(error, "strerror", None) or str(error)
    return f"{type(error).__name__}: {str(error).strip().partition('\n')[0].rstrip('.')}"
