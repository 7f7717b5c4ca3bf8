"""The Galerkin drift and diffusion matrices, summed from the cell stiffness matrices.

A cell K lists its nodes in `cells[K]`. Its corner pairs (a, b), a < b, are numbered by `pair`,
and pair p lies on the edge `cell_edges[K, p]` with the entry `cell_stiffness[K, p]` = S^K_ab.
"""

import numpy as np

from ..compiled import FloatRows, Floats, IndexRows, Indices, formula, fused_kernel, kernel


@formula
def pair(a: int, b: int) -> int:
    """Number of a pair of corners, in the order (0, 1), (0, 2), (1, 2), (0, 3), ..."""
    return max(a, b) * (max(a, b) - 1) // 2 + min(a, b)


@formula
def _pull(
    corners: int, a: int, cell: int, cells: IndexRows, cell_stiffness: FloatRows, signal: Floats
) -> float:
    """(S^K c_K)_a, and 0 for a corner that the cell does not have."""
    pull = 0.0
    for b in range(corners):
        if b != a and a < corners:
            rise = signal[cells[cell, b]] - signal[cells[cell, a]]
            pull += cell_stiffness[cell, pair(a, b)] * rise
    return pull


@formula
def _add_drift(
    corners: int,
    cells: IndexRows,
    cell_edges: IndexRows,
    cell_stiffness: FloatRows,
    signal: Floats,
    sensitivity: float,
    tau: FloatRows,
) -> None:
    weight, taus = sensitivity / corners, tau.ravel()
    for cell in range(len(cells)):
        pulls = (
            weight * _pull(corners, 0, cell, cells, cell_stiffness, signal),
            weight * _pull(corners, 1, cell, cells, cell_stiffness, signal),
            weight * _pull(corners, 2, cell, cells, cell_stiffness, signal),
            weight * _pull(corners, 3, cell, cells, cell_stiffness, signal),
        )
        for b in range(corners):
            for a in range(b):
                first = np.uint64(2) * cell_edges[cell, pair(a, b)]
                taus[first] += pulls[a]
                taus[first + np.uint64(1)] += pulls[b]


@fused_kernel
def add_drift(
    cells: IndexRows,
    cell_edges: IndexRows,
    cell_stiffness: FloatRows,
    signal: Floats,
    sensitivity: float,
    tau: FloatRows,
) -> None:
    """tau_ij += chi (phi_j grad c, grad phi_i) = chi / (d + 1) sum_K (S^K c_K)_i."""
    # A literal count of corners lets the compiler unroll the loops over them.
    if cells.shape[1] == 2:
        _add_drift(2, cells, cell_edges, cell_stiffness, signal, sensitivity, tau)
    elif cells.shape[1] == 3:
        _add_drift(3, cells, cell_edges, cell_stiffness, signal, sensitivity, tau)
    else:
        _add_drift(4, cells, cell_edges, cell_stiffness, signal, sensitivity, tau)


@kernel
def add_weighted_drift(
    edges: IndexRows, unit_tau: FloatRows, sensitivity: Floats, tau: FloatRows
) -> None:
    """tau_ij += chi_j unit_tau_ij, which interpolates the product of chi and u as a whole."""
    for e in range(len(edges)):
        tau[e, 0] += sensitivity[edges[e, 1]] * unit_tau[e, 0]
        tau[e, 1] += sensitivity[edges[e, 0]] * unit_tau[e, 1]


@kernel
def add_corner_drift(
    cells: IndexRows,
    cell_edges: IndexRows,
    cell_stiffness: FloatRows,
    signal: Floats,
    sensitivity: FloatRows,
    tau: FloatRows,
) -> None:
    """tau_ij += sum_K chi_Kj (S^K c_K)_i / (d + 1), where each cell has its own chi at node j."""
    corners = cells.shape[1]
    for cell in range(len(cells)):
        for a in range(corners):
            pull = _pull(corners, a, cell, cells, cell_stiffness, signal) / corners
            for b in range(corners):
                if b != a:
                    tau[cell_edges[cell, pair(a, b)], int(b < a)] += sensitivity[cell, b] * pull


@kernel
def sum_stiffness(
    cells: IndexRows,
    cell_edges: IndexRows,
    cell_stiffness: FloatRows,
    diffusion: Floats,
    stiffness: Floats,
) -> None:
    """s_ij = (D grad phi_j, grad phi_i) for the P1 function D with nodal values `diffusion`."""
    stiffness[:] = 0.0
    corners = cells.shape[1]
    for cell in range(len(cells)):
        mean = 0.0
        for a in range(corners):
            mean += diffusion[cells[cell, a]]
        mean /= corners
        for p in range(cell_edges.shape[1]):
            stiffness[cell_edges[cell, p]] += mean * cell_stiffness[cell, p]


@formula
def _short_way(offset: float, period: float) -> float:
    return offset - period * np.rint(offset / period) if period > 0.0 else offset


@formula
def _offset(
    points: FloatRows, periods: tuple[float, float, float], i: int, j: int
) -> tuple[float, float, float]:
    """Z_j - Z_i, by the short way round each period that is not 0."""
    return (
        _short_way(points[j, 0] - points[i, 0], periods[0]),
        _short_way(points[j, 1] - points[i, 1], periods[1]),
        _short_way(points[j, 2] - points[i, 2], periods[2]),
    )


@kernel
def patch_asymmetry(
    cells: IndexRows,
    cell_stiffness: FloatRows,
    volumes: Floats,
    points: FloatRows,
    periods: Floats,
    row_starts: Indices,
    neighbours: Indices,
    gamma: Floats,
) -> None:
    """gamma_i = max(1, grad phi_i|_K . (Z_j - Z_i)) over the cells K at i and its neighbours j."""
    gamma[:] = 1.0
    lengths = periods[0], periods[1], periods[2]
    for cell in range(len(cells)):
        for a in range(cells.shape[1]):
            i = cells[cell, a]
            if i >= len(gamma):
                continue
            g_x = g_y = g_z = 0.0
            for b in range(cells.shape[1]):
                if b != a:
                    weight = cell_stiffness[cell, pair(a, b)] / volumes[cell]
                    x, y, z = _offset(points, lengths, i, cells[cell, b])
                    g_x, g_y, g_z = g_x + weight * x, g_y + weight * y, g_z + weight * z
            steepest = gamma[i]
            for n in range(np.uint64(row_starts[i]), np.uint64(row_starts[i + 1])):
                x, y, z = _offset(points, lengths, i, neighbours[n])
                steepest = max(steepest, g_x * x + g_y * y + g_z * z)
            gamma[i] = steepest
