"""The columns of a row of diagnostics, in their order."""

from ..timestepping.bdf import Stepper
from ..timestepping.history import History


def diagnostics_row(stepper: Stepper, history: History, iterations: int) -> dict[str, float]:
    scheme, settings = stepper.scheme, stepper.settings
    found = scheme.diagnose(history.states[0])
    row = {"t": history.time, "dt": history.steps[0] if history.steps else 0.0}
    row |= {"mass": found[f"{scheme.model.names[0]}_mass"]}
    row |= {"mass_budget": float(history.masses[0])}
    # Programs may read the first columns by their position, so the masses come after them.
    names = list(found)
    row |= {name: found[name] for name in names[: names.index("free_energy") + 1]}
    found |= zip(scheme.flux_names, history.fluxes.tolist(), strict=True)
    if settings.is_positive_galerkin:
        found["moved_mass"] = stepper.statistics.moved_mass
    if settings.adapt:
        found["nodes"] = scheme.graph.global_size
    return row | {"iterations": iterations, "repair": stepper.repair} | found
