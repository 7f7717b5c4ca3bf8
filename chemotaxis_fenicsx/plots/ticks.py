"""Short tick labels. What they have in common moves into the label of the axis."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axis import Axis, XAxis
from matplotlib.ticker import FixedLocator, Formatter, Locator, MaxNLocator, NullLocator

from .page import FONT_SIZE
from .scales import Scale

_MINUS = "\N{MINUS SIGN}"
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
# A range that is narrower than this share of its values is counted from a round number in it.
_NARROW = 2e-3
_MOST_STEPS = 6


def mark(axis: Axis, scale: Scale, name: str, inches: float, note: str = "") -> None:
    """Give an axis of this length its ticks and its label, which is plain text."""
    room = inches / (0.42 if isinstance(axis, XAxis) else 0.27)
    locator, formatter = _ticks(scale, int(np.clip(room, 2, _MOST_STEPS)))
    axis.set_major_locator(locator)
    axis.set_major_formatter(formatter)
    axis.set_minor_locator(NullLocator())
    axis.set_tick_params(labelsize=FONT_SIZE - 1, length=2.5, width=0.6, pad=2)
    label = formatter.label(name) if isinstance(formatter, _Shifted) else name
    notes = filter(None, (label, "log scale" if scale.is_log else "", note))
    axis.set_label_text(", ".join(notes), fontsize=FONT_SIZE, parse_math=False)
    axis.labelpad = 3


def room_for(scales: Sequence[Scale]) -> float:
    """The inches that the ticks and the label of an upright axis take, with any of these scales."""
    longest = 0
    for scale in scales:
        locator, formatter = _ticks(scale, _MOST_STEPS)
        values = locator.tick_values(scale.low, scale.high)
        longest = max(longest, *map(len, formatter.format_ticks(list(values))))
    return 0.28 + 0.068 * longest


def _ticks(scale: Scale, steps: int) -> tuple[Locator, Formatter]:
    low, high = sorted((scale.low, scale.high))
    if not scale.is_log or high < 10 * low:
        return MaxNLocator(steps, steps=[1, 2, 5, 10], min_n_ticks=min(steps, 3)), _Shifted(
            low, high
        )
    first, last = math.ceil(math.log10(low)), math.floor(math.log10(high))
    if last > first:
        stride = math.ceil((last - first) / steps)
        return FixedLocator([10.0**n for n in range(last, first - 1, -stride)]), _Powers()
    values = [digit * 10.0**n for n in (last - 1, last) for digit in (1, 2, 5)]
    return FixedLocator([value for value in values if low <= value <= high]), _Shifted(low, high)


def _power(exponent: int) -> str:
    return "10" + str(exponent).translate(_RAISED)


class _Powers(Formatter):
    def __call__(self, x: float, pos: int | None = None) -> str:
        return _power(round(math.log10(x)))


class _Shifted(Formatter):
    """Shows (value - offset) / 10^exponent."""

    def __init__(self, low: float, high: float) -> None:
        self._offset, self._exponent, spread = 0.0, 0, high - low
        if spread < _NARROW * max(abs(low), abs(high)):
            self._offset = round((low + high) / 2, -math.ceil(math.log10(spread)))
        reach = max(abs(low - self._offset), abs(high - self._offset))
        if not 1e-2 <= reach < 1e4 or spread < _NARROW:
            self._exponent = math.floor(math.log10(reach))

    def label(self, name: str) -> str:
        if self._offset:
            name = f"{name} {_MINUS if self._offset > 0 else '+'} {abs(self._offset):.12g}"
            name = f"({name})" if self._exponent else name
        return f"{name} / {_power(self._exponent)}" if self._exponent else name

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.format_ticks([x])[0]

    def format_ticks(self, values: list[float]) -> list[str]:
        shown = (np.asarray(values) - self._offset) / 10.0**self._exponent
        decimals = next((n for n in range(6) if (abs(shown.round(n) - shown) < 1e-6).all()), 6)
        return [f"{value:z.{decimals}f}".replace("-", _MINUS) for value in shown]
