"""Reads the entries of a user's PETSc matrix along the edges of a mesh."""

from typing import Any

import numpy as np
from petsc4py import PETSc

from ..compiled import FloatRows, Floats
from ..errors import InputError
from ..fem.graph import NodeGraph
from ..parallel import collectively


class EdgeEntries:
    """A rank owns rows, so it has a_ij from the matrix and a_ji from the transpose."""

    def __init__(self, graph: NodeGraph) -> None:
        self._graph, pattern = graph, graph.pattern
        numbers = np.concatenate([graph.nodes.first + np.arange(graph.owned), pattern.ghosts])
        rows = np.repeat(np.arange(graph.owned), np.diff(pattern.row_starts))
        keys = rows * graph.global_size + numbers[pattern.neighbours]
        order = keys.argsort()
        self._keys, self._edges = np.append(keys[order], -1), pattern.row_edges[order]
        self._ends = (graph.edges[self._edges, 0] != rows[order]).astype(np.intp)

    def __call__(self, matrix: Any, name: str) -> tuple[FloatRows, Floats]:
        """(a_ij, a_ji) for each edge at an owned node, and the sum of each owned column."""
        graph = self._graph
        with collectively(graph.comm):
            if not isinstance(matrix, PETSc.Mat):
                raise InputError(
                    f"{name} is a {type(matrix).__name__}. It must be a PETSc Mat, as from "
                    "dolfinx.fem.petsc.assemble_matrix."
                )
            if not (matrix.handle and matrix.assembled):
                raise InputError(f"{name} is not assembled. Call its assemble() first.")
            if matrix.getSizes() != ((graph.owned, graph.global_size),) * 2:
                rows, columns = matrix.getSize()
                raise InputError(
                    f"{name} is of another space: it is {rows} by {columns}, and V has "
                    f"{graph.global_size} nodes, with {graph.owned} on this rank."
                )
        transpose = matrix.transpose(PETSc.Mat())
        by_row, by_column = matrix.getValuesCSR(), transpose.getValuesCSR()
        transpose.destroy()
        # On cells of size 1, a lumped mass matrix has such rows too.
        not_lumped = abs(graph.mass[: graph.owned] - 1) > 1e-9
        entries = np.zeros((len(graph.edges), 2))
        with collectively(graph.comm):
            for flipped, (starts, columns, values) in enumerate((by_row, by_column)):
                rows = np.repeat(np.arange(graph.owned), np.diff(starts))
                keys = rows * graph.global_size + columns
                at = self._keys[:-1].searchsorted(keys)
                found, on_diagonal = self._keys[at] == keys, columns == rows + graph.nodes.first
                if not np.isfinite(values).all():
                    raise InputError(f"{name} has an entry that is not finite.")
                if values[~found & ~on_diagonal].any():
                    raise InputError(
                        f"{name} is of another space, or has terms on interior facets: it joins "
                        "nodes of V that share no cell."
                    )
                sizes = np.bincount(rows, abs(values), graph.owned)
                diagonal = np.bincount(rows, values * on_diagonal, graph.owned)
                if not flipped and ((sizes == 1) & (diagonal == 1) & not_lumped).any():
                    raise InputError(
                        f"{name} has rows of the identity, as Dirichlet conditions leave them. "
                        "Assemble it without bcs, and put a Robin term in a form instead."
                    )
                entries[self._edges[at[found]], self._ends[at[found]] ^ flipped] = values[found]
        sums = np.bincount(rows, values, graph.owned)
        # A conservative form leaves round-off, which would leak mass.
        return entries, np.where(abs(sums) > 1e-14 * sizes, sums, 0.0)
