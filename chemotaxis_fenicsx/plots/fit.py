"""The pictures of a fit: the data with the model, the residuals, and the profiles."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from scipy.interpolate import PchipInterpolator

from ..results.fit_folder import CURVES, RESIDUALS, layout_of, read_columns, read_fit
from .layout import DPI, PAGE_WIDTH
from .page import CURVE_COLOUR, FONT_SIZE, Page

type Columns = dict[str, Any]
type Panel = Callable[[Axes], None]

_MOST_PANELS, _MOST_CURVES, _MOST_MAPS, _MOST_DOTS = 18, 8, 4, 4000
_ACCENT = "#d1600f"


def _some(values: Any, most: int) -> Any:
    return values[np.linspace(0, len(values) - 1, min(most, len(values))).round().astype(int)]


def _where(table: Columns, chosen: Any) -> Columns:
    return {name: column[chosen] for name, column in table.items()}


def _places(table: Columns) -> Any:
    return np.nan_to_num(np.column_stack([table[axis] for axis in "xyz"]))


def _label(axes: Axes, across: str, up: str, title: str = "") -> None:
    text: Any = {"fontsize": FONT_SIZE, "parse_math": False}
    axes.set_xlabel(across, **text)
    axes.set_ylabel(up, **text)
    axes.set_title(title, **text)
    axes.tick_params(labelsize=FONT_SIZE - 1, length=2.5, width=0.6)
    axes.spines[:].set_linewidth(0.6)


def _page(panels: list[Panel], columns: int, dpi: float, aspect: float = 0.8) -> Page:
    shown, columns = panels[:_MOST_PANELS], min(columns, len(panels))
    rows, width = -(-len(shown) // columns), PAGE_WIDTH if columns > 1 else 0.8 * PAGE_WIDTH
    page = Page((width, rows * aspect * width / columns), dpi)
    page.set_layout_engine("constrained")
    for n, panel in enumerate(shown):
        panel(page.add_subplot(rows, columns, n + 1))
    if len(shown) < len(panels):
        page.suptitle(f"The first {len(shown)} of {len(panels)} panels", fontsize=FONT_SIZE)
    return page


class FitPictures:
    def __init__(self, folder: Path, dpi: float = DPI) -> None:
        self._found, self._dpi = read_fit(folder), dpi
        self._rows, self._curves = read_columns(folder / RESIDUALS), read_columns(folder / CURVES)

    def all(self) -> dict[str, Callable[[], Page]]:
        """By the name of its file, each picture that this fit has."""
        is_profiled = any("profile" in each for each in self._found["parameters"].values())
        pictures = {"fit": self._fit, "residuals": self._residuals}
        return pictures | ({"profiles": self._profiles} if is_profiled else {})

    def _condition(self, number: float) -> str:
        settings = self._found["conditions"][int(number) - 1]
        return ", ".join(f"{name} = {value:g}" for name, value in settings.items())

    def _groups(self) -> Iterator[tuple[str, str, list[int], Columns, Columns]]:
        """For each panel: its observable, its kind, its axes, its rows and its curves.

        Courses at a single place share one panel for all conditions.
        """
        for name in dict.fromkeys(self._rows["observable"].tolist()):
            rows, curves = (_where(t, t["observable"] == name) for t in (self._rows, self._curves))
            if not np.ptp(_places(rows), axis=0).any():
                yield name, "courses", [], rows, curves
                continue
            for number in np.unique(rows["condition"]):
                own, lines = (_where(t, t["condition"] == number) for t in (rows, curves))
                yield name, *layout_of(own["t"], _places(own)), own, lines

    def _fit(self) -> Page:
        panels, has_maps = list[Panel](), False
        for name, kind, axes, rows, curves in self._groups():
            title = self._condition(rows["condition"][0]) if axes else ""
            if kind != "maps":
                panels.append(partial(self._series, name, kind, axes, title, rows, curves))
                continue
            has_maps, values = True, np.concatenate([rows["value"], rows["model"]])
            for time in _some(np.unique(rows["t"]), _MOST_MAPS):
                now = _where(rows, rows["t"] == time)
                for key, word in (("value", f"{name}, measured"), ("model", f"{name}, model")):
                    caption = ", ".join(filter(None, (word, f"t = {time:g}", title)))
                    panels.append(
                        partial(_map, now, key, axes, caption, (values.min(), values.max()))
                    )
                panels.append(partial(_map, now, "residual", axes, "residual / sd", (-4, 4)))
        return _page(panels, 3 if has_maps else 2, self._dpi, 0.85 if has_maps else 0.75)

    def _series(
        self,
        name: str,
        kind: str,
        axes: list[int],
        title: str,
        rows: Columns,
        curves: Columns,
        panel: Axes,
    ) -> None:
        """Dots for the data and lines for the model, coloured by time, place or condition."""
        across = "xyz"[axes[0]] if kind == "profiles" else "t"
        by = ["t"] if kind == "profiles" else ["xyz"[n] for n in axes] or ["condition"]
        keys, lines = (np.column_stack([table[key] for key in by]) for table in (rows, curves))
        chosen = _some(every := np.unique(keys, axis=0), _MOST_CURVES)
        colours = matplotlib.colormaps["viridis"](np.linspace(0.05, 0.85, len(chosen)))
        for key, colour in zip(chosen, colours, strict=True):
            data, line = (
                _where(rows, (keys == key).all(axis=1)),
                _where(curves, (lines == key).all(axis=1)),
            )
            label = ", ".join(map("{} = {:g}".format, by, key)) if axes else self._condition(key[0])
            panel.plot(data[across], data["value"], "o", color=colour, ms=2.6, mew=0, alpha=0.6)
            panel.plot(line[across], line["model"], color=colour, linewidth=1.3, label=label)
        if len(chosen) > 1 or axes:
            legend = panel.legend(
                fontsize=FONT_SIZE - 2,
                frameon=False,
                loc="upper left",
                bbox_to_anchor=(1, 1),
                handlelength=1,
                title=f"{len(chosen)} of {len(every)} shown" if len(chosen) < len(every) else None,
                title_fontsize=FONT_SIZE - 2,
            )
            for text in legend.get_texts():
                text.set_parse_math(False)
        _label(panel, across, name, title)

    def _residuals(self) -> Page:
        panels: list[Panel] = []
        for name in dict.fromkeys(self._rows["observable"].tolist()):
            rows = _where(self._rows, self._rows["observable"] == name)
            axes = ["xyz"[n] for n in np.flatnonzero(np.ptp(_places(rows), axis=0))]
            panels += [partial(_scatter, rows, name, key) for key in ("t", *axes[:1], "model")]
        return _page(panels, 3 if len(panels) % 3 == 0 else 2, self._dpi, 0.95)

    def _profiles(self) -> Page:
        items = self._found["parameters"].items()
        panels: list[Panel] = [
            partial(_profile, name, each, each.get("threshold", self._found["threshold"]))
            for name, each in items
        ]
        return _page(panels, 3 if len(panels) in (3, 5, 6) or len(panels) > 6 else 2, self._dpi)


def _map(rows: Columns, key: str, axes: list[int], title: str, ends: Any, panel: Axes) -> None:
    names = ["xyz"[n] for n in axes[:2]]
    style: Any = {"vmin": ends[0], "vmax": ends[1], "rasterized": True}
    style["cmap"] = "RdBu_r" if key == "residual" else "viridis"
    (x, across), (y, up) = (np.unique(rows[name], return_inverse=True) for name in names)
    if min(len(x), len(y)) > 1 and len(x) * len(y) <= 4 * len(across):  # They lie on a grid.
        image = np.full((len(y), len(x)), np.nan)
        image[up, across] = rows[key]
        shown: Any = panel.pcolormesh(x, y, image, **style)
    else:
        shown = panel.scatter(x[across], y[up], 12, rows[key], linewidths=0, **style)
    panel.set_aspect("equal")
    panel.figure.colorbar(shown, ax=panel, shrink=0.8).ax.tick_params(labelsize=FONT_SIZE - 2)
    _label(panel, names[0], names[1], title)
    panel.title.set_fontsize(FONT_SIZE - 1)


def _scatter(rows: Columns, name: str, key: str, panel: Axes) -> None:
    """The residuals, and their means with two standard errors, which show what the model misses."""
    x, residuals = rows[key], rows["residual"]
    dots = _some(np.arange(len(x)), _MOST_DOTS)
    panel.axhline(0, color="black", linewidth=0.6)
    panel.plot(
        x[dots],
        residuals[dots],
        "o",
        color=CURVE_COLOUR,
        ms=2.2,
        mew=0,
        alpha=0.35,
        rasterized=True,
    )
    distinct, groups = np.unique(x, return_inverse=True)
    if len(distinct) > 12:
        groups = np.unique(groups * 12 // len(distinct), return_inverse=True)[1]
    if (counts := np.bincount(groups)).min() >= 3:
        centres, means = (np.bincount(groups, values) / counts for values in (x, residuals))
        panel.errorbar(
            centres, means, 2 / np.sqrt(counts), fmt="o-", color=_ACCENT, ms=3, linewidth=1
        )
    panel.locator_params(axis="x", nbins=4)
    _label(
        panel, f"{name}, model" if key == "model" else key, "(data \N{MINUS SIGN} model) / sd", name
    )


def _profile(name: str, found: dict[str, Any], threshold: float, panel: Axes) -> None:
    values, firsts = np.unique(found["profile"]["values"], return_index=True)
    rises = np.array(found["profile"]["rises"])[firsts]
    is_log = found["bounds"][0] > 0
    if len(values) > 1:  # The signed root of the rise is nearly a straight line.
        x = np.log(values) if is_log else values
        roots = np.sign(np.arange(len(x)) - rises.argmin()) * np.sqrt(rises)
        dense = np.linspace(x[0], x[-1], 200)
        curve = PchipInterpolator(x, roots)(dense) ** 2
        panel.plot(np.exp(dense) if is_log else dense, curve, color=CURVE_COLOUR, linewidth=1.3)
    panel.plot(values, rises, "o", color=CURVE_COLOUR, ms=3)
    panel.axhline(threshold, color=_ACCENT, linewidth=0.9, linestyle="--")
    for end in (found[key] for key in ("low", "high") if found[key] is not None):
        panel.plot([end, end], [0, threshold], color=_ACCENT, linewidth=0.9)
    if is_log and values[-1] > 10 * values[0]:
        panel.set_xscale("log")
    else:
        panel.locator_params(axis="x", nbins=4)
    panel.set_ylim(-0.05 * threshold, 1.6 * threshold)
    _label(
        panel, name, "rise of \N{MINUS SIGN}2 ln L", f"{name}: {found['verdict'].replace('_', ' ')}"
    )
