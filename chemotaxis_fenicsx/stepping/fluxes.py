"""The drift of the cells, and the limiter, as they change from iterate to iterate."""

import numpy as np
from numpy.typing import NDArray

from ..afc import limiter, transport
from ..fem.graph import NodeGraph
from .coefficients import Coefficients
from .settings import Settings


class Drift:
    """The matrices T and D, as `tau` and `d` on the edges. Both are zero until `update`."""

    def __init__(self, graph: NodeGraph) -> None:
        self._graph = graph
        self.tau = np.zeros((len(graph.edges), 2))
        self.d = np.zeros(len(graph.edges))
        self._unit_tau = np.empty_like(self.tau)

    def update(self, coefficients: Coefficients, state: NDArray[np.float64], top: float) -> None:
        """Build T and D for `state`, whose density is at most `top`."""
        graph, u = self._graph, state[0]
        cells = (graph.cells, graph.cell_edges, graph.cell_stiffness)
        crowded = np.isfinite(top)
        # The sensitivity per unit of free space is 0 / 0 at the top, so stay just below it.
        density = np.minimum(u, top * (1 - 1e-5)) if crowded else u
        self.tau.fill(0.0)
        for sensitivity, signal in zip(coefficients.sensitivities, state[1:], strict=True):
            chi = coefficients(sensitivity, [density, *state[1:]])
            if crowded:
                chi = chi / (top - density)
            if np.ndim(chi) == 0:
                transport.add_drift(*cells, signal, float(chi), self.tau)
            else:
                self._unit_tau.fill(0.0)
                transport.add_drift(*cells, signal, 1.0, self._unit_tau)
                transport.add_weighted_drift(graph.edges, self._unit_tau, chi, self.tau)
        if crowded:
            limiter.crowded_drift_diffusion(graph.edges, u, top, self.tau, self.d)
        else:
            limiter.drift_diffusion(self.tau, self.d)


class Limiter:
    """The nodal ratios R^+ and R^-. They stay zero for the low-order scheme."""

    def __init__(self, graph: NodeGraph, settings: Settings) -> None:
        self._graph, self._settings = graph, settings
        self._ratios = np.zeros((graph.size, 2))
        if settings.scheme == "afc":
            self._patches = np.empty((graph.size, limiter.PATCH_COLUMNS))
            self._mirrored = graph.on_boundary & (settings.boundary_bounds != "patch")
            self._q = np.where(self._mirrored, 1.0, graph.asymmetry())
            if settings.limiter_nu is not None:
                self._q *= graph.mass[: graph.owned] / settings.limiter_nu

    def ratios(
        self, u: NDArray[np.float64], drift: Drift, stiffness: NDArray[np.float64], top: float
    ) -> NDArray[np.float64]:
        settings = self._settings
        if settings.scheme == "afc":
            floor = -np.inf if settings.boundary_bounds == "mirror" else 0.0
            limiter.sum_patches(self._graph.edges, u, drift.d, stiffness, self._patches)
            q = (self._q, settings.limiter_nu is None)
            limiter.nodal_ratios(u, self._patches, *q, self._mirrored, floor, top, self._ratios)
            # Both ranks that share an edge must reach the same factor, or mass leaks.
            self._graph.halo.update(self._ratios)
        return self._ratios
