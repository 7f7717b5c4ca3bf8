"""Lays out the columns of a table of diagnostics as panels over time."""

import math
from collections.abc import Mapping
from itertools import batched
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from matplotlib.figure import Figure

type Columns = Mapping[str, NDArray[np.float64]]

_MOST_CURVES = 8
_FROM_ZERO = {"step size": "dt", "iterations a step": "iterations", "mesh nodes": "nodes"}
# A peak that grows, or a step that shrinks, by this factor is drawn on a logarithmic scale.
_WIDE = 1e3


def diagnostics_figure(table: Columns) -> "Figure":
    from matplotlib.figure import Figure

    time, panels = table["t"], _panels(table)
    columns = max(math.ceil(math.sqrt(len(panels))), 3)
    rows = math.ceil(len(panels) / columns)
    figure = Figure(figsize=(4 * columns, 3.25 * rows), layout="constrained")
    for n, (title, curves) in enumerate(panels, 1):
        axes = figure.add_subplot(rows, columns, n)
        for label, values in curves.items():
            axes.plot(
                time, values, label=label, marker="." if np.isfinite(values).sum() < 30 else ""
            )
        axes.update_datalim([(time[0], 0), (time[-1], 0)], updatey=False)
        axes.set(title=title, xlabel="t")
        axes.ticklabel_format(scilimits=(-3, 5), useOffset=False)
        if any(curves):
            axes.legend(fontsize="small", ncols=1 + (len(curves) > 4))
        if limits := _log_limits(title, curves):
            axes.set(yscale="log", ylim=limits)
        elif title in _FROM_ZERO:
            axes.set_ylim(0, 1.1 * np.nanmax([*curves[""], 0]) or 1)
    return figure


def _log_limits(title: str, curves: Columns) -> tuple[float, float] | None:
    """They follow the peak. A minimum near zero would take up most of the panel."""
    values = curves[""] if title == "step size" else curves.get("max", np.empty(0))
    values = values[np.isfinite(values)]
    if not len(values) or values.min() <= 0:
        return None
    if title == "step size":  # The first steps of any adaptive run are tiny.
        is_wide = values.max() > _WIDE * values[-2:].max()
    else:
        is_wide = values.max() > _WIDE * values[0] and np.nanmin(curves["min"]) >= -values[0]
    return (values.min() / 3, values.max() * 3) if is_wide else None


def _panels(table: Columns) -> list[tuple[str, Columns]]:
    names, mass, budget = _field_names(table), table["mass"], table["mass_budget"]
    panels: list[tuple[str, Columns]] = [
        (f"range of {name}", {end: table[f"{name}_{end}"] for end in ("max", "min")})
        for name in names
    ]
    masses = {name: table[f"{name}_mass"] for name in names if f"{name}_mass" in table}
    panels += _shared("mass", masses | {names[0]: mass})
    fluxes = {
        f"{name}, {key.removeprefix(f'{name}_flux_')}": table[key]
        for name in names
        for key in table
        if key.startswith(f"{name}_flux_")
    }
    panels += _shared("flux through the boundary", fluxes)
    if np.isfinite(table.get("free_energy", np.nan)).any():
        panels.append(("free energy", {"": table["free_energy"]}))
    scale = np.nanmax([*abs(budget), 0]) or 1.0
    panels.append((f"relative error in the mass of {names[0]}", {"": (mass - budget) / scale}))
    for title, key in _FROM_ZERO.items():
        if key != "nodes":
            panels.append((title, {"": np.where(table["dt"] > 0, table[key], np.nan)}))
        elif key in table:
            panels.append((title, {"": table[key]}))
    return panels


def _field_names(table: Columns) -> list[str]:
    ranged = [key[:-4] for key in table if key.endswith("_min") and f"{key[:-4]}_max" in table]
    # Parts of the boundary may be called x_min and x_max.
    fluxes = tuple(f"{name}_flux_" for name in ranged)
    return [n for n in ranged if f"{n}_mass" in table or not f"{n}_".startswith(fluxes)]


def _shared(title: str, curves: Columns) -> list[tuple[str, Columns]]:
    return [(title, dict(some)) for some in batched(curves.items(), _MOST_CURVES)]
