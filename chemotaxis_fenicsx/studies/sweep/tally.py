"""Keeps the table and the display up to date as runs go on and end."""

import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...results.sweep_table import write_table
from ..pool.task import UNFINISHED, Outcome
from .display import Display
from .manifest import Manifest, Run
from .values import meaning

_PAUSE = 20  # Times as long as the last write took, since the table of a large sweep is slow.


class Tally:
    """Runs go by the names of their folders. Nothing is written or shown before `start`."""

    def __init__(self, folder: Path, manifest: Manifest, outcomes: Mapping[str, Outcome]) -> None:
        self._folder, self._keys = folder, manifest.keys
        self._runs = {run.folder: run for run in manifest.runs}
        self._rows = {
            name: self._row(run, outcomes.get(name, {"reason": "pending", "message": None}))
            for name, run in self._runs.items()
        }
        self._done = sum(row["reason"] not in UNFINISHED for row in self._rows.values())
        self._shares: dict[str, float] = {}
        self._stale, self._next_write = False, 0.0
        self._display: Display | None = None
        self.warnings: dict[str, list[str]] = {}  # The runs that gave each.

    def start(self, refusals: Mapping[str, Outcome], *, shown: bool) -> None:
        self._display = Display(len(self._rows), self._done) if shown else None
        for name, outcome in refusals.items():
            self.note(name, outcome)
        self._stale = True
        self._write()

    def note(self, name: str, news: float | Outcome) -> None:
        """Take in the share of a run that is done, or its outcome."""
        if not isinstance(news, dict):
            self._shares[name] = news
            return
        run = self._runs[name]
        self._rows[name], self._stale = self._row(run, news), True
        if news["reason"] not in UNFINISHED:
            self._shares.pop(name, None)
            self._done += 1
        for warning in news.get("warnings", ()):
            self.warnings.setdefault(warning, []).append(name)
        values, failed = ", ".join(map("=".join, run.values.items())), news["reason"] == "failed"
        self._show(f"{name} ({values}){' failed' if failed else ''}: {news['message']}", failed)

    def refresh(self) -> None:
        self._show()
        if time.monotonic() >= self._next_write:
            self._write()

    def close(self) -> None:
        if self._display:
            self._display.close()
        self._write()

    def _show(self, news: str = "", urgent: bool = False) -> None:
        if self._display:
            self._display.update(self._done, sum(self._shares.values()), news, urgent=urgent)

    def _write(self) -> None:
        if self._stale:
            self._stale, start = False, time.monotonic()
            write_table(self._folder, list(self._rows.values()))
            self._next_write = start + _PAUSE * (time.monotonic() - start)

    def _row(self, run: Run, outcome: Outcome) -> dict[str, Any]:
        row: dict[str, Any] = {"run": run.folder}
        row |= {key: meaning(run.values[key]) for key in self._keys}
        row |= {"reason": outcome["reason"], "message": outcome["message"]}
        row |= {name: value for name, value in outcome.items() if type(value) in (int, float)}
        place = zip("xyz", outcome.get("blow_up_place") or (), strict=False)
        return row | {f"blow_up_place_{axis}": coordinate for axis, coordinate in place}
