"""Prints to a stream whose reader may have gone, as in `chemotaxis run ... | head -1`."""

import os
from contextlib import suppress
from typing import TextIO


def show(text: str, stream: TextIO | None, end: str = "\n") -> None:
    """Print at once. If the stream is closed or full, discard this and all later output."""
    if stream is None:
        return
    try:
        print(text, end=end, file=stream, flush=True)
    except OSError:
        # What is left in the buffer would fail again when Python exits.
        with suppress(OSError), open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())


def can_redraw(stream: TextIO | None) -> bool:
    """Whether a line can be written over: on a terminal, or in a cell of a notebook."""
    if stream is None:
        return False
    return stream.isatty() or any(
        k.__module__.startswith("ipykernel.") for k in type(stream).__mro__
    )
