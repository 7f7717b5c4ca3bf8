"""Keeps what is slow to make and is not measured: the reference solutions."""

import os
import tempfile
from collections.abc import Callable
from pathlib import Path


def cached(name: str, write: Callable[[Path], object]) -> Path:
    """The file or folder `name` in the user's cache. If it is missing, `write(path)` makes it."""
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    path = home / "chemotaxis-benchmarks" / name
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        # An interrupted run must leave nothing under the final name.
        with tempfile.TemporaryDirectory(dir=path.parent) as folder:
            write(draft := Path(folder) / name)
            draft.replace(path)
    return path
