"""Estimated errors against true ones, on the known cases, and what the estimates cost."""

import json
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from typing import Any

from matplotlib.figure import Figure

from .known import HELD_BACK, NAMES
from .processes import ROOT, Row, probe

type Results = dict[str, dict[str, Any]]

_UNRELIABLE, _LEAST = 0.2, 1e-7


def _pairs(results: Results) -> list[tuple[float, float]]:
    """The true and the estimated error of each field."""
    checks = (found["check"] for found in results.values())
    return [pair for c in checks for pair in zip(c["true"], c["estimated"], strict=True)]


def _count(measure: str, flags: list[bool], detail: str = "") -> Row:
    return Row(measure, sum(flags), f"of {len(flags)}{detail}")


def summary(title: str, results: Results) -> Iterator[Row]:
    ratios = [found / true for true, found in _pairs(results) if _LEAST < true < _UNRELIABLE]
    spread = f", from {min(ratios):.2f} to {max(ratios):.2f}"
    yield _count(f"{title}: fields checked to a factor 2", [0.5 <= r <= 2 for r in ratios], spread)
    checks = [found["check"] for found in results.values()]
    far = [not check["reliable"] for check in checks if max(check["true"]) > _UNRELIABLE]
    yield _count(f"{title}: runs off by over 20% that are called unreliable", far)
    yield Row(f"{title}: median cost of check, over the run", median(c["cost"] for c in checks))
    searches = [
        (float(k), run) for found in results.values() for k, run in found["accuracy"].items()
    ]
    claims = [run["true"] > accuracy for accuracy, run in searches if run["accuracy_reached"]]
    yield _count(f"{title}: accuracies reached", [run["accuracy_reached"] for _, run in searches])
    yield _count(f"{title}: accuracies claimed and missed", claims)
    costs = [run["cost"] for _, run in searches if "cost" in run]
    detail = f"from {min(costs):.1f} to {max(costs):.0f}"
    yield Row(f"{title}: median cost of accuracy, over the best run", median(costs), detail)
    runs = [run for found in results.values() for run in found["warning"]]
    yield _count(f"{title}: warned above 10%", [run["warned"] for run in runs if run["true"] > 0.1])
    yield _count(f"{title}: warned below 1%", [run["warned"] for run in runs if run["true"] < 0.01])
    costs = [100 * run["cost"] for run in runs]
    yield Row(
        f"{title}: median % of a run for the warning", median(costs), f"at most {max(costs):.1f}"
    )


def groups(results: Results) -> dict[str, Results]:
    return {
        title: {name: found for name, found in results.items() if (name in HELD_BACK) == is_held}
        for title, is_held in (("Tuned on", False), ("Held back", True))
    }


def draw(results: Results) -> Figure:
    figure = Figure(figsize=(10, 5), dpi=100, layout="constrained")
    checked, asked = figure.subplots(1, 2)
    for (title, group), marker in zip(groups(results).items(), "o^", strict=True):
        pairs = [pair for pair in _pairs(group) if pair[0] > _LEAST]
        checked.loglog(*zip(*pairs, strict=True), marker, alpha=0.75, label=title)
        runs = [run for found in group.values() for run in found["accuracy"].values()]
        pairs = [(run["true"], run["estimated_error"]) for run in runs if run["estimated_error"]]
        asked.loglog(*zip(*pairs, strict=True), marker, alpha=0.75)
    for panel, title in (
        (checked, "chemotaxis check, by field"),
        (asked, "--accuracy 0.01 and 0.001"),
    ):
        ends = [
            min(*panel.get_xlim(), *panel.get_ylim()),
            max(*panel.get_xlim(), *panel.get_ylim()),
        ]
        panel.plot(ends, ends, color="grey", linewidth=1, zorder=0, label="Equal")
        panel.set(title=title, xlabel="true error", ylabel="estimated error", xlim=ends, ylim=ends)
    low, high = checked.get_xlim()
    band = [low, high], [low / 2, high / 2], [2 * low, 2 * high]
    checked.fill_between(*band, color="0.9", zorder=-1, label="Within a factor 2")
    checked.legend(frameon=False)
    return figure


def rows(out: Path) -> Iterator[Row]:
    results: Results = {}
    for name in NAMES:
        results[name] = probe(
            "measure", name, ["check", "warning", "accuracy", "cost"], module="estimated_runs"
        )
        (out / "estimated_runs.json").write_text(json.dumps(results, indent=2))
    for title, group in groups(results).items():
        yield from summary(title, group)
    draw(results).savefig(ROOT / "docs/estimates.png")
