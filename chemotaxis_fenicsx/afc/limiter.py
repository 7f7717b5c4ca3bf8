"""The artificial diffusion D and the limiter (Chatzipantelidis and Pervolianakis, Algorithm 1)."""

import numpy as np

from ..compiled import Flags, FloatRows, Floats, IndexRows, Indices, formula, kernel


@kernel
def artificial_diffusion(tau: FloatRows, stiffness: Floats, d: Floats) -> None:
    """d_ij = max(-tau_ij, 0, -tau_ji) + max(s_ij, 0), which makes S - T - D an M-matrix.

    The second term is zero on acute meshes.
    """
    pairs = tau.ravel()  # With a stride that it knows, the compiler vectorises the loop.
    for e in range(len(d)):
        d[e] = max(-pairs[2 * e], 0.0, -pairs[2 * e + 1]) + max(stiffness[e], 0.0)


@kernel
def volume_filling_diffusion(
    edges: IndexRows, u: Floats, capacity: float, tau: FloatRows, stiffness: Floats, d: Floats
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
        d[e] = max(-tau[e, 0], for_space, -tau[e, 1]) + max(stiffness[e], 0.0)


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
    row_starts: Indices,
    neighbours: Indices,
    row_edges: Indices,
    u: Floats,
    d: Floats,
    q: Floats,
    q_times_d: bool,
    mirrored: Flags,
    floor: float,
    ceiling: float,
    ratios: FloatRows,
) -> None:
    """R_i^+ and R_i^- for the fluxes f_ij = d_ij (u_i - u_j).

    P_i^+ and P_i^- sum the positive and the negative fluxes. Their bounds are
    Q_i^+ = q_i (u_i^max - u_i) and Q_i^- = q_i (u_i^min - u_i), with extremes over the patch.
    """
    for i in range(len(q)):
        u_i = lowest = highest = u[i]
        p_plus = p_minus = d_sum = 0.0
        for n in range(np.uint64(row_starts[i]), np.uint64(row_starts[i + 1])):
            u_j, d_ij = u[neighbours[n]], d[row_edges[n]]
            flux = d_ij * (u_i - u_j)
            p_plus += max(flux, 0.0)
            p_minus += min(flux, 0.0)
            lowest, highest = min(lowest, u_j), max(highest, u_j)
            d_sum += d_ij
        if mirrored[i]:
            lowest, highest = mirrored_bounds(u_i, lowest, highest, floor, ceiling)
        q_i = q[i] * d_sum if q_times_d else q[i]
        ratios[i, 0] = ratio(q_i * (highest - u_i), p_plus)
        ratios[i, 1] = ratio(q_i * (u_i - lowest), -p_minus)


@kernel
def admit_diffusive_inflow(
    nodes: Indices,
    row_starts: Indices,
    neighbours: Indices,
    row_edges: Indices,
    u: Floats,
    d: Floats,
    stiffness: Floats,
    ratios: FloatRows,
) -> None:
    """Let antidiffusion take from these nodes what diffusion brings in, and the other way round.

    That keeps their bounds. Beside an absorbing wall it lets a linear profile pass, which the
    floor under a mirrored patch would not.
    """
    for i in nodes:
        p_plus = p_minus = inflow = outflow = 0.0
        for n in range(np.uint64(row_starts[i]), np.uint64(row_starts[i + 1])):
            rise, e = u[neighbours[n]] - u[i], row_edges[n]
            p_plus += d[e] * max(-rise, 0.0)
            p_minus += d[e] * max(rise, 0.0)
            inflow += max(-stiffness[e], 0.0) * max(rise, 0.0)
            outflow += max(-stiffness[e], 0.0) * max(-rise, 0.0)
        ratios[i, 0] = max(ratios[i, 0], ratio(outflow, p_plus))
        ratios[i, 1] = max(ratios[i, 1], ratio(inflow, p_minus))


@kernel
def hold_back(
    edges: IndexRows,
    admitted: Floats,
    diffusion: bool,
    tau: FloatRows,
    stiffness: Floats,
    d: Floats,
) -> None:
    """Scale each low-order rate into node i by admitted[i], so that nothing enters a full node.

    The antidiffusion d_ij takes the lesser share of its two ends. Without `diffusion`, the rate
    max(-s_ij, 0) of true diffusion is left alone. The result is written as T and D again.
    """
    for e in range(len(edges)):
        share_i, share_j = admitted[edges[e, 0]], admitted[edges[e, 1]]
        free = 0.0 if diffusion else max(-stiffness[e], 0.0)
        into_i = share_i * (tau[e, 0] + d[e] - stiffness[e] - free) + free
        into_j = share_j * (tau[e, 1] + d[e] - stiffness[e] - free) + free
        d[e] *= min(share_i, share_j)
        tau[e, 0] = into_i - d[e] + stiffness[e]
        tau[e, 1] = into_j - d[e] + stiffness[e]
