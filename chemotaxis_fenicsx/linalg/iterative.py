"""The linear solves of one equation, by compiled loops or through PETSc KSP."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from ..errors import InputError
from ..fem.graph import NodeGraph
from ..fem.matrix import Pattern
from ..parallel import collectively
from ..settings import StepFailure
from .options import LinearOptions, in_database, petsc_cause
from .orthomin import Orthomin
from .smoother import SeamSmoother
from .triangular import gauss_seidel

# Each solve is one correction in an outer iteration, so it need not be tight.
_RTOL = 1e-2
_INEXACT_RTOL = 5e-2
# Past this many iterations of Orthomin, a costlier preconditioner pays.
_MOST_ITERATIONS = 40
# It takes memory too. So a matrix that varies with the step gets this many times nodes^(1/4),
# which is how the iterations grow in 2D for the longest steps.
_PATIENCE = 6
# On one rank and up to this many nodes, by dimension, a reused factorisation beats multigrid.
_FACTOR_LIMIT = {1: np.inf, 2: 50_000, 3: 3_000}
# On fewer nodes, smoothing saves no time, and its uneven error would seed patterns.
_LEAST_TO_SMOOTH = 1000
_REASONS = {code: name for name, code in vars(PETSc.KSP.ConvergedReason).items() if name.isupper()}


def _escalation(graph: NodeGraph, symmetric: bool, block: int) -> list[dict[str, Any]]:
    """Default solvers, from the cheapest to the most robust."""
    dimension, serial = graph.space.mesh.topology.dim, graph.comm.size == 1
    jacobi = {"ksp_type": "cg" if symmetric else "gmres", "pc_type": "jacobi", "ksp_max_it": 12}
    # FGMRES applies the preconditioner once less than GMRES, which counts in short solves.
    incomplete = {"ksp_type": "fgmres", "ksp_max_it": 25 if dimension < 3 else 50}
    fill = 5 if dimension == 2 else 0
    if serial:
        incomplete |= {"pc_type": "ilu", "pc_factor_levels": fill}
    else:
        incomplete |= {"pc_type": "asm", "pc_asm_overlap": fill + 1, "sub_pc_factor_levels": fill}
    multigrid = {
        "ksp_type": "fgmres",
        "pc_type": "gamg",
        "ksp_max_it": 30,
        "mg_levels_ksp_type": "richardson",
        "mg_levels_ksp_max_it": 1,
        "mg_levels_pc_type": "sor",
    }
    factor = {"ksp_type": "gmres", "pc_type": "lu", "ksp_max_it": 8}
    if not (serial or any(map(PETSc.Sys.hasExternalPackage, ("mumps", "superlu_dist")))):
        factor["pc_type"] = "redundant"
    if serial and block * graph.global_size <= _FACTOR_LIMIT[dimension]:
        return [jacobi, incomplete, factor]
    last = {"ksp_type": "bcgs", "pc_type": "asm", "ksp_max_it": 1000}
    last = factor if block * graph.global_size <= 500_000 else last
    return [jacobi, incomplete, multigrid, last] if block == 1 else [jacobi, incomplete, last]


class IterativeSolver:
    """A matrix with its values in `values`, and a KSP that suits the current step.

    `Orthomin` comes first. On a small mesh, for blocks, or under the user's options, Jacobi
    does, which gives the same iterates on any number of ranks. When either needs too many
    iterations, ILU takes over, and then multigrid or a full factorisation. Each is reused until
    it has grown stale. A `pc_type` from the user replaces this choice.
    """

    def __init__(
        self,
        name: str,
        graph: NodeGraph,
        options: LinearOptions,
        symmetric: bool,
        elliptic: bool = False,
        blocks: Pattern | None = None,
    ) -> None:
        """`blocks` is the pattern of a matrix with several unknowns at each node."""
        pattern = blocks or graph.pattern
        self.matrix, self.values = pattern.create_matrix()
        self._name, self._graph = name, graph
        self._prefix = f"{options.prefix}{name}_"
        self._user, self._keys = options, options.keys_for(name)
        self._options = {option: options.values[key] for option, key in self._keys.items()}
        block = self.matrix.getSize()[0] // graph.global_size
        suits = graph.global_size >= _LEAST_TO_SMOOTH
        self._orthomin: Orthomin | None = None
        if block == 1 and not options.wants_petsc(name, suits, harmless="ksp_rtol"):
            self._orthomin = Orthomin(graph, self.values)
        if self._options.get("ksp_type") == "preonly":
            self._options.setdefault("pc_type", "lu")
        self._automatic = "pc_type" not in self._options
        self._choices = (
            _escalation(graph, symmetric, block) if self._automatic else [{"ksp_type": "gmres"}]
        )
        self._right_side, self._solution = self.matrix.createVecs()
        self._smoother: SeamSmoother | None = None
        self._most = max(_MOST_ITERATIONS, 0 if elliptic else _PATIENCE * graph.global_size**0.25)
        self._is_assembled = False
        self._step = 0.0  # The step size for which the current choice was chosen.
        self._extra_iterations = 0
        self._fresh_iterations: int | None = None
        if self._options:
            self._try_options(pattern)
        self._use(0)

    def reset(self) -> None:
        if self._choice > 0:
            self._use(0)

    def _try_options(self, pattern: Pattern) -> None:
        """Solve with a stand-in matrix, since PETSc reads and rejects many options only then."""
        self.values[:] = -0.01
        self.values[pattern.diagonal_slots] = 10.0
        self.matrix.assemble()
        self._right_side.set(1.0)
        for choice in range(len(self._choices)):
            with collectively(self._graph.comm):  # PETSc finds these errors on all ranks.
                try:
                    self._use(choice)
                    with self._options_in_place():
                        self.ksp.solve(self._right_side, self._solution)
                except PETSc.Error as error:
                    raise InputError(f"petsc_options: {petsc_cause(error)}") from error
            unread = self._user.unread(self._graph.comm)
            if not any("pc_" in key and key in self._keys.values() for key in unread):
                break

    @contextmanager
    def _options_in_place(self) -> Iterator[None]:
        with in_database(self._prefix, self._active) as read:
            yield
        self._user.read.update(self._keys[option] for option in read & self._keys.keys())

    def _use(self, choice: int) -> None:
        self._choice, self._fresh_iterations = choice, None
        self._active = {"ksp_rtol": _RTOL, **self._choices[choice], **self._options}
        if hasattr(self, "ksp"):
            self.ksp.destroy()  # type: ignore[has-type]
        self.ksp = PETSc.KSP().create(self.matrix.comm)
        self.ksp.setOptionsPrefix(self._prefix)
        self.ksp.setOperators(self.matrix)
        with self._options_in_place():
            self.ksp.setFromOptions()

    def values_changed(self) -> None:
        """To be called after writing to `values`."""
        self._is_assembled = False
        if self._orthomin is not None:
            self._orthomin.is_current = False

    def _assemble(self) -> None:
        if not self._is_assembled:
            self.matrix.assemble()
            self._is_assembled = True

    @property
    def can_smooth(self) -> bool:
        return self._choice == 0 and self._orthomin is not None

    def smooth(self, residual: NDArray[np.float64], solution: NDArray[np.float64]) -> None:
        """A rough solution, for an iterate that is within the tolerance already."""
        gauss_seidel(*self._graph.pattern.own_block, self.values, residual, solution)
        if self._graph.comm.size > 1:
            self._assemble()
            if self._smoother is None:
                self._smoother = SeamSmoother(self.matrix, self._graph, f"{self._prefix}seam_")
            with self._vectors_on(residual, solution):
                self._smoother.mend(self._right_side, self._solution)
        self._user.iterations["builtin"] += 1

    def solve(
        self,
        residual: NDArray[np.float64],
        solution: NDArray[np.float64],
        size: float,
        step: float,
        is_inexact: bool = False,
    ) -> None:
        """Solve for a residual of about the given size, which this overwrites.

        `is_inexact` says that the outer iteration needs only a digit or two.
        """
        if self._choice > 0 and step < self._step / 4:
            self._use(0)
        residual *= 1 / size  # This keeps PETSc's norms clear of underflow.
        if not self._solves_quickly(residual, solution, step, is_inexact):
            self._assemble()
            with self._vectors_on(residual, solution):
                self._escalate(step)
        solution *= size

    def _solves_quickly(
        self,
        residual: NDArray[np.float64],
        solution: NDArray[np.float64],
        step: float,
        is_inexact: bool,
    ) -> bool:
        if self._orthomin is None or self._choice > 0:
            return False
        rough = is_inexact and "ksp_rtol" not in self._options
        rtol = _INEXACT_RTOL if rough else self.ksp.getTolerances()[0]
        iterations, solved = self._orthomin.solve(residual, solution, rtol, int(self._most))
        self._user.iterations["builtin"] += iterations
        if not solved:
            self._use(1)
            self._step = step
        return solved

    @contextmanager
    def _vectors_on(self, *arrays: NDArray[np.float64]) -> Iterator[None]:
        self._right_side.placeArray(arrays[0])
        self._solution.placeArray(arrays[1])
        try:
            yield
        finally:
            self._right_side.resetArray()
            self._solution.resetArray()

    def _escalate(self, step: float) -> None:
        while not self._attempt():
            if self._choice > 0 and self._reused:
                self._fresh_iterations = None
            elif self._choice + 1 < len(self._choices):
                self._use(self._choice + 1)
                self._step = step
            else:
                raise StepFailure(f"the linear solver for {self._name} stopped with {self._reason}")

    def _attempt(self) -> bool:
        # A new preconditioner costs about as much as 20 iterations with the old one.
        self._reused = self._fresh_iterations is not None and self._extra_iterations < 20
        if self._choice > 0:
            self.ksp.getPC().setReusePreconditioner(self._reused)
        # Nested solvers read their options when they are set up, which is inside a solve.
        sets_up = not self._automatic or (self._choice > 0 and not self._reused)
        try:
            with self._options_in_place() if sets_up else nullcontext():
                self.ksp.solve(self._right_side, self._solution)
        except PETSc.Error as error:
            raise StepFailure(f"PETSc failed for {self._name}: {petsc_cause(error)}") from error
        iterations = self.ksp.getIterationNumber()
        self._user.iterations["petsc"] += iterations
        if self._reused and self._fresh_iterations is not None:
            self._extra_iterations += max(iterations - self._fresh_iterations, 0)
        else:
            self._fresh_iterations, self._extra_iterations = iterations, 0
        self._reason = _REASONS.get(self.ksp.getConvergedReason())
        return self.ksp.getConvergedReason() > 0
