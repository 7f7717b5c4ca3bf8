"""The lines with which a run opens and closes."""

from collections.abc import Mapping, Sequence
from typing import Any


def opening_words(name: str, nodes: int, processes: int, scheme: str, end: float) -> str:
    return (
        f"Running {name} up to t = {end:g}: {_counted(nodes, 'mesh node')}, "
        f'scheme "{scheme}", {_counted(processes, "process", "processes")}.'
    )


def closing_words(summary: Mapping[str, Any], fields: Sequence[str]) -> str:
    """From the entries of summary.json."""

    def shown(key: str, digits: int = 6) -> str:
        return "not a number" if summary[key] is None else f"{summary[key]:.{digits}g}"

    effort = f"{_counted(summary['steps'], 'time step')} in {summary['seconds']:.1f} s."
    if retries := summary["rejected_steps"] + summary["halvings"]:
        effort += f" A step was tried again at a smaller size {_counted(retries, 'time')}."
    lines = [
        effort,
        *(
            f"{name} lies between {shown(f'{name}_min')} and {shown(f'{name}_max')}. "
            f"Its total amount is {shown(f'{name}_mass', 12)}."
            for name in fields
        ),
        "The greatest share of an amount that was lost or gained by numerical error is "
        f"{shown('mass_drift', 2)}.",
    ]
    return "\n  ".join([summary["message"], *lines])


def _counted(count: int, one: str, many: str | None = None) -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"
