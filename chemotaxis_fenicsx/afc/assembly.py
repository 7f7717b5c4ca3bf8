"""The matrix and the residual of one implicit step, written straight into CSR arrays.

`values[slots[e]]` are the entries (i, j) and (j, i) of edge e. The residual is "right side
minus left side" at the iterate u, so solving for it gives the correction to u.
"""

import numpy as np

from ..compiled import FloatRows, Floats, IndexRows, Indices, formula, fused_kernel, kernel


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


@formula
def correction_factor(flux: float, ratios: FloatRows, i: int, j: int) -> float:
    """Share of an antidiffusive flux that both ends admit: min(R_i^+, R_j^-) for f_ij > 0."""
    # As an index, the sign costs no branch, which an unstructured mesh would make unpredictable.
    return min(ratios[i, np.uint64(flux <= 0.0)], ratios[j, np.uint64(flux > 0.0)])


@formula
def limited_flux(d_ij: float, u_i: float, u_j: float, ratios: FloatRows, i: int, j: int) -> float:
    """a_ij f_ij, with f_ij = d_ij (u_i - u_j)."""
    flux = d_ij * (u_i - u_j)
    return flux * correction_factor(flux, ratios, i, j)


@fused_kernel
def add_corrected_fluxes(
    edges: IndexRows,
    u: Floats,
    step: float,
    tau: FloatRows,
    d: Floats,
    stiffness: Floats,
    ratios: FloatRows,
    residual: Floats,
) -> None:
    """Add step ((T + D - S) u + the limited fluxes) to the residual."""
    ends, taus = edges.ravel(), tau.ravel()  # Strides that it knows spare the compiler registers.
    for e in range(len(edges)):
        i, j = ends[2 * e], ends[2 * e + 1]
        u_i, u_j = u[i], u[j]
        # Taking the difference first keeps diffusion free of cancellation at large steps.
        net = taus[2 * e] * u_j - taus[2 * e + 1] * u_i + (d[e] - stiffness[e]) * (u_j - u_i)
        net = step * (net + limited_flux(d[e], u_i, u_j, ratios, i, j))
        residual[i] += net
        residual[j] -= net


@kernel
def add_flux_matrix(
    edges: IndexRows,
    slots: IndexRows,
    u: Floats,
    step: float,
    tau: FloatRows,
    d: Floats,
    stiffness: Floats,
    ratios: FloatRows,
    patankar: bool,
    values: Floats,
    diagonal: Floats,
) -> None:
    """Add step (S - T - D) to the matrix.

    With `patankar`, each limited flux is scaled by u(new) / u at the node that it drains. It
    then sits in the matrix, which stays an M-matrix with the same column sums.
    """
    for e in range(len(edges)):
        i, j = edges[e, 0], edges[e, 1]
        # By the choice of d these are non-negative. The max only undoes rounding.
        into_i = max(tau[e, 0] + d[e] - stiffness[e], 0.0)
        into_j = max(tau[e, 1] + d[e] - stiffness[e], 0.0)
        if patankar:
            flux = limited_flux(d[e], u[i], u[j], ratios, i, j)
            drained = min(u[i], u[j])  # Antidiffusion runs from the lesser value to the greater.
            rate = flux / (drained if drained > 0.0 else np.inf)
            into_i += max(rate, 0.0)
            into_j -= min(rate, 0.0)
        values[slots[e, 0]] = -step * into_i
        values[slots[e, 1]] = -step * into_j
        diagonal[i] += step * into_j
        diagonal[j] += step * into_i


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


@fused_kernel
def add_diffusion(
    edges: IndexRows, u: Floats, step: float, stiffness: Floats, residual: Floats
) -> None:
    """Take step S u from the residual, which is all there is without drift on an acute mesh."""
    for e in range(len(edges)):
        i, j = edges[e, 0], edges[e, 1]
        net = step * stiffness[e] * (u[i] - u[j])
        residual[i] += net
        residual[j] -= net


@kernel
def store_diagonal(diagonal: Floats, slots: Indices, values: Floats) -> None:
    """Copy the diagonal of the owned rows into the CSR values."""
    for i in range(len(slots)):
        values[slots[i]] = diagonal[i]
