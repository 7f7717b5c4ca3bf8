"""Solvers for a matrix that is summed from cells, and then used for many solves."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from ..errors import InputError
from ..fem.dofs import CellGraph
from ..fem.unknowns import load_kernels_on
from ..parallel import largest
from ..settings import StepFailure
from .frontal import FrontalSolver
from .options import LinearOptions, in_database, petsc_cause
from .vectors import magnitude

type Array = NDArray[np.float64]

# Up to this many unknowns, by dimension, a factorisation is the fastest way.
_FACTOR_LIMIT = {1: np.inf, 2: 1_500_000, 3: 20_000}
_SYMMETRIC_LIMIT = {1: np.inf, 2: 1_500_000, 3: 3_000}
_PETSC_FACTOR_LIMIT = {1: np.inf, 2: 300_000, 3: 8_000}
# Every rank factorises the system on all the seams, which pays only while they are few.
_MOST_RANKS = 16
_ITERATIVE = {"ksp_type": "gmres", "ksp_gmres_restart": 60, "ksp_max_it": 600, "ksp_rtol": 1e-2}
_SYMMETRIC = {"ksp_type": "cg", "ksp_norm_type": "natural", "sub_pc_type": "icc"}


class DirectSolvers:
    """Makes the solvers of one mesh. Those with the same unknowns share their order."""

    def __init__(self, graph: CellGraph, options: LinearOptions) -> None:
        self._graph, self._options = graph, options
        self._made: dict[tuple[Any, ...], Any] = {}

    def __call__(
        self, name: str, fixed: list[Any], pairs: list[tuple[int, int]], is_symmetric: bool = False
    ) -> Any:
        """One for fields whose unknowns alternate node by node, and are prescribed at `fixed`.

        Its `factorise` takes a matrix for each cell, ordered by field and then by node. Only the
        blocks `pairs` of those may differ from zero.
        """
        graph, options, block = self._graph, self._options, len(fixed)
        # The fronts of several fields are dense, however few of the fields are coupled.
        limit = (_SYMMETRIC_LIMIT if is_symmetric else _FACTOR_LIMIT)[graph.dimension]
        is_small = block**2 * graph.global_size <= limit and graph.comm.size <= _MOST_RANKS
        is_ours = not options.wants_petsc(name, is_small or is_symmetric)
        iterates = is_symmetric and not is_small
        key = (iterates, *graph.comm.allgather(tuple(nodes.tobytes() for nodes in fixed)))
        if is_ours and key in self._made:
            return self._made[key].twin(name, is_symmetric)
        numbers = block * np.arange(graph.size) + np.arange(block)[:, None]
        for row, nodes in zip(numbers, fixed, strict=True):
            row[nodes] = -1
        unknowns = np.hstack([row[graph.cells] for row in numbers])
        if not is_ours:
            fixed_rows = np.flatnonzero(numbers.T[: graph.owned].ravel() < 0)
            return PetscSolver(
                name, graph, block, unknowns, fixed_rows, pairs, options, is_symmetric
            )
        if iterates:
            # Imported only now, which spares small meshes its kernels.
            from .conjugate_gradients import ConjugateGradients

            load_kernels_on(graph.comm)
            self._made[key] = ConjugateGradients(graph, unknowns, options.iterations)
        else:
            centres = graph.corners.mean(axis=1)
            self._made[key] = FrontalSolver(graph, block, unknowns, centres, options.iterations)
        return self._made[key].twin(name, is_symmetric)


class PetscSolver:
    """For large systems, and whenever the user asks for it."""

    def __init__(
        self,
        name: str,
        graph: CellGraph,
        block: int,
        unknowns: Any,
        fixed: Any,
        pairs: list[tuple[int, int]],
        options: LinearOptions,
        is_symmetric: bool,
    ) -> None:
        coupled = np.zeros((block, block), dtype=bool)
        coupled[*np.transpose(pairs)] = True
        self._used = np.kron(coupled, np.ones((graph.cells.shape[1],) * 2, dtype=bool)).ravel()
        # PETSc drops the entries with a negative number.
        numbers = block * graph.numbers[unknowns // block] + unknowns % block
        numbers = np.where(unknowns < 0, -1, numbers)
        rows, columns = (
            np.append(numbers[:, places], block * graph.nodes.first + fixed)
            for places in np.divmod(np.flatnonzero(self._used), numbers.shape[1])
        )
        self._comm, self._ones = graph.comm, np.ones(len(fixed))
        self._name, self._user, self._keys = name, options, options.keys_for(name)
        self._prefix, comm = f"{options.prefix}{name}_", graph.comm
        size = (block * graph.owned, block * graph.global_size)
        self.matrix = PETSc.Mat().create(comm)
        self.matrix.setSizes((size, size))
        self.matrix.setType("aij")
        self.matrix.setPreallocationCOO(rows.astype(PETSc.IntType), columns.astype(PETSc.IntType))
        self._right_side, self._solution = self.matrix.createVecs()
        direct = {"ksp_type": "preonly", "pc_type": "lu"}
        if comm.size > 1 and not any(map(PETSc.Sys.hasExternalPackage, ("mumps", "superlu_dist"))):
            direct["pc_type"] = "redundant"
        iterative = _ITERATIVE | {"pc_type": "ilu" if comm.size == 1 else "asm"}
        if is_symmetric:
            iterative = (
                _ITERATIVE | _SYMMETRIC | {"pc_type": "icc" if comm.size == 1 else "bjacobi"}
            )
        given = {option: options.values[key] for option, key in self._keys.items()}
        self._choices: list[dict[str, Any]] = [direct]
        if "pc_type" in given:
            self._choices = [_ITERATIVE]
        elif (
            size[1] > _PETSC_FACTOR_LIMIT[graph.space.mesh.topology.dim]
            and given.get("ksp_type") != "preonly"
        ):
            self._choices = [iterative, direct] if size[1] <= 500_000 else [iterative]
        self._choices = [choice | given for choice in self._choices]
        self.ksp, self._is_new = self._make(), True

    def _make(self) -> PETSc.KSP:
        ksp = PETSc.KSP().create(self.matrix.comm)
        ksp.setOptionsPrefix(self._prefix)
        ksp.setOperators(self.matrix)
        try:
            self._with_options(ksp.setFromOptions)
        except PETSc.Error as error:
            raise InputError(f"petsc_options: {petsc_cause(error)}") from error
        return ksp

    def _with_options(self, task: Any) -> None:
        with in_database(self._prefix, self._choices[0]) as read:
            task()
        self._user.read.update(self._keys[option] for option in read & self._keys.keys())

    def factorise(self, values: Array) -> None:
        used = values.reshape(-1, len(self._used))[:, self._used]
        self.matrix.setValuesCOO(np.append(used, self._ones))
        self._is_new = True

    def solve(self, right_side: Array, guess: Array | None = None) -> Array:
        """An iterative solve is for the change of a `guess`, so its tolerance is one on that."""
        if guess is not None:
            self._solution.array_w[:] = guess
            self.matrix.mult(self._solution, self._right_side)
            return guess + self.solve(right_side - self._right_side.array_r)
        (size,) = largest(self._comm, [magnitude(right_side)])
        if not 1e-300 < size < np.inf:
            return right_side
        self._right_side.array_w[:] = right_side / size  # PETSc's norms stay clear of underflow.
        while True:
            try:
                if self._is_new:  # Nested solvers read their options inside the first solve.
                    self._with_options(lambda: self.ksp.solve(self._right_side, self._solution))
                else:
                    self.ksp.solve(self._right_side, self._solution)
            except PETSc.Error as error:
                raise StepFailure(f"PETSc failed for {self._name}: {petsc_cause(error)}") from error
            self._user.iterations["petsc"] += self.ksp.getIterationNumber()
            self._is_new = self.ksp.getConvergedReason() <= 0
            if not self._is_new:
                return size * self._solution.array_r
            if len(self._choices) == 1:
                raise StepFailure(f"the linear solver for {self._name} did not converge")
            del self._choices[0]
            self.ksp = self._make()
