"""The flux-corrected transport of one field, as a residual and as an M-matrix."""

import numpy as np

from ..compiled import FloatRows, Floats
from ..fem.graph import NodeGraph
from . import assembly, limiter


class Limiter:
    """What the bounds Q_i = q_i (u_i^max - u_i) take from the mesh.

    q_i is gamma_i sum_j d_ij, or gamma_i m_i / nu if `nu` is given.
    """

    def __init__(self, graph: NodeGraph, boundary_bounds: str, nu: float | None) -> None:
        self.mirrored = graph.on_boundary & (boundary_bounds != "patch")
        self.q, self.q_times_d = np.where(self.mirrored, 1.0, graph.asymmetry()), nu is None
        if nu is not None:
            self.q *= graph.mass[: graph.owned] / nu
        self.keeps_sign = boundary_bounds != "mirror"


class CorrectedFluxes:
    """The drift T, the stiffness S and the artificial diffusion D, by edge.

    The caller writes them. Without a limiter, no antidiffusion is given back.
    """

    def __init__(self, graph: NodeGraph, limiter: Limiter | None) -> None:
        self.graph, self.limiter, self.stiffness = graph, limiter, graph.stiffness
        # Pages of zeros that nothing writes to cost no memory.
        self.tau, self.d = np.zeros((len(graph.edges), 2)), np.zeros(len(graph.edges))
        self.ratios: FloatRows = np.zeros((graph.size, 2))  # R^+ and R^-.
        self.walls = np.empty(0, dtype=np.uint32)  # The nodes for `admit_diffusive_inflow`.

    def limit(self, u: Floats, signed: bool, top: float = np.inf) -> None:
        """Find the nodal ratios R^+ and R^- for `u`."""
        if (rule := self.limiter) is None:
            return
        pattern, floor = self.graph.pattern, 0.0 if rule.keeps_sign and not signed else -np.inf
        patches = (pattern.row_starts, pattern.neighbours, pattern.row_edges, u, self.d)
        limiter.nodal_ratios(
            *patches, rule.q, rule.q_times_d, rule.mirrored, floor, top, self.ratios
        )
        if len(self.walls):
            limiter.admit_diffusive_inflow(self.walls, *patches, self.stiffness, self.ratios)
        # Both ranks that share an edge must reach the same factor, or mass leaks.
        self.graph.halo.update(self.ratios)

    def add_to_residual(self, u: Floats, step: float, residual: Floats) -> None:
        """Add step ((T + D - S) u + the limited fluxes), with the ratios of the last `limit`."""
        matrices = (self.tau, self.d, self.stiffness, self.ratios)
        assembly.add_corrected_fluxes(self.graph.edges, u, step, *matrices, residual)

    def write_matrix(
        self, u: Floats, step: float, patankar: bool, diagonal: Floats, values: Floats
    ) -> None:
        """Write the CSR values of `diagonal` + step (S - T - D). That changes `diagonal`."""
        edges, pattern = self.graph.edges, self.graph.pattern
        matrices = (self.tau, self.d, self.stiffness, self.ratios)
        assembly.add_flux_matrix(
            edges, pattern.edge_slots, u, step, *matrices, patankar, values, diagonal
        )
        assembly.store_diagonal(diagonal, pattern.diagonal_slots, values)
