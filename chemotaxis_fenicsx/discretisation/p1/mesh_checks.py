"""Looks for the ways in which a run may go on, and yet not mean what its user expects."""

import numpy as np
from numpy.typing import NDArray

from ...nonlinear.checks import check_boundary, check_drain, check_options
from ...nonlinear.iteration import System
from .equation import Equation

# A mesh is too obtuse if this share of it has this much artificial diffusion over the true one.
_MOST_SMEARED, _EXCESS = 0.2, 3.0


class Cautions:
    def __init__(self, system: System) -> None:
        self._system, self._graph, self._notices = system, system.graph, system.notices
        self._is_first = True

    def at_start(self, state: NDArray[np.float64]) -> None:
        self._check_mesh()
        for crowd in self._system.crowds:
            self._system.can_keep(crowd, state)
        for equation in self._system.equations:
            self._check_signs(equation, state)

    def after_step(self, state: NDArray[np.float64]) -> None:
        check_options(self._notices, self._system.options, self._graph.comm)
        if self._is_first:
            self._check_mesh()
        for equation in self._system.equations:
            if equation.floor < 0:
                self._check_signs(equation, state)

    def _check_mesh(self) -> None:
        graph, scheme, self._is_first = self._graph, self._system.settings.scheme, False
        if scheme == "low" and graph.obtuse_share > 0:
            self._notices.add(
                "mesh",
                f"This mesh is not acute: {graph.obtuse_share:.1%} of its edges need extra "
                'diffusion. There scheme="low" is not consistent, so it does not converge as the '
                'mesh is refined. Use scheme="afc".',
            )
        if scheme == "galerkin":
            return
        if (
            graph.obtuse_share
            and graph.smeared_share(graph.stiffness, _EXCESS, by_axis=False) > _MOST_SMEARED
        ):
            self._notices.add(
                "mesh",
                "The cells of this mesh are too obtuse to trust: keeping the sign takes far more "
                "artificial diffusion than there is true diffusion, which can flatten the "
                'solution. Use scheme="positive_galerkin", which keeps the sign and adds none, or '
                "mesh the domain with cells that have no angle near 180 degrees.",
            )
        for equation in (e for e in self._system.equations if len(e.terms.diffusion) > 1):
            excess = 0 if scheme == "low" else _EXCESS
            if (
                graph.smeared_share(equation.fluxes.stiffness, excess, by_axis=True)
                > bool(excess) * _MOST_SMEARED
            ):
                self._notices.add(
                    "mesh",
                    f"{equation.terms.diffusion[0].name} is strongest across the edges of the "
                    "mesh, so keeping the sign can smear the field. Align the edges with the "
                    'fibres, or use scheme="positive_galerkin", which does not smear it.',
                )

    def _check_signs(self, equation: Equation, state: NDArray[np.float64]) -> None:
        system, terms = self._system, equation.terms
        check_drain(
            self._notices, system.model, terms, state, system.coefficients, self._graph.comm
        )
        if equation.openings:
            check_boundary(self._notices, terms, equation.openings.lowest)
