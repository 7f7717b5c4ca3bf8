"""The artificial diffusion D and the limiter (Chatzipantelidis and Pervolianakis, Algorithm 1)."""

from .compiled import Flags, FloatRows, Floats, IndexRows, formula, kernel

# Columns of the table of patch sums.
P_PLUS, P_MINUS, HIGHEST, LOWEST, D_SUM = range(5)
PATCH_COLUMNS = 5


@kernel
def drift_diffusion(tau: FloatRows, d: Floats) -> None:
    """d_ij = max(-tau_ij, 0, -tau_ji), the least diffusion that keeps drift from draining u < 0."""
    for e in range(len(d)):
        d[e] = max(-tau[e, 0], 0.0, -tau[e, 1])


@kernel
def crowded_drift_diffusion(
    edges: IndexRows, u: Floats, capacity: float, tau: FloatRows, d: Floats
) -> None:
    """The same for volume filling, where the free space v = capacity - u must stay >= 0 too.

    On entry `tau` holds the drift per unit of free space, t_ij. Then u drifts with
    tau_ij = t_ij v_j, which replaces it, and v drifts with -t_ij u_j. d_ij covers both.
    """
    for e in range(len(edges)):
        u_i, u_j = u[edges[e, 0]], u[edges[e, 1]]
        for_space = max(tau[e, 0] * u_j, 0.0, tau[e, 1] * u_i)
        tau[e, 0] *= capacity - u_j
        tau[e, 1] *= capacity - u_i
        d[e] = max(-tau[e, 0], for_space, -tau[e, 1])


@formula
def _add_neighbour(patches: FloatRows, i: int, flux: float, value: float, d: float) -> None:
    patches[i, P_PLUS] += max(flux, 0.0)
    patches[i, P_MINUS] += min(flux, 0.0)
    patches[i, HIGHEST] = max(patches[i, HIGHEST], value)
    patches[i, LOWEST] = min(patches[i, LOWEST], value)
    patches[i, D_SUM] += d


@kernel
def sum_patches(
    edges: IndexRows, u: Floats, d: Floats, stiffness: Floats, patches: FloatRows
) -> None:
    """P_i^+ and P_i^- of the fluxes f_ij = d_ij (u_i - u_j), the extremes of u, and sum_j d_ij.

    Here d_ij includes max(s_ij, 0), which mends the edges where a mesh is not acute.
    """
    for i in range(len(u)):
        patches[i, P_PLUS] = patches[i, P_MINUS] = patches[i, D_SUM] = 0.0
        patches[i, HIGHEST] = patches[i, LOWEST] = u[i]
    for e in range(len(edges)):
        i, j = edges[e, 0], edges[e, 1]
        u_i, u_j = u[i], u[j]
        d_ij = d[e] + max(stiffness[e], 0.0)
        flux = d_ij * (u_i - u_j)
        _add_neighbour(patches, i, flux, u_j, d_ij)
        _add_neighbour(patches, j, -flux, u_i, d_ij)


@formula
def mirrored_bounds(
    value: float, lowest: float, highest: float, floor: float, ceiling: float
) -> tuple[float, float]:
    """Extremes of a patch mirrored through its node, widened no further than floor and ceiling."""
    radius = max(highest - value, value - lowest)
    return min(lowest, max(value - radius, floor)), max(highest, min(value + radius, ceiling))


@formula
def ratio(room: float, demand: float) -> float:
    """R = min(1, Q / P) for Q, P >= 0, and 1 where P = 0."""
    return room / demand if room < demand else 1.0


@kernel
def nodal_ratios(
    u: Floats,
    patches: FloatRows,
    q: Floats,
    q_times_d: bool,
    mirrored: Flags,
    floor: float,
    ceiling: float,
    ratios: FloatRows,
) -> None:
    """R_i^+ and R_i^-, from Q_i^+ = q_i (u_i^max - u_i) and Q_i^- = q_i (u_i^min - u_i)."""
    for i in range(len(q)):
        lowest, highest = patches[i, LOWEST], patches[i, HIGHEST]
        if mirrored[i]:
            lowest, highest = mirrored_bounds(u[i], lowest, highest, floor, ceiling)
        q_i = q[i] * patches[i, D_SUM] if q_times_d else q[i]
        ratios[i, 0] = ratio(q_i * (highest - u[i]), patches[i, P_PLUS])
        ratios[i, 1] = ratio(q_i * (u[i] - lowest), -patches[i, P_MINUS])
