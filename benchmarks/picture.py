"""Draws error against time, with a panel for each problem."""

from itertools import cycle
from typing import Any

from matplotlib.figure import Figure

from .crossing import Run
from .ladders import Ladder
from .problems import PROBLEMS

_OUR_COLOURS = {"positive_galerkin": "#d62728", "afc": "#ff8c00"}
_PEER_COLOURS = (
    "#b0cde6",
    "#76aed6",
    "#3f8cc4",
    "#08458a",
    "black",
    "#8456b8",
    "#2ca02c",
    "grey",
    "#17becf",
    "#bcbd22",
    "#8c564b",
)


def _styles(ladders: list[Ladder]) -> dict[str, dict[str, Any]]:
    """By label, with ours first."""
    ours, peers, looks = {}, {}, zip(cycle(_PEER_COLOURS), cycle("ssssD^vPXsD"))
    for label, ladder in {ladder.label: ladder for ladder in ladders}.items():
        line = "--" if ladder.settings.keys() & {"adapt", "grading"} else "-"
        if ladder.code == "ours":
            colour = _OUR_COLOURS.get(ladder.settings["scheme"], "brown")
            ours[label] = {"c": colour, "ls": line, "marker": "o", "lw": 2.6, "zorder": 3}
        else:
            colour, marker = next(looks)
            peers[label] = {"c": colour, "ls": line, "marker": marker, "lw": 1.3, "ms": 4}
    return ours | peers


def draw(runs: dict[Ladder, list[Run]]) -> Figure:
    names = list(dict.fromkeys(ladder.problem for ladder in runs))
    figure = Figure(figsize=(13, 5), dpi=100, layout="constrained")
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
        low, high = panel.get_xlim()
        panel.set_xlim(min(low, high / 12), high)  # Under a decade, the labels would crowd.
        panel.xaxis.set_minor_formatter("")
        what = r"error of $\Vert u \Vert_2$" if problem.norm_only else "$L^2$ error of $u$"
        panel.set(title=name.capitalize(), xlabel="CPU seconds", ylabel=f"relative {what}")
    handles = [lines[label] for label in styles]
    figure.legend(
        handles,
        styles,
        loc="outside lower center",
        ncols=4,
        frameon=False,
        handlelength=3,
        fontsize=9,
    )
    return figure
