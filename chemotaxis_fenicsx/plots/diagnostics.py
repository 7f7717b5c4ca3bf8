"""Lays out the columns of a table of diagnostics as panels over time."""

from dataclasses import replace
from itertools import batched
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .columns import Columns, by_place, field_names
from .frames import Array
from .layout import DPI, PAGE_WIDTH, layout_of_graphs
from .scales import Scale, linear_scale

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_CURVES = 4
_LEGEND_ROW, _LEGEND_MARGIN = 0.115, 0.06  # As shares of the height of a panel.
# Colours that the colour-blind can tell apart, and dashes for print in grey.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7")
_DASHES = ("-", "--", "-.", ":")
# A peak that grows, or a step that shrinks, by this factor is drawn on a logarithmic scale.
_WIDE = 1e3


class _Panel(NamedTuple):
    title: str
    quantity: str
    curves: Columns
    scale: Scale


def diagnostics_figure(table: Columns, dpi: float = DPI) -> "Figure":
    from .page import Page
    from .ticks import mark, room_for

    time, panels = table["t"], _panels(table)
    room, span = room_for([panel.scale for panel in panels]), _linear({"": time})
    size, blocks = layout_of_graphs(len(panels), room, PAGE_WIDTH, has_heading=False)
    page = Page(size, dpi)
    for ([box], _), (title, quantity, curves, scale) in zip(blocks, panels, strict=True):
        axes = page.panel(box, title)
        axes.set(yscale="log" if scale.is_log else "linear")
        axes.set(xlim=(span.low, span.high), ylim=(scale.low, scale.high))
        mark(axes.xaxis, span, "t", box.width)
        mark(axes.yaxis, scale, quantity, box.height)
        _draw(axes, time, curves)
    return page


def _draw(axes: "Axes", time: Array, curves: Columns) -> None:
    for (label, values), colour, dashes in zip(curves.items(), _COLOURS, _DASHES, strict=False):
        marker = "." if np.isfinite(values).sum() < 30 else ""
        axes.plot(time, values, label=label, c=colour, ls=dashes, lw=1.1, marker=marker, ms=4)
    if any(curves):
        # The names are put in afterwards, since a legend passes over any that begins with "_".
        blanks = [""] * len(curves)
        legend = axes.legend(axes.lines, blanks, loc="best", fontsize=7, labelspacing=0.25)
        legend.get_frame().set(linewidth=0, alpha=0.7)
        for text, label in zip(legend.get_texts(), curves, strict=True):
            text.set(text=label, parse_math=False)


def _panels(table: Columns) -> list[_Panel]:
    names, mass, budget = field_names(table), table["mass"], table["mass_budget"]
    panels = []
    for name in names:
        ends = {end: table[f"{name}_{end}"] for end in ("max", "min")}
        scale = _following_the_peak(ends)
        if _finite(ends["min"]).max() < scale.low:
            ends["min, below the axis"] = ends.pop("min")
        panels.append(_Panel(f"range of {name}", name, ends, scale))
    for name, probes in by_place(table, "at").items():
        for some in map(dict, batched(probes.items(), _MOST_CURVES)):
            panels.append(_Panel(f"{name} at probes", name, some, _following_the_peak(some)))
    masses = {name: table[f"{name}_mass"] for name in names if f"{name}_mass" in table}
    panels += _shared("mass", "mass", masses | {names[0]: mass})
    for name, fluxes in by_place(table, "flux").items():
        panels += _shared(f"flux of {name}", "flux", fluxes)
    if np.isfinite(table.get("free_energy", np.nan)).any():
        panels += _shared("free energy", "energy", {"": table["free_energy"]})
    error = (mass - budget) / (np.nanmax([*abs(budget), 0]) or 1.0)
    # An error that is exactly zero gets the scale of round-off.
    scale = _linear({"": np.append(error, [-1e-16, 1e-16])})
    panels.append(
        _Panel(f"mass error of {names[0]}", "relative error", {"": error}, scale.padded())
    )
    dt, count = (np.where(table["dt"] > 0, table[key], np.nan) for key in ("dt", "iterations"))
    panels.append(_Panel("step size", "dt", {"": dt}, _step_scale(dt)))
    panels.append(_Panel("iterations a step", "iterations", {"": count}, _from_zero(count)))
    if "nodes" in table:
        panels.append(
            _Panel("mesh nodes", "nodes", {"": table["nodes"]}, _from_zero(table["nodes"]))
        )
    return [_with_room_for_the_legend(panel) for panel in panels]


def _with_room_for_the_legend(panel: _Panel) -> _Panel:
    """Two curves leave a corner free. More may not, so the scale goes on above them."""
    if len(panel.curves) <= 2:
        return panel
    scale, taken = panel.scale, 1 - _LEGEND_MARGIN - _LEGEND_ROW * len(panel.curves)
    if scale.is_log:
        high = scale.low * (scale.high / scale.low) ** (1 / taken)
    else:
        high = scale.low + (scale.high - scale.low) / taken
    return panel._replace(scale=replace(scale, high=high))


def _shared(title: str, quantity: str, curves: Columns) -> list[_Panel]:
    groups = map(dict, batched(curves.items(), _MOST_CURVES))
    return [_Panel(title, quantity, some, _linear(some).padded()) for some in groups]


def _finite(values: Array) -> Array:
    found = values[np.isfinite(values)]
    return found if len(found) else np.zeros(1)


def _linear(curves: Columns) -> Scale:
    values = _finite(np.concatenate(list(curves.values())))
    return linear_scale(values.min(), values.max())


def _from_zero(values: Array) -> Scale:
    return Scale(0, 1.1 * _finite(values).max() or 1)


def _following_the_peak(curves: Columns) -> Scale:
    """A logarithmic scale starts near the lowest peak, as a minimum near zero would fill it."""
    linear, peaks = _linear(curves), _finite(np.fmax.reduce(list(curves.values())))
    if peaks.min() > 0 and peaks.max() > _WIDE * peaks[0] and linear.low >= -peaks[0]:
        return Scale(peaks.min() / 3, peaks.max() * 3, is_log=True)
    return linear.padded()


def _step_scale(steps: Array) -> Scale:
    """Only the last steps count, since the first ones of any adaptive run are tiny."""
    steps = _finite(steps)
    if steps.max() > _WIDE * steps[-2:].max():
        return Scale(steps.min() / 3, steps.max() * 3, is_log=True)
    return _from_zero(steps)
