"""The matrix of fields that depend on each other too strongly to be solved in turn."""

import numpy as np
from numpy.typing import NDArray

from ...fem.graph import NodeGraph
from ...fem.matrix import Pattern
from ...fem.nodal_data import NodalData
from ...linalg.iterative import IterativeSolver
from ...linalg.options import LinearOptions
from ...model.pointwise import Pointwise
from ...parallel import largest, on_any
from ...settings import StepFailure
from ..interface import Array, Linearisation
from .equation import Equation

# Past this, a slow term is below the round-off of a fast one in the matrix.
_STIFFEST = 1e14


class BlockMatrix(Linearisation):
    """Newton's method for the reactions and the mutual taxis, and Picard's for the rest.

    A node's reactions form a dense block. Each row is multiplied by the inverse of its block,
    since otherwise the fast terms would hide the slow ones from the Krylov solver.
    """

    def __init__(self, members: list[Equation], data: NodalData, options: LinearOptions) -> None:
        self.members, self._data, self._graph = members, data, data.graph
        self.indices = [equation.index for equation in members]
        self._follows = [
            (a, b, equation.terms.drifts[other])
            for a, equation in enumerate(members)
            for b, other in enumerate(self.indices)
            if other in equation.terms.drifts
        ]
        self._matrix = None
        if any(e.terms.moves or e.fluxes.edge_mass is not None for e in members):
            name = "_".join(equation.terms.name for equation in members)
            self._matrix = _ScaledSystem(name, data.graph, len(members), options)

    def reset(self) -> None:
        if self._matrix is not None:
            self._matrix.solver.reset()

    def _row_sums(self, by_edge: Array) -> Array:
        return np.bincount(self._graph.edges.ravel(), np.repeat(by_edge, 2), self._graph.size)

    def _mobility(self, state: Array, a: int, b: int, chi: Pointwise) -> Array:
        """chi a, at the nodes or by cell and corner."""
        graph, own = self._graph, state[self.indices[a]]
        if not self._data.by_corner(chi):
            return np.nan_to_num(self._data(chi, state) * own)
        by_cell = self._data.at_corners(chi, state, graph.slopes(state[self.indices[b]]))
        return np.nan_to_num(by_cell * graph.at_corners(own))

    def solve(self, state: Array, residuals: list[Array], corrections: Array, small: Array) -> None:
        graph, count = self._graph, len(self.members)
        transport = np.zeros((count, count, graph.pattern.entries + 1))
        for a, equation in enumerate(self.members):
            equation.check(state, residuals[a])
            equation.write_matrix(state, np.zeros(graph.size), transport[a, a])
        edge_mass = self.members[0].fluxes.edge_mass
        rates, inverses = self._blocks(state, transport, edge_mass is not None)
        change = (inverses @ np.column_stack(residuals)[:, :, None])[:, :, 0]
        if self._matrix is not None:
            sizes = np.concatenate([state[self.indices], change.T], axis=1)
            scales = largest(graph.comm, abs(sizes).max(axis=1, initial=1e-280))
            for a, equation in enumerate(self.members):  # A Dirichlet row reaches no other node.
                inverses[equation.boundary.owned, :, a] = 0.0
            self._matrix.fill(inverses, transport, rates, edge_mass, scales)
            change = self._matrix.solve(change / scales, self.members[0].step) * scales
        corrections[self.indices] = change.T

    def _taxis(self, state: Array, transport: Array) -> Array:
        """`transport`, and how the drift of each member varies with the one that it follows."""
        graph, pattern = self._graph, self._graph.pattern
        transport = transport.copy() if self._follows else transport
        for a, b, chi in self._follows:
            pull = -self.members[a].step * graph.weighted_stiffness(
                self._mobility(state, a, b, chi)
            )
            free = np.ones(graph.size)
            free[self.members[a].boundary.fixed] = 0.0
            transport[a, b, pattern.edge_slots] += pull[:, None] * free[graph.edges]
            transport[a, b, pattern.diagonal_slots] -= (free * self._row_sums(pull))[: graph.owned]
        return transport

    def _blocks(self, state: Array, transport: Array, consistent: bool) -> tuple[Array, Array]:
        """For each node, time_scale - step J, and the inverse of its whole diagonal block.

        The terms of `_taxis` are added to `transport`, unless they would spoil a block.
        """
        graph, owned, count = self._graph, self._graph.owned, len(self.members)
        rates, cautious = np.zeros((2, graph.size, count, count))
        masses, stiffness = np.repeat(graph.mass[:, None], count, axis=1), 0.0
        for a, equation in enumerate(self.members):
            for b, other in enumerate(self.indices):
                rates[:, a, b] = -equation.step * equation.reaction.slope(state, other)
            rates[:, a, a] += equation.time_scale
            damping = equation.step * equation.reaction.damping(state)[0]
            cautious[:, a, a] = equation.time_scale + damping
            if least := equation.coefficients.least_time_scale[equation.index]:
                stiffness = max(stiffness, np.max(damping, initial=0) / least)
            masses[equation.boundary.fixed, a] = 0.0
        share = 2 / (graph.cells.shape[1] + 1) if consistent else 1.0
        mass = share * masses[:owned, :, None]
        whole = self._taxis(state, transport)

        def blocks() -> Array:
            return mass * rates[:owned] + whole[:, :, graph.pattern.diagonal_slots].transpose(
                2, 0, 1
            )

        def unusable() -> NDArray[np.bool_]:
            found = blocks()
            return ~(np.linalg.slogdet(found).sign > 0) | ~np.isfinite(found).all(axis=(1, 2))

        if self._follows and on_any(graph.comm, unusable().any()):
            whole = transport
        transport[:] = whole
        # Where growth outruns the step, Newton heads for a wrong root. Such a node goes alone.
        alone = graph.extend(unusable().astype(float)) > 0
        rates[alone] = cautious[alone]
        singular, stiffness = largest(graph.comm, [alone.any() and unusable().any(), stiffness])
        if singular or stiffness > _STIFFEST:
            names = ", ".join(equation.terms.name for equation in self.members)
            raise StepFailure(f"the reactions between {names} are singular, or too fast")
        return rates, np.linalg.inv(blocks())


