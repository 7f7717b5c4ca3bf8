"""The fluxes along the edges for one field: diffusion, drift, and their correction."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...afc import assembly, limiter
from ...fem import transport
from ...fem.flow import Flow
from ...fem.graph import NodeGraph
from ...fem.nodal_data import Coefficients
from ...model.boundary import Exchange, Value
from ...model.terms import Terms
from ...parallel import on_any, total
from ...settings import Settings
from ..capacity import Crowd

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

    def update(
        self, u: Array, d: Array, top: float, signed: bool = False, walls: Any = None
    ) -> None:
        """`walls` are nodes for `admit_diffusive_inflow`, and the stiffness of the field."""
        settings, pattern = self._settings, self._graph.pattern
        if settings.scheme == "afc":
            floor = -np.inf if signed or settings.boundary_bounds == "mirror" else 0.0
            rows = (pattern.row_starts, pattern.neighbours, pattern.row_edges)
            q = (self._q, settings.limiter_nu is None)
            limiter.nodal_ratios(*rows, u, d, *q, self._mirrored, floor, top, self.ratios)
            if walls is not None and settings.boundary_bounds == "positive":
                limiter.admit_diffusive_inflow(walls[0], *rows, u, d, walls[1], self.ratios)
            # Both ranks that share an edge must reach the same factor, or mass leaks.
            self._graph.halo.update(self.ratios)


class Fluxes:
    """The matrices S, T and D of one field, on the edges."""

    def __init__(
        self,
        terms: Terms,
        graph: NodeGraph,
        coefficients: Coefficients,
        shared_limiter: Limiter,
        settings: Settings,
    ) -> None:
        self._terms, self._graph, self._coefficients = terms, graph, coefficients
        self._limiter, self._drifts = shared_limiter, terms.drifts
        self.edge_mass = graph.edge_mass() if settings.scheme == "galerkin" else None
        # Pages of zeros that nothing writes to cost no memory.
        self._tau, self._unit_tau = (np.zeros((len(graph.edges), 2)) for _ in range(2))
        self._d = np.zeros(len(graph.edges))
        self.stiffness = graph.stiffness
        self.flow = Flow(terms.velocity, graph) if terms.velocity else None
        self._version = -1
        self._is_absorbed = any(c and c.kind in (Value, Exchange) for c in terms.boundary.values())
        self._obtuse: tuple[Any, Array] | None = None
        self._varies = bool(self._drifts) or terms.diffusion[0].is_nonlinear
        self.only_diffusion = False  # Whether S is all there is, so that the fluxes are linear.

    @property
    def is_symmetric(self) -> bool:
        return self.only_diffusion

    def read(self) -> bool:
        """Take up new data, and say whether there was any.

        With no drift, D only mends the edges at which s_ij > 0.
        """
        terms, graph, coefficients = self._terms, self._graph, self._coefficients
        flows = self.flow is not None and self.flow.update()
        if self._version != (version := coefficients.version_of(terms.diffusion)):
            self._version = version
            if len(terms.diffusion) > 1:
                self.stiffness = graph.tensor_stiffness(coefficients.tensor(terms))
            elif not terms.diffusion[0].is_nonlinear:
                self._set_diffusion(coefficients.as_given(terms.diffusion[0]))
        elif not flows:
            return False
        if not self._varies:
            obtuse = on_any(graph.comm, (self.stiffness[graph.counted_edges] > 0).any())
            self.only_diffusion = not obtuse and self.edge_mass is None and self.flow is None
            self._d = np.zeros(len(self._d))
            if self.flow is not None:
                self._tau = self.flow.tau
            if obtuse or self.flow is not None:
                limiter.artificial_diffusion(self._tau, self.stiffness, self._d)
        return True

    def _set_diffusion(self, diffusion: Any) -> None:
        if np.ndim(diffusion) > 0:
            self.stiffness = self._graph.weighted_stiffness(diffusion)
        else:
            unit = self._graph.stiffness
            self.stiffness = unit if diffusion == 1 else diffusion * unit

    def slowest_rate(self) -> float:
        """About the rate at which diffusion levels the whole domain."""
        graph = self._graph
        sums = [s[graph.counted_edges].sum() for s in (self.stiffness, graph.stiffness)]
        own, unit = total(graph.comm, sums)
        return float(own / unit / graph.volume ** (2 / graph.space.mesh.topology.dim))

    def update(self, state: Array, top: float, crowd: Crowd | None) -> bool:
        """Build S, T and D for `state`. Returns whether the diffusion is negative somewhere."""
        if not self._varies:
            return False
        graph, terms, negative = self._graph, self._terms, False
        if crowd is not None:  # An earlier member has moved, and a later one not yet.
            crowd.project(state := state.copy())
        if terms.diffusion[0].is_nonlinear:
            diffusion = self._coefficients.as_given(terms.diffusion[0], state)
            round_off = 1e-12 * np.max(diffusion, initial=0)
            negative = self.edge_mass is None and np.min(diffusion, initial=0) < -round_off
            self._set_diffusion(diffusion)
        self._find_drift(state, top)
        matrices = (self._tau, self.stiffness, self._d)
        if np.isfinite(top):
            limiter.crowded_diffusion(graph.edges, state[terms.index], top, *matrices)
        else:
            limiter.artificial_diffusion(*matrices)
        if crowd is not None:
            admitted = crowd.admitted(state, graph)
            limiter.hold_back(graph.edges, admitted, not crowd.even_diffusion, *matrices)
        return negative

    def _find_drift(self, state: Array, top: float) -> None:
        """Build T. Below a finite `top`, it is the drift per unit of free space."""
        graph, coefficients, tau, own = (
            self._graph,
            self._coefficients,
            self._tau,
            self._terms.index,
        )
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
        for other, part in self._drifts.items():
            if coefficients.by_corner(part):
                slope = graph.slopes(state[other]) if coefficients.slope_index in part.reads else 1
                chi = coefficients.at_corners(part, fields, slope)
                chi = np.array(chi if room is None else chi / graph.at_corners(room), order="C")
                transport.add_corner_drift(*cells, state[other], chi, tau)
                continue
            chi = part(fields, coefficients.data)
            chi = chi if room is None else chi / room
            if np.ndim(chi) == 0:
                transport.add_drift(*cells, state[other], float(chi), tau)
            else:
                self._unit_tau.fill(0.0)
                transport.add_drift(*cells, state[other], 1.0, self._unit_tau)
                transport.add_weighted_drift(
                    graph.edges, self._unit_tau, np.ascontiguousarray(chi), tau
                )

    def add_to_residual(self, w: Array, step: float, top: float, residual: Array) -> None:
        """Add the fluxes of `w` to a residual that holds the lumped terms."""
        edges, stiffness = self._graph.edges, self.stiffness
        if self.edge_mass is not None:
            consistent = (self.edge_mass, residual / self._graph.mass)
            assembly.add_galerkin_fluxes(
                edges, w, step, self._tau, stiffness, *consistent, residual
            )
        elif self.only_diffusion:
            assembly.add_diffusion(edges, w, step, stiffness, residual)
        else:
            self._limiter.update(w, self._d, top, self._terms.signed, self._walls())
            matrices = (self._tau, self._d, stiffness)
            assembly.add_corrected_fluxes(edges, w, step, *matrices, self._limiter.ratios, residual)

    def _walls(self) -> tuple[Any, Array] | None:
        """If a wall absorbs the field: the boundary nodes with an obtuse edge, and S."""
        if not self._is_absorbed:
            return None
        if self._obtuse is None or self._obtuse[1] is not self.stiffness:
            ends = self._graph.edges[self.stiffness > 0]
            walls = np.flatnonzero(self._graph.on_boundary).astype(np.uint32)
            self._obtuse = np.intersect1d(walls, ends), self.stiffness
        return self._obtuse

    def write_matrix(
        self, w: Array, step: float, patankar: bool, diagonal: Array, values: Array
    ) -> None:
        """Write the CSR values for the last residual. `diagonal` holds the lumped terms."""
        graph, stiffness = self._graph, self.stiffness
        where = (graph.edges, graph.pattern.edge_slots)
        if self.edge_mass is not None:
            consistent = (self.edge_mass, diagonal / graph.mass)
            assembly.add_galerkin_matrix(
                *where, step, self._tau, stiffness, *consistent, values, diagonal
            )
        else:
            matrices = (self._tau, self._d, stiffness)
            limited = (self._limiter.ratios, patankar and not self.only_diffusion)
            assembly.add_flux_matrix(*where, w, step, *matrices, *limited, values, diagonal)
        assembly.store_diagonal(diagonal, graph.pattern.diagonal_slots, values)
