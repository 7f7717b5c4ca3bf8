"""A step solved by PETSc SNES."""

import weakref

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from ..errors import InputError
from ..linalg.options import in_database, petsc_cause
from ..settings import StepFailure
from .iteration import Iteration
from .mass_balance import Balance
from .picard import Picard

_REASONS = {code: name for name, code in vars(PETSc.SNES.ConvergedReason).items() if name.isupper()}


class Snes:
    """Solves x - G(x) = 0 for the fixed-point map G, with each field scaled to size one.

    This is the residual of the scheme, preconditioned by its M-matrix. Newton-type methods
    run matrix-free. Their iterates can be negative, so Picard takes the last iteration.
    """

    def __init__(self, iteration: Iteration) -> None:
        self._iteration, self._picard = iteration, Picard(iteration)
        graph, settings = iteration.graph, iteration.settings
        self._unknowns = PETSc.Vec().createMPI((iteration.correction.size, None), comm=graph.comm)
        self._residual = self._unknowns.duplicate()
        self._prefix = iteration.discretisation.options.prefix
        options = iteration.discretisation.options.values
        self._options = {
            "snes_type": "anderson" if settings.anderson_depth else "nrichardson",
            "snes_anderson_m": max(settings.anderson_depth, 1),
            "snes_linesearch_type": "basic",
            "snes_atol": 0.1 * settings.tol * np.sqrt(graph.global_size),
            "snes_rtol": 0,
            "snes_stol": 0,
            "snes_max_it": settings.max_iterations,
            "snes_divergence_tolerance": 1e12,
            "newton_ksp_rtol": 1e-3,
            "newton_ksp_max_it": 60,
            "snes_max_linear_solve_fail": settings.max_iterations,
        } | options
        self.snes = PETSc.SNES().create(graph.comm)
        self.snes.setOptionsPrefix(self._prefix)
        self.snes.getKSP().setOptionsPrefix(f"{self._prefix}newton_")
        if str(self._options["snes_type"]).startswith("newton"):
            self._options["snes_mf"] = None
        try:
            with in_database(self._prefix, self._options) as read:
                self.snes.setFromOptions()
            iteration.discretisation.options.read |= read
        except PETSc.Error as error:
            raise InputError(f"petsc_options: {petsc_cause(error)}") from error

    def solve(self, state: NDArray[np.float64]) -> Balance:
        """Turn the guess `state` into the solution of the posed step."""
        iteration, owned = self._iteration, self._iteration.graph.owned
        if iteration.is_unaccelerated:
            return self._picard.solve(state)
        iteration.project(state)
        for _ in state:  # An empty field has a scale only once those that feed it have.
            iteration.apply(state)
            if iteration.scales.min() > 1e-200:
                break
        scales = iteration.scales[:, None].copy()
        failures: list[BaseException] = []

        def load(unknowns: PETSc.Vec) -> None:
            state[:, :owned] = unknowns.array_r.reshape(len(state), owned) * scales
            for row in state:
                iteration.graph.halo.update(row)
            iteration.project(state)

        def residual(_: PETSc.SNES, unknowns: PETSc.Vec, result: PETSc.Vec) -> None:
            # An exception that crossed PETSc would leave its vectors locked. NaN ends the solve.
            try:
                if not failures:
                    load(unknowns)
                    iteration.apply(state)
            except BaseException as failure:
                failures.append(failure)
            if failures:
                state.fill(np.nan)
            result.array_w[:] = unknowns.array_r - (state[:, :owned] / scales).ravel()

        self._unknowns.array_w[:] = (state[:, :owned] / scales).ravel()
        # PETSc may keep its callback for good, which must not keep the whole simulation.
        self.snes.setFunction(weakref.proxy(residual), self._residual)
        try:
            with in_database(self._prefix, self._options) as read:
                self.snes.solve(None, self._unknowns)
            iteration.discretisation.options.read |= read
        except PETSc.Error as error:
            failures.append(StepFailure(f"SNES failed: {petsc_cause(error)}"))
        if failures:
            raise failures[0]
        if (reason := self.snes.getConvergedReason()) <= 0:
            raise StepFailure(f"SNES stopped with {_REASONS.get(reason)}")
        load(self._unknowns)
        return self._picard.solve(state)
