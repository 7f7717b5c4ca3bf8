"""Draws error against time, with a panel for each problem."""

from itertools import cycle
from typing import Any

from matplotlib.figure import Figure

from .crossing import Run
from .ladders import Ladder
from .problems import PROBLEMS

_OUR_COLOURS = ("#d62728", "#ff8c00", "#8c2d04")
_PEER_COLOURS = (
    "#c6dbef",
    "#85b8dc",
    "#3f8cc4",
    "#08458a",
    "black",
    "#8456b8",
    "#2ca02c",
    "grey",
    "#17becf",
)


def _styles(ladders: list[Ladder]) -> dict[str, dict[str, Any]]:
    ours, peers = cycle(_OUR_COLOURS), zip(cycle(_PEER_COLOURS), cycle("ssssD^vPX"))
    styles: dict[str, dict[str, Any]] = {}
    for label, code in {ladder.label: ladder.code for ladder in ladders}.items():
        if code == "ours":
            styles[label] = {"color": next(ours), "marker": "o", "linewidth": 2.8, "zorder": 3}
        else:
            colour, marker = next(peers)
            styles[label] = {"color": colour, "marker": marker, "linewidth": 1.3, "markersize": 4}
    return styles


def draw(runs: dict[Ladder, list[Run]]) -> Figure:
    names = list(dict.fromkeys(ladder.problem for ladder in runs))
    figure = Figure(figsize=(11, 5), dpi=100, layout="constrained")
    panels = dict(zip(names, figure.subplots(1, len(names), squeeze=False)[0], strict=True))
    styles, lines = _styles(list(runs)), {}
    for ladder, found in runs.items():
        done = [run for run in found if run["error"] is not None]
        seconds, errors = ([run[key] for run in done] for key in ("seconds", "error"))
        [lines[ladder.label]] = panels[ladder.problem].loglog(
            seconds, errors, **styles[ladder.label]
        )
    for name, panel in panels.items():
        problem = PROBLEMS[name]
        for error in problem.thresholds:
            panel.axhline(error, color="grey", linestyle=":", linewidth=1)
        what = r"error of $\Vert u \Vert_2$" if problem.norm_only else "$L^2$ error of $u$"
        panel.set(title=name.capitalize(), xlabel="CPU seconds", ylabel=f"relative {what}")
    figure.legend(lines.values(), lines, loc="outside lower center", ncols=4, frameon=False)
    return figure
