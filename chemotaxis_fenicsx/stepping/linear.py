"""The linear solves of one equation, through PETSc KSP."""

from contextlib import nullcontext
from typing import Any

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from ..errors import InputError
from ..fem.graph import NodeGraph
from .options import in_database, petsc_cause, user_options
from .settings import Settings, StepFailure

# Each solve is one correction in an outer iteration, so it need not be tight.
_RTOL = 1e-2
# On one rank and up to this many nodes, by dimension, a reused factorisation beats multigrid.
_FACTOR_LIMIT = {1: np.inf, 2: 50_000, 3: 3_000}
_REASONS = {code: name for name, code in vars(PETSc.KSP.ConvergedReason).items() if name.isupper()}


def _ladder(graph: NodeGraph, symmetric: bool) -> list[dict[str, Any]]:
    """Default solvers, from the cheapest to the most robust."""
    jacobi = {"ksp_type": "cg" if symmetric else "gmres", "pc_type": "jacobi", "ksp_max_it": 25}
    factor = {"ksp_type": "gmres", "pc_type": "lu", "ksp_max_it": 8}
    multigrid = {
        "ksp_type": "gmres",
        "pc_type": "gamg",
        "ksp_max_it": 20,
        "mg_levels_ksp_type": "richardson",
        "mg_levels_ksp_max_it": 1,
        "mg_levels_pc_type": "sor",
    }
    if graph.comm.size > 1 and not any(
        map(PETSc.Sys.hasExternalPackage, ("mumps", "superlu_dist"))
    ):
        factor["pc_type"] = "redundant"
    if graph.comm.size == 1 and graph.global_size <= _FACTOR_LIMIT[graph.space.mesh.topology.dim]:
        return [jacobi, factor]
    if graph.global_size <= 500_000:
        return [jacobi, multigrid, factor]
    return [jacobi, multigrid, {"ksp_type": "bcgs", "pc_type": "asm", "ksp_max_it": 1000}]


class LinearSolver:
    """A matrix with its values in `values`, and a KSP that suits the current step.

    Jacobi serves small steps, and gives the same iterates on any number of ranks. When it
    needs too many iterations, a factorisation or multigrid takes over, and is reused until it
    has grown stale. A `pc_type` from the user replaces this choice.
    """

    def __init__(self, name: str, graph: NodeGraph, settings: Settings, symmetric: bool) -> None:
        self.matrix, self.values = graph.pattern.create_matrix()
        self.iterations = 0
        self._name = name
        prefix, options = user_options(settings)
        self._prefix = f"{prefix}{name}_"
        own = {
            k.removeprefix(f"{name}_"): v for k, v in options.items() if k.startswith(f"{name}_")
        }
        self._options = options | own
        if self._options.get("ksp_type") == "preonly":
            self._options.setdefault("pc_type", "lu")
        self._automatic = "pc_type" not in self._options
        self._rungs = _ladder(graph, symmetric) if self._automatic else [{"ksp_type": "gmres"}]
        self._right_side, self._solution = self.matrix.createVecs()
        self._smoother = None
        if not any(key.startswith(("ksp_", "pc_")) for key in self._options):
            self._smoother = PETSc.KSP().create(graph.comm)
            self._smoother.setOperators(self.matrix)
            self._smoother.setType("preonly")
            self._smoother.getPC().setType("sor")
        self._step = 0.0  # The step size for which the current rung was chosen.
        self._extra_iterations = 0
        self._fresh_iterations: int | None = None
        try:
            self._use(0)
        except PETSc.Error as error:
            raise InputError(f"petsc_options: {petsc_cause(error)}") from error

    def _use(self, rung: int) -> None:
        self._rung, self._fresh_iterations = rung, None
        self._active = {"ksp_rtol": _RTOL, **self._rungs[rung], **self._options}
        if hasattr(self, "ksp"):
            self.ksp.destroy()  # type: ignore[has-type]
        self.ksp = PETSc.KSP().create(self.matrix.comm)
        self.ksp.setOptionsPrefix(self._prefix)
        self.ksp.setOperators(self.matrix)
        with in_database(self._prefix, self._active):
            self.ksp.setFromOptions()

    def solve(
        self, residual: NDArray[np.float64], size: float, step: float, settled: bool
    ) -> NDArray[np.float64]:
        """The solution for `residual / size`. The scaling keeps norms clear of underflow.

        A `settled` iterate is within the tolerance already, so one smoothing sweep will do.
        """
        np.multiply(residual, 1 / size, out=self._right_side.array_w)
        if self._rung > 0 and step < self._step / 4:
            self._use(0)
        if settled and self._rung == 0 and self._smoother is not None:
            self._smoother.solve(self._right_side, self._solution)
            self.iterations += 1
            return self._solution.array_r
        while not self._attempt():
            if self._rung > 0 and self._reused:
                self._fresh_iterations = None
            elif self._rung + 1 < len(self._rungs):
                self._use(self._rung + 1)
                self._step = step
            else:
                raise StepFailure(f"the linear solver for {self._name} stopped with {self._reason}")
        return self._solution.array_r

    def _attempt(self) -> bool:
        # A new preconditioner costs about as much as 20 iterations with the old one.
        self._reused = self._fresh_iterations is not None and self._extra_iterations < 20
        if self._rung > 0:
            self.ksp.getPC().setReusePreconditioner(self._reused)
        # Nested solvers read their options when they are set up, which is inside a solve.
        sets_up = not self._automatic or (self._rung > 0 and not self._reused)
        try:
            with in_database(self._prefix, self._active) if sets_up else nullcontext():
                self.ksp.solve(self._right_side, self._solution)
        except PETSc.Error as error:
            raise StepFailure(f"PETSc failed for {self._name}: {petsc_cause(error)}") from error
        iterations = self.ksp.getIterationNumber()
        self.iterations += iterations
        if self._reused and self._fresh_iterations is not None:
            self._extra_iterations += max(iterations - self._fresh_iterations, 0)
        else:
            self._fresh_iterations, self._extra_iterations = iterations, 0
        self._reason = _REASONS.get(self.ksp.getConvergedReason())
        return self.ksp.getConvergedReason() > 0
