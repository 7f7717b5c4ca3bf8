"""The columns of a row of diagnostics, in their order."""

from ..discretisation.coefficients import follow_growth
from ..parallel import largest, total
from .solution import Solution


def diagnostics_row(solution: Solution) -> dict[str, float]:
    graph, history, settings = solution.graph, solution.history, solution.problem.settings
    state, names = history.states[0], solution.equations.names
    solution.equations.time.value = history.time
    follow_growth(solution.equations, graph)
    extremes, energy = solution.discrete.discretisation.measure(state)
    *masses, energy = (
        graph.dilation * total(graph.comm, [*map(graph.local_integral, state), energy])
    ).tolist()
    row = {"t": history.time, "dt": history.steps[0] if history.steps else 0.0}
    row |= {"mass": masses[0], "mass_budget": float(graph.dilation * history.masses[0])}
    for name, low, high in zip(names, *largest(graph.comm, extremes).tolist(), strict=True):
        row |= {f"{name}_min": 0.0 - low, f"{name}_max": high}
    # Programs may read the first columns by their position, so the masses come after them.
    row |= {
        "free_energy": energy,
        "iterations": solution.last_iterations,
        "repair": solution.bdf.repair,
    }
    row |= {f"{name}_mass": mass for name, mass in zip(names, masses, strict=True)}
    row |= zip(solution.flux_names, (graph.dilation * history.fluxes).tolist(), strict=True)
    if settings.is_positive_galerkin:
        row["moved_mass"] = solution.statistics.moved_mass
    if settings.adapt:
        row["nodes"] = graph.global_size
    return row
