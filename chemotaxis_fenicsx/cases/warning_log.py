"""The warnings of a run, kept on disk until its summary has them, so that a kill loses none."""

import json
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from ..results.files import write_text
from ..results.folder import SUMMARY, WARNINGS, saved_warnings


class WarningLog:
    """`messages` has each warning once, in the order in which they came."""

    def __init__(self) -> None:
        self.messages: list[str] = []
        self._path: Path | None = None

    @contextmanager
    def listening(self) -> Iterator["WarningLog"]:
        """Warnings are shown as ever, and also noted."""
        with warnings.catch_warnings():
            show = warnings.showwarning

            def note(message: Warning | str, *place: Any, **more: Any) -> None:
                if str(message) not in self.messages:
                    self.messages.append(str(message))
                    # An error on this rank alone would hang the others. The next save reports it.
                    with suppress(OSError):
                        self._save()
                show(message, *place, **more)

            warnings.showwarning = note
            yield self

    def open(self, folder: Path, *, resume: bool) -> None:
        """Take over from the summary in `folder`, and write there from now on. For one rank."""
        if resume:
            earlier = [*saved_warnings(folder / SUMMARY), *saved_warnings(folder / WARNINGS)]
            self.messages = list(dict.fromkeys([*earlier, *self.messages]))
        self._path = folder / WARNINGS
        self._save()
        (folder / SUMMARY).unlink(missing_ok=True)

    def close(self) -> None:
        """Remove the file, once a summary has been written."""
        if self._path:
            self._path.unlink(missing_ok=True)
        self._path = None

    def _save(self) -> None:
        if self._path and self.messages:
            write_text(self._path, json.dumps({"warnings": self.messages}, indent=2) + "\n")
