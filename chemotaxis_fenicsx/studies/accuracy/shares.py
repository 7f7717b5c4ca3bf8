"""The shares of space and of time in the error of a run, and the flags that would cut them."""

import math
import warnings
from typing import Any

import numpy as np

from ...cases.case import Case
from ...discretisation.interface import Array
from ...errors import SolverError
from ...simulation import Simulation
from ...simulation.core import with_settings
from .snapshots import Reference, Snapshot

# Flags aim at 1%, of which space may have the first part, and time the second.
GOOD, _IN_SPACE, _IN_TIME = 0.01, 0.005, 0.003
UNRELIABLE = 0.2
_OTHER_RTOL = 10.0
_TELLING = 1.4  # Two runs tell the error in time if one has this many times the steps.


def error_in_time(sim: Simulation, case: Case, reference: Reference) -> Array:
    """At the points of `reference`, by Richardson's extrapolation from a run with other steps.

    Longer steps are cheaper, but only with a formula of low order is their error foreseeable.
    """
    limits = {
        key: value for key, value in case.tables["time"].items() if key not in ("end", "step")
    }
    step, steps = case.tables["time"].get("step"), sim.statistics.steps
    order, own = sim.settings.highest_order(step is None), reference.values(Snapshot.of(sim))
    for is_rougher in (True, False)[order > 2 and step is None :]:
        if step is None:
            changes = {"rtol": limits["rtol"] * (_OTHER_RTOL if is_rougher else 1 / _OTHER_RTOL)}
            if not is_rougher:  # The frames may have kept the steps short.
                longest = min(
                    case.tables["output"]["every"] / 1.5, limits.get("max_step", math.inf) / 1.5
                )
                changes["max_step"] = longest
        else:
            changes = {"dt": sim.t / max(steps // 2, 1) if is_rougher else sim.t / steps / 2}
        try:
            with warnings.catch_warnings(action="ignore"):
                result = (other := with_settings(sim)).run(sim.t, **limits | changes)
        except SolverError:
            continue
        ratio = steps / result.steps
        if result.reason == "t_end" and (ratio > _TELLING or not is_rougher):
            ratio = ratio if is_rougher else min(ratio, 1 / _TELLING)
            return (reference.values(Snapshot.of(other)) - own) / (ratio**order - 1)
    return 0 * own


def flags_for(sim: Simulation, case: Case, errors: dict[str, Any], may_refine: bool) -> str:
    """Those of `chemotaxis run` that would bring a field with these errors to 1%."""
    if errors["error"] <= GOOD:
        return ""
    if errors["error"] > UNRELIABLE and may_refine:
        return f"--accuracy {GOOD}"
    settings, (mesh, time), flags = sim.settings, (case.tables[k] for k in ("mesh", "time")), []
    if (excess := errors["space"] / _IN_SPACE) > 1 and may_refine:
        # Meshes that leave such errors converge more slowly than theory says.
        order = 0.9 if settings.scheme == "low" else 0.8 * (settings.degree + 1)
        finer = excess ** (1 / order)
        if settings.adapt:
            flags.append(f"--set solver.adapt={settings.mesh_tolerance / excess:.1g}")
        elif "cells" in mesh:
            cells = np.ceil(np.atleast_1d(mesh["cells"]) * finer).astype(int).tolist()
            flags.append(f"--cells {cells[0]}" if len({*cells}) == 1 else f'--cells "{cells}"')
        else:
            flags.append(f"--set solver.refine={settings.refine + math.ceil(math.log2(finer))}")
    if (excess := errors["time"] / _IN_TIME) > 1:
        order = settings.highest_order("step" not in time)
        if "step" in time:
            steps = math.ceil(sim.statistics.steps * excess ** (1 / order))
            flags.append(f"--step {min(time['step'], sim.t / steps):.2g}")
        else:
            flags.append(f"--set time.rtol={time['rtol'] / excess ** (1 + 1 / order):.1g}")
    return " ".join(flags)