class _ScaledSystem:
    """A matrix with `count` unknowns at each node, and the identity as its diagonal blocks."""

    def __init__(self, name: str, graph: NodeGraph, count: int, options: LinearOptions) -> None:
        self._graph = graph
        a, b = np.indices((count, count), dtype=np.uint32)
        i, j = (count * nodes[:, None, None] for nodes in graph.edges.T)
        nodes = count * np.arange(graph.owned, dtype=np.uint32)[:, None]
        # The zeros within a node leave room for the fill of an incomplete factorisation.
        within = np.stack([nodes + a[a < b], nodes + b[a < b]], axis=-1).reshape(-1, 2)
        edges = np.concatenate([np.stack([i + a, j + b], axis=-1).reshape(-1, 2), within])
        ghosts = (count * graph.pattern.ghosts[:, None] + np.arange(count)).ravel()
        pattern = Pattern(graph.comm, edges, count * graph.owned, ghosts)
        self._slots = pattern.edge_slots[: len(edges) - len(within)].reshape(-1, count, count, 2)
        self.solver = IterativeSolver(name, graph, options, symmetric=False, blocks=pattern)
        self.solver.values[:] = 0.0
        self.solver.values[pattern.diagonal_slots] = 1.0

    def fill(
        self,
        inverses: Array,
        transport: Array,
        rates: Array,
        edge_mass: Array | None,
        scales: Array,
    ) -> None:
        graph = self._graph
        left = np.zeros_like(rates)
        left[: graph.owned] = inverses / scales[:, None]
        for end, slots in enumerate((self._slots[..., 0], self._slots[..., 1].swapaxes(1, 2))):
            rows = left[graph.edges[:, end]]
            blocks = rows @ transport[:, :, graph.pattern.edge_slots[:, end]].transpose(2, 0, 1)
            if edge_mass is not None:
                blocks += edge_mass[:, None, None] * rows @ rates[graph.edges[:, 1 - end]]
            self.solver.values[slots] = blocks * scales
        self.solver.values_changed()

    def solve(self, right_side: Array, step: float) -> Array:
        solution = np.zeros(right_side.size)
        (size,) = largest(self._graph.comm, [abs(right_side).max(initial=0.0)])
        if size > 1e-300:
            self.solver.solve(right_side.ravel(), solution, size, step)
        return solution.reshape(right_side.shape)
