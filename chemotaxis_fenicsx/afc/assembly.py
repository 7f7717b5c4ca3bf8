"""The matrix and the residual of one implicit step, written straight into CSR arrays.

`values[slots[e]]` are the entries (i, j) and (j, i) of edge e. The residual is "right side
minus left side" at the iterate u, so solving for it gives the correction to u.
"""

import numpy as np

from ..compiled import FloatRows, Floats, IndexRows, Indices, formula, fused_kernel, kernel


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
