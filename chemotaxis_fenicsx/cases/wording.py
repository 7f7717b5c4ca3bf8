"""The lines with which a run opens and closes."""

import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ..settings import Settings

FOLLOW_THE_PEAK = "For a mesh that follows the peak, set adapt = true. That needs adaptive steps."


def opening_words(name: str, nodes: int, processes: int, settings: Settings, end: float) -> str:
    mesh = _counted(nodes, "mesh node") + (" to begin with" if settings.adapt else "")
    return (
        f"Running {name} up to t = {end:g}: {mesh}, "
        f'scheme "{settings.scheme}", {_counted(processes, "process", "processes")}.'
    )


def closing_words(
    summary: Mapping[str, Any], fields: Sequence[str], adapted: bool, folder: Path
) -> str:
    """From the entries of summary.json."""

    def shown(key: str, digits: int = 6) -> str:
        return "not a number" if summary[key] is None else f"{summary[key]:.{digits}g}"

    effort = f"{_counted(summary['steps'], 'time step')} in {summary['seconds']:.1f} s."
    if retries := summary["rejected_steps"] + summary["halvings"]:
        effort += f" A step was tried again at a smaller size {_counted(retries, 'time')}."
    if adapted:
        effort += (
            f"\n  The mesh changed {_counted(summary['mesh_changes'], 'time')}, and has "
            f"{_counted(summary['nodes'], 'node')} at the end."
        )
    lines = [
        effort,
        *(
            f"{name} lies between {shown(f'{name}_min')} and {shown(f'{name}_max')}. "
            f"Its total amount is {shown(f'{name}_mass', 12)}."
            for name in fields
        ),
        f"The drift of mass, the share of an amount that went astray, is {shown('mass_drift', 2)}.",
    ]
    if summary.get("accuracy_reached"):
        lines.append(summary["accuracy_message"])
    elif "accuracy_reached" not in summary and summary["reason"] not in ("interrupted", "blow_up"):
        command = f"chemotaxis check {shlex.quote(str(folder))}"
        lines.append(f"The error of the solution was not estimated. To do so, run `{command}`.")
    return "\n  ".join([summary["message"], *lines])


def past_the_limit(message: str, settings: Settings) -> str:
    """How to go on after the `message` of a run that has met a limit of its mesh."""
    raised = {"max_nodes": 4 * settings.max_nodes, "max_levels": settings.max_levels + 10}
    looser = f"adapt={min(2 * settings.mesh_tolerance, (1 + settings.mesh_tolerance) / 2):g}"
    change = next((f"{key}={value}" for key, value in raised.items() if key in message), looser)
    return f"To go on, repeat the command with --resume --set solver.{change}"


def _counted(count: int, one: str, many: str | None = None) -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"
