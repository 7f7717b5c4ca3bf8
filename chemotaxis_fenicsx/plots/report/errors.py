"""The part of a run's page that shows check.json."""

from pathlib import Path
from typing import Any

from ...errors import InputError
from ...results.folder import CHECK
from ...text import percent
from ..drawing import drawing
from .images import drawn, embedded
from .records import read_check, shown, without_folders

_BUDGET = 200_000


def errors_of(folder: Path) -> dict[str, Any]:
    """It is empty if the run has not been checked."""
    if not (check := read_check(folder)):
        return {}
    try:
        fields = {name: _row(field) for name, field in check["fields"].items()}
        probes = {
            k: f"{shown(p['value'])} ± {shown(p['error'], 2)}" for k, p in check["probes"].items()
        }
        with drawing("It"):
            course = _course(**check["over_time"])
        notes = [without_folders(str(note)) for note in check["notes"]]
        worst = percent(check["error"])
    except (ValueError, LookupError, TypeError, AttributeError):
        raise InputError(f"{folder / CHECK} is damaged.") from None
    return check | {
        "worst": worst,
        "fields": fields,
        "probes": probes,
        "course": course,
        "notes": notes,
    }


def _row(field: dict[str, Any]) -> list[str]:
    mass = f"{shown(field['mass'])} ± {shown(field['mass_error'], 2)}" if "mass" in field else ""
    return [*(percent(field[key]) for key in ("error", "space", "time")), mass, field["flags"]]


def _course(t: list[float], errors: dict[str, list[float]]) -> Any:
    from matplotlib.figure import Figure

    if len(t) < 2:
        return None
    figure = Figure(figsize=(7, 3), dpi=130, layout="constrained")
    axes = figure.subplots()
    lines = [axes.plot(t, [100 * e for e in row], "o-", ms=3)[0] for row in errors.values()]
    if any(map(any, errors.values())):
        axes.set_yscale("log", nonpositive="mask")
    axes.set(xlabel="t", ylabel="estimated error, in %")
    for text in axes.legend(lines, list(errors), frameon=False).get_texts():
        text.set_parse_math(False)
    return embedded(drawn(figure), "The estimated error of each field over time", _BUDGET)
