"""The fluxes along the edges for one field: diffusion, drift, and their correction."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...fem import transport
from ...fem.graph import NodeGraph
from ...parallel import on_any
from ...settings import Settings
from . import assembly, limiter
from .coefficients import Coefficients

type Array = NDArray[np.float64]


class Limiter:
    """The nodal ratios R^+ and R^-. They stay zero for the low-order scheme."""

    def __init__(self, graph: NodeGraph, settings: Settings) -> None:
        self._graph, self._settings = graph, settings
        self.ratios = np.zeros((graph.size, 2))
        if settings.scheme == "afc":
            self._mirrored = graph.on_boundary & (settings.boundary_bounds != "patch")
            self._q = np.where(self._mirrored, 1.0, graph.asymmetry())
            if settings.limiter_nu is not None:
                self._q *= graph.mass[: graph.owned] / settings.limiter_nu

    def update(self, u: Array, d: Array, top: float) -> None:
        settings, pattern = self._settings, self._graph.pattern
        if settings.scheme == "afc":
            floor = -np.inf if settings.boundary_bounds == "mirror" else 0.0
            rows = (pattern.row_starts, pattern.neighbours, pattern.row_edges)
            q = (self._q, settings.limiter_nu is None)
            limiter.nodal_ratios(*rows, u, d, *q, self._mirrored, floor, top, self.ratios)
            # Both ranks that share an edge must reach the same factor, or mass leaks.
            self._graph.halo.update(self.ratios)


class Fluxes:
    """The matrices S, T and D on the edges. T is zero until `update_drift`, as for a signal."""

    def __init__(self, graph: NodeGraph, shared_limiter: Limiter, settings: Settings) -> None:
        self._graph, self._limiter = graph, shared_limiter
        self._edge_mass = graph.edge_mass() if settings.scheme == "galerkin" else None
        self._tau = np.zeros((len(graph.edges), 2))
        self._unit_tau = np.empty_like(self._tau)
        self._d = np.zeros(len(graph.edges))
        self.only_diffusion = False  # Whether S is all there is, so that the fluxes are linear.

    def set_diffusion(self, diffusion: Any) -> None:
        if np.ndim(diffusion) > 0:
            self._stiffness = self._graph.weighted_stiffness(diffusion)
        else:
            unit = self._graph.stiffness
            self._stiffness = unit if diffusion == 1 else diffusion * unit

    def settle_without_drift(self) -> None:
        """Build the D of a signal, which only mends the edges where the mesh is not acute."""
        obtuse = on_any(self._graph.comm, (self._stiffness[self._graph.counted_edges] > 0).any())
        self.only_diffusion = not obtuse and self._edge_mass is None
        self._d = np.zeros(len(self._d))
        if not self.only_diffusion:
            limiter.artificial_diffusion(self._tau, self._stiffness, self._d)

    def update_drift(self, coefficients: Coefficients, state: Array, top: float) -> None:
        """Build T and D for the cells in `state`, whose density is at most `top`."""
        graph, u, tau = self._graph, state[0], self._tau
        cells = (graph.cells, graph.cell_edges, graph.cell_stiffness)
        crowded = np.isfinite(top)
        # The sensitivity per unit of free space is 0 / 0 at the top, so stay just below it.
        density = np.minimum(u, top * (1 - 1e-5)) if crowded else u
        tau.view(np.uint8).fill(0)  # As bytes this is a memset, which is twice as fast.
        for sensitivity, signal in zip(coefficients.sensitivities, state[1:], strict=True):
            chi = coefficients(sensitivity, [density, *state[1:]])
            if crowded:
                chi = chi / (top - density)
            if np.ndim(chi) == 0:
                transport.add_drift(*cells, signal, float(chi), tau)
            else:
                self._unit_tau.fill(0.0)
                transport.add_drift(*cells, signal, 1.0, self._unit_tau)
                transport.add_weighted_drift(graph.edges, self._unit_tau, chi, tau)
        if crowded:
            limiter.crowded_diffusion(graph.edges, u, top, tau, self._stiffness, self._d)
        else:
            limiter.artificial_diffusion(tau, self._stiffness, self._d)

    def add_to_residual(self, w: Array, step: float, top: float, residual: Array) -> None:
        """Add the fluxes of `w` to a residual that holds the lumped terms."""
        edges, stiffness = self._graph.edges, self._stiffness
        if self._edge_mass is not None:
            consistent = (self._edge_mass, residual / self._graph.mass)
            assembly.add_galerkin_fluxes(
                edges, w, step, self._tau, stiffness, *consistent, residual
            )
        elif self.only_diffusion:
            assembly.add_diffusion(edges, w, step, stiffness, residual)
        else:
            self._limiter.update(w, self._d, top)
            matrices = (self._tau, self._d, stiffness)
            assembly.add_corrected_fluxes(edges, w, step, *matrices, self._limiter.ratios, residual)

    def write_matrix(
        self, w: Array, step: float, patankar: bool, diagonal: Array, values: Array
    ) -> None:
        """Write the CSR values for the last residual. `diagonal` holds the lumped terms."""
        graph, stiffness = self._graph, self._stiffness
        where = (graph.edges, graph.pattern.edge_slots)
        if self._edge_mass is not None:
            consistent = (self._edge_mass, diagonal / graph.mass)
            assembly.add_galerkin_matrix(
                *where, step, self._tau, stiffness, *consistent, values, diagonal
            )
        else:
            matrices = (self._tau, self._d, stiffness)
            limited = (self._limiter.ratios, patankar and not self.only_diffusion)
            assembly.add_flux_matrix(*where, w, step, *matrices, *limited, values, diagonal)
        assembly.store_diagonal(diagonal, graph.pattern.diagonal_slots, values)
