"""Builds the matrices S, T and D of one field from its diffusion, taxis and velocity."""

from typing import Any

import numpy as np

from ...afc import limiter
from ...afc.fluxes import CorrectedFluxes, Limiter
from ...fem import transport
from ...fem.flow import Flow
from ...fem.nodal_data import NodalData
from ...model.capacity import Capacity
from ...model.terms import Terms
from ...parallel import on_any
from ...settings import Settings
from ..coefficients import Coefficients
from ..interface import Array

# A node admits all that flows to it while it has this share of the most room in its patch.
_ROOMY = 0.25


class Transport(CorrectedFluxes):
    def __init__(
        self,
        terms: Terms,
        coefficients: Coefficients,
        data: NodalData,
        rule: Limiter | None,
        settings: Settings,
    ) -> None:
        super().__init__(graph := data.graph, rule)
        self._terms, self._coefficients, self._data = terms, coefficients, data
        self.edge_mass = graph.edge_mass() if settings.scheme == "galerkin" else None
        self._unit_tau = np.zeros((len(graph.edges), 2))
        self.flow = Flow(terms.velocity, graph) if terms.velocity else None
        self._is_absorbed = terms.has_boundary_value and settings.boundary_bounds == "positive"
        self._varies = bool(terms.drifts) or terms.diffusion[0].is_nonlinear
        self.only_diffusion = False  # Whether S is all there is, so that the fluxes are linear.
        self._version, self._changes = (-1, -1), 0

    def read(self) -> int:
        """Take up new data, and count their changes. With no drift, D only mends s_ij > 0."""
        terms, graph = self._terms, self.graph
        flows = self.flow is not None and self.flow.update()
        if self._version != (version := (self._data.version_of(terms.diffusion), graph.stretches)):
            self._version = version
            if not terms.diffusion[0].is_nonlinear:
                self._set_stiffness(())
        elif not flows:
            return self._changes
        if not self._varies:
            obtuse = on_any(graph.comm, (self.stiffness[graph.counted_edges] > 0).any())
            self.only_diffusion = not obtuse and self.edge_mass is None and self.flow is None
            self.d = np.zeros(len(self.d))
            if self.flow is not None:
                self.tau = self.flow.tau
            if obtuse or self.flow is not None:
                limiter.artificial_diffusion(self.tau, self.stiffness, self.d)
        self._changes += 1
        return self._changes

    def _set_stiffness(self, state: Any) -> bool:
        """Build S. Returns whether the diffusion is negative somewhere."""
        graph, parts = self.graph, self._terms.diffusion
        diffusion: Any = 1.0 if parts[1:] else self._data.as_given(parts[0], state)
        if parts[1:]:
            matrices = self._coefficients.tensor(parts)
            self.stiffness = graph.tensor_stiffness(
                matrices[:, 0] if matrices.ndim > 2 else matrices
            )
        elif np.ndim(diffusion) > 0:
            self.stiffness = graph.weighted_stiffness(diffusion)
        else:
            self.stiffness = graph.stiffness if diffusion == 1 else diffusion * graph.stiffness
        if self._is_absorbed:
            ends = graph.edges[self.stiffness > 0]
            self.walls = np.intersect1d(np.flatnonzero(graph.on_boundary), ends).astype(np.uint32)
        return bool(np.min(diffusion, initial=0) < -1e-12 * np.max(diffusion, initial=0))

    def update(self, state: Array, top: float, capacity: Capacity | None) -> bool:
        """Build S, T and D for `state`. Returns whether the diffusion is negative somewhere."""
        if not self._varies:
            return False
        graph, terms = self.graph, self._terms
        if capacity is not None:  # An earlier member has moved, and a later one not yet.
            capacity.project(state := state.copy())
        negative = terms.diffusion[0].is_nonlinear and self._set_stiffness(state)
        self._find_drift(state, top)
        matrices = (self.tau, self.stiffness, self.d)
        if np.isfinite(top):
            limiter.volume_filling_diffusion(graph.edges, state[terms.index], top, *matrices)
        else:
            limiter.artificial_diffusion(*matrices)
        if capacity is not None:  # A node admits a share of its inflow: none if it is full.
            room = np.maximum(1 - capacity.fill(state), 0.0)
            enough = _ROOMY * graph.patch_maximum(room) + 1e-6
            admitted = graph.extend(np.minimum(room[: graph.owned] / enough, 1.0))
            limiter.hold_back(graph.edges, admitted, not capacity.even_diffusion, *matrices)
        return negative and self.edge_mass is None

    def _find_drift(self, state: Array, top: float) -> None:
        """Build T. Below a finite `top`, it is the drift per unit of free space."""
        graph, data, tau, own = self.graph, self._data, self.tau, self._terms.index
        cells = (graph.cells, graph.cell_edges, graph.cell_stiffness)
        fields, room = list(state), None
        if np.isfinite(top):
            # The sensitivity per unit of free space is 0 / 0 at the top, so stay just below it.
            fields[own] = np.minimum(state[own], top * (1 - 1e-5))
            room = top - fields[own]
        if self.flow is None:
            tau.view(np.uint8).fill(0)  # As bytes this is a memset, which is twice as fast.
        else:
            tau[:] = self.flow.tau
        for other, part in self._terms.drifts.items():
            if data.by_corner(part):
                slope = graph.slopes(state[other]) if data.slope_index in part.reads else 1
                chi = data.at_corners(part, fields, slope)
                chi = np.array(chi if room is None else chi / graph.at_corners(room), order="C")
                transport.add_corner_drift(*cells, state[other], chi, tau)
                continue
            chi = part(fields, data.values)
            chi = chi if room is None else chi / room
            if np.ndim(chi) == 0:
                transport.add_drift(*cells, state[other], float(chi), tau)
            else:
                self._unit_tau.fill(0.0)
                transport.add_drift(*cells, state[other], 1.0, self._unit_tau)
                transport.add_weighted_drift(
                    graph.edges, self._unit_tau, np.ascontiguousarray(chi), tau
                )
