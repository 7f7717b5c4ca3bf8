"""The lines with which a sweep opens and closes."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

from ...results.sweep_table import TABLE

GO_ON = "To go on, repeat the command with --resume."
_MOST_WARNINGS = 5
_MOST_NAMES = 3


def _runs(count: int) -> str:
    return f"{count:,} run{'' if count == 1 else 's'}"


def opening_words(name: str, folder: Path, total: int, left: int, processes: int) -> str:
    work = _runs(total) if left == total else f"{left:,} of {_runs(total)} to do"
    pace = f", {min(processes, left)} at a time" if left > 1 else ""
    return f"Sweeping {name} into {folder}: {work}{pace}."


def closing_words(rows: Sequence[Mapping[str, Any]], folder: Path) -> str:
    reasons = Counter(row["reason"] for row in rows)
    counts = ", ".join(f"{count:,} {reason}" for reason, count in reasons.items())
    return f"{_runs(len(rows))}: {counts}. The table is {folder / TABLE}."


def warnings_of_runs(warned: Mapping[str, Sequence[str]], known: Collection[str]) -> list[str]:
    """Each warning that is not `known`, once, with the runs that gave it."""
    lines = []
    for warning, names in warned.items():
        if warning not in known:
            more = f" and {len(names) - _MOST_NAMES} more" if len(names) > _MOST_NAMES else ""
            lines.append(f"{', '.join(sorted(names)[:_MOST_NAMES])}{more}: {warning}")
    if (extra := len(lines) - _MOST_WARNINGS) > 1:
        lines[_MOST_WARNINGS:] = [f"{extra} more warnings are in the summary.json of their runs."]
    return lines
