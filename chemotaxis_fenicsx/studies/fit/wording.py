"""What a fit says."""

import math
from collections.abc import Mapping
from typing import Any

from ...text import percent


def listed(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:.4g}" for name, value in values.items())


def _digits(each: Mapping[str, Any]) -> int:
    """Enough to show the width of the interval to two digits."""
    if each["low"] is None or each["high"] is None or not each["value"]:
        return 4
    width = max(each["high"] - each["low"], 1e-12 * abs(each["value"]))
    return min(max(math.ceil(math.log10(abs(each["value"]) / width)) + 2, 4), 12)


def about_parameter(name: str, each: Mapping[str, Any]) -> str:
    value, low, high = (
        None if each[k] is None else f"{each[k]:.{_digits(each)}g}"
        for k in ("value", "low", "high")
    )
    if each["verdict"] is None:
        return f"{name} = {value}. It was not profiled, so it has no interval."
    if each["verdict"] == "determined":
        return f"{name} = {value}, with the 95% interval {low} to {high}. The data determine it."
    limit = f"at least {low}" if low else f"at most {high}" if high else ""
    if each["verdict"] == "at_bound":
        return (
            f"{name} = {value} is at its bound, and the data say only that it is {limit}. Widen "
            f"the "
            "bound, if a value beyond it makes sense."
        )
    said = f"the data say only that it is {limit}" if limit else "the data set no limit on it"
    sides = zip(("Below", "Above"), each["obstacles"], strict=True)
    reasons = "".join(f" {side} the best value, {why.rstrip('.')}." for side, why in sides if why)
    return f"{name} is undetermined: {said}. Do not quote its best value, {value}.{reasons}"


def doubts(found: Mapping[str, Any]) -> list[str]:
    """What may make the result wrong."""
    notes, mesh = [], found["discretisation"]
    others = [start for start in found["starts"] if start["ending"] == "other"]
    if others:
        nearest = min(others, key=lambda start: start["excess"])
        place = listed(nearest["to"])
        worth = (
            "fits about as well, and the intervals may leave it out"
            if nearest["excess"] < found["threshold"]
            else "fits worse"
        )
        notes.append(
            f"The starts disagree: {len(others)} of {len(found['starts'])} ended elsewhere. The "
            f"end at "
            f"{place} {worth}. There may be a better optimum still, so try more --starts."
        )
    for name in found["stepwise"]:
        notes.append(
            f"The model changes with {name} only in steps, as where a jump moves from node to "
            f"node. So the search may have stopped early, and the interval is not to be trusted. "
            f"Make the jump smooth: for x < a, write (1 - tanh((x - a)/w))/2, with w a cell wide."
        )
    if not found["is_converged"]:
        notes.append(
            "The search has not settled on an optimum. Start from these values, with a smaller "
            "rtol."
        )
    if mesh["shift"] is None:
        notes.append("A finer run failed, so the error of the discretisation is not known.")
    elif not mesh["is_fine_enough"]:
        notes.append(
            f"The mesh or the steps still move the parameters by {mesh['shift']:.2g} standard "
            f"errors, "
            f"or {percent(mesh['relative_shift'])}. Give the case more cells, a higher degree, or "
            f"a "
            "greater max_nodes."
        )
    if (ratio := found["chi_squared"] / found["rows"]) > 1 + 5 * math.sqrt(2 / found["rows"]):
        notes.append(
            f"The residuals are {math.sqrt(ratio):.2g} times the sd that the table gives. So the "
            "model misses something or that sd is too small, and the intervals are too narrow."
        )
    return notes


def remarks(found: Mapping[str, Any]) -> list[str]:
    """All that is said besides the parameters and the doubts."""
    lines = [
        f"{a} and {b} trade against each other: a change of one is made up for by the other."
        for a, b in found["pairs"]
    ]
    noise = ", ".join(f"{value:.3g} for {name}" for name, value in found["sd"].items())
    of = " of the logarithm" if found["noise"] == "lognormal" else ""
    lines.append(
        f"The standard deviation{of} is {noise}. aic = {found['aic']:.1f}; a better model has a "
        f"lower one."
    )
    mesh, endings = found["discretisation"], [start["ending"] for start in found["starts"]]
    if found["starts_agree"]:
        lines.append(
            f"{endings.count('best')} of {len(endings)} start(s) led to this optimum, and none to "
            f"another."
        )
    parts = [
        what
        for what, key in (("the mesh", "space_levels"), ("the steps", "time_levels"))
        if mesh[key]
    ]
    if parts:
        lines.append(
            f"The case was too coarse for these data, so the fit refined {' and '.join(parts)}. It "
            f"has {mesh['nodes']:,} nodes."
        )
    if mesh["is_fine_enough"]:
        lines.append(
            f"A finer mesh and finer steps would move the parameters by {mesh['shift']:.2f} "
            f"standard errors."
        )
    if found["failed_runs"]:
        lines.append(
            f"{found['failed_runs']} run(s) failed, and were passed over. The first: "
            f"{found['first_failure']}"
        )
    if settings := dict.fromkeys(name for each in found["conditions"] for name in each):
        lines.append(f"The measurements set {', '.join(settings)}, in place of the case.")
    if found["origin"]:
        lines.append(
            f"The run starts from the data at t = {found['origin']:g}, which is t = 0 in best/."
        )
    return lines
