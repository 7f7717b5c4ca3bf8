"""What a search for an accuracy, and a check, say."""

from collections.abc import Mapping
from typing import Any

from ...text import percent
from .subject import Choice

OF_THE_SHAPE = "The estimate leaves out the error of the mesh's shape."
OF_NOISE = "It changes with the mesh, so runs cannot converge. Use smooth_noise in its place."


def settings_of(choice: Choice, nodes: int) -> str:
    scheme = (
        f"degree {choice['degree']}"
        if choice["scheme"] == "positive_galerkin"
        else choice["scheme"]
    )
    mesh = f", adapt {choice['adapt']:g}" if choice.get("adapt") else ""
    mesh += f", {nodes:,} nodes" if nodes else ""
    return f"{scheme}{mesh}, rtol {choice['rtol']:g}"


def findings(check: Mapping[str, Any]) -> str:
    """From the entries of check.json."""
    lines = [f"The estimated errors at t = {check['t']:.6g} are:"]
    if "blow_up_time" in check:
        lines.append(f"  The blow-up time, {check['blow_up_time']:.7g}: {percent(check['error'])}.")
    for name, field in check["fields"].items():
        line = f"  {name}: {percent(field['error'])}"
        if "mass" in field:
            line += f" (space {percent(field['space'])}, time {percent(field['time'])}). "
            line += f"Its total amount is {field['mass']:.6g} ± {field['mass_error']:.2g}"
        lines.append(line + (f". For 1%: {field['flags']}" if field["flags"] else "."))
    for name, probe in check["probes"].items():
        lines.append(f"  {name}: {probe['value']:.6g} ± {probe['error']:.2g}.")
    if course := check["over_time"]["errors"]:
        worst = [max(row) for row in zip(*course.values(), strict=True)]
        pairs = [*zip(check["over_time"]["t"], worst, strict=True)][::-3][::-1]
        lines.append(
            "  Over time: " + ", ".join(f"{percent(e)} at t = {t:.3g}" for t, e in pairs) + "."
        )
    if not check["reliable"]:
        lines.append("The run is unreliable: do not use its numbers.")
    if check["flags"]:
        lines.append(f"For 1% in every field, run the case with {check['flags']}")
    return "\n".join([*lines, *check["notes"]])
