"""The terms of a step that need no flux correction: lumped ones, and those of plain Galerkin."""

from ...compiled import Flags, FloatRows, Floats, IndexRows, formula, kernel


@formula
def at(values: Floats, i: int) -> float:
    """Nodal value of a coefficient, which has a single entry if it is uniform."""
    return values[0] if len(values) == 1 else values[i]


@kernel
def lumped_residual(
    mass: Floats,
    u: Floats,
    start: Floats,
    step: float,
    time_scale: Floats,
    supply: Floats,
    supply_rate: Floats,
    decay: Floats,
    residual: Floats,
) -> None:
    """The terms without fluxes: time_scale (u - start) = step (supply_rate supply - decay u)."""
    for i in range(len(u)):
        rate = at(supply_rate, i) * at(supply, i) - at(decay, i) * u[i]
        residual[i] = mass[i] * (at(time_scale, i) * (start[i] - u[i]) + step * rate)


@kernel
def add_galerkin_fluxes(
    edges: IndexRows,
    u: Floats,
    step: float,
    tau: FloatRows,
    stiffness: Floats,
    edge_mass: Floats,
    lumped: Floats,
    residual: Floats,
) -> None:
    """Add step (T - S) u, and M - M_L times the `lumped` residual per unit mass."""
    for e in range(len(edges)):
        i, j = edges[e, 0], edges[e, 1]
        net = step * (tau[e, 0] * u[j] - tau[e, 1] * u[i] + stiffness[e] * (u[i] - u[j]))
        net += edge_mass[e] * (lumped[j] - lumped[i])
        residual[i] += net
        residual[j] -= net


@kernel
def add_galerkin_matrix(
    edges: IndexRows,
    slots: IndexRows,
    step: float,
    tau: FloatRows,
    stiffness: Floats,
    edge_mass: Floats,
    lumped: Floats,
    values: Floats,
    diagonal: Floats,
) -> None:
    """Add step (S - T), and M - M_L times the `lumped` diagonal per unit mass."""
    for e in range(len(edges)):
        i, j = edges[e, 0], edges[e, 1]
        a_ij = edge_mass[e] * lumped[j] + step * (stiffness[e] - tau[e, 0])
        a_ji = edge_mass[e] * lumped[i] + step * (stiffness[e] - tau[e, 1])
        values[slots[e, 0]] = a_ij
        values[slots[e, 1]] = a_ji
        diagonal[i] -= a_ji
        diagonal[j] -= a_ij


@kernel
def squared_gradient(edges: IndexRows, counted: Flags, stiffness: Floats, w: Floats) -> float:
    """The part of the integral of |grad w|^2 that lies on the `counted` edges."""
    result = 0.0
    for e in range(len(edges)):
        if counted[e]:
            result -= stiffness[e] * (w[edges[e, 0]] - w[edges[e, 1]]) ** 2
    return result
