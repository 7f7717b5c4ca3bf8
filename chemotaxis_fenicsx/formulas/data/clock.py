"""The time since the start as plate readers write it, such as 0:15:00."""

import re
from collections.abc import Sequence
from itertools import pairwise

from ...errors import InputError
from .numbers import Cell

_DURATION = re.compile(r"(?:(\d{1,4})\.)?(\d{1,6}):([0-5]\d):([0-5]\d(?:[.,]\d+)?)", re.ASCII)
_CLOCK = re.compile(r"(\d{1,4}\.)?\d+(:\d\d){1,2}([.,]\d+)?", re.ASCII)
_HOUR = 3600


def is_clock(text: str) -> bool:
    return ":" in text and _CLOCK.fullmatch(text) is not None


def seconds_of(cells: Sequence[Cell]) -> list[float]:
    """Times that begin late are refused, since they may well be times of day."""
    times = [*map(_seconds, cells)]
    step = max((abs(b - a) for a, b in pairwise(times)), default=float("inf"))
    if min(times) > max(step, _HOUR):
        line, text = cells[times.index(min(times))]
        raise InputError(
            f'Line {line} has "{text}" as the earliest time, which may be a time of day. Count '
            "from 0:00:00, or write the times as plain numbers."
        )
    return times


def _seconds(cell: Cell) -> float:
    if not (parts := _DURATION.fullmatch(cell.text)):
        raise InputError(
            f'Line {cell.line} has "{cell.text[:40]}", but a clock time needs hours, minutes and '
            "seconds. Write all like 0:15:00, or all as plain numbers."
        )
    days, hours, minutes, seconds = (float(part.replace(",", ".")) for part in parts.groups("0"))
    return (24 * days + hours) * _HOUR + 60 * minutes + seconds
