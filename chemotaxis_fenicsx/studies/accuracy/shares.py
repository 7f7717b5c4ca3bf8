"""The shares of space and of time in the error of a run, and the flags that would cut them."""

import math
import warnings
from contextlib import suppress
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
_TIGHTER = 8.0  # On rtol.
_MORE_STEPS = 1.4  # The least factor on the steps of the second run.


def error_in_time(sim: Simulation, case: Case, reference: Reference) -> Array:
    """At the points of `reference`, by Richardson's extrapolation from a run with shorter steps."""
    time, steps = case.tables["time"], sim.statistics.steps
    limits = {key: value for key, value in time.items() if key not in ("end", "step")}
    if "step" in time:
        limits["dt"] = sim.t / steps / 2
    else:  # The frames may have kept the steps short.
        longest = min(case.tables["output"]["every"], time.get("max_step", math.inf))
        limits |= {"rtol": time["rtol"] / _TIGHTER, "max_step": longest / _MORE_STEPS}
    own = reference.values(Snapshot.of(sim))
    with warnings.catch_warnings(action="ignore"), suppress(SolverError):
        if (result := (other := with_settings(sim)).run(sim.t, **limits)).reason == "t_end":
            ratio, order = (
                max(result.steps / steps, _MORE_STEPS),
                sim.settings.highest_order("step" not in time),
            )
            return (own - reference.values(Snapshot.of(other))) / (1 - ratio**-order)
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
