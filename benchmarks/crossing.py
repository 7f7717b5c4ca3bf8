"""The time at which a ladder of runs, from coarse to fine, reaches an error."""

import math
from dataclasses import dataclass
from typing import Any

type Run = dict[str, Any]


@dataclass(frozen=True)
class Crossing:
    seconds: float
    detail: str
    # If not, `seconds` is that of a run that fell short, and the true time is greater.
    reached: bool = True


def described(run: Run) -> str:
    settings = ", ".join(f"{key} = {value}" for key, value in run["settings"].items())
    if run["error"] is None:
        return f"{settings}: stopped after {run['seconds']:g} s"
    return f"{settings}: {run['error']:.2e} in {run['seconds']:.3g} s"


def time_to(error: float, runs: list[Run], one_number: bool = False) -> Crossing:
    """Interpolates in log-log between the last run above `error` and the next.

    Errors of opposite sign can cancel in `one_number`. So there nothing is interpolated, and a
    run counts only if there is a finer one, and all finer ones are within `error` too.
    """
    done = [run for run in runs if run["error"] is not None]
    if not done:
        return Crossing(runs[0]["seconds"], described(runs[0]), reached=False)
    first = max((n + 1 for n, run in enumerate(done) if run["error"] > error), default=0)
    if first == len(done):
        return Crossing(done[-1]["seconds"], described(done[-1]), reached=False)
    fine = done[first]
    if one_number:
        if fine is done[-1]:
            detail = f"{described(fine)}, which no finer run confirms"
            return Crossing(fine["seconds"], detail, reached=False)
        return Crossing(fine["seconds"], described(fine))
    if first == 0:
        return Crossing(fine["seconds"], f"{described(fine)}, the coarsest run")
    coarse = done[first - 1]
    share = math.log(coarse["error"] / error) / math.log(coarse["error"] / fine["error"])
    seconds = coarse["seconds"] ** (1 - share) * fine["seconds"] ** share
    return Crossing(seconds, f"between {described(coarse)} and {described(fine)}")
