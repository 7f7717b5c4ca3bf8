"""Looks for the ways in which a run may go on, and yet not mean what its user expects."""

import numpy as np
from numpy.typing import NDArray

from ...fem.resolution import sampled_integral
from ...model.pointwise import constants_of, explicit, varies_in_space
from ...parallel import on_any, total
from .equation import Equation
from .system import System

# A mesh is too obtuse if this share of it has this much artificial diffusion over the true one.
_MOST_SMEARED, _EXCESS = 0.2, 3.0
_MOST_SOURCE_ERROR = 0.03


class Cautions:
    def __init__(self, system: System) -> None:
        self._system, self._graph, self._notices = system, system.graph, system.notices
        self._is_first = True

    def at_start(self, state: NDArray[np.float64]) -> None:
        self._check_mesh()
        for crowd in self._system.crowds:
            self._system.can_keep(crowd, state)
        for equation in self._system.equations:
            self._check_drain(equation, state)
            self._check_boundary(equation)

    def after_step(self, state: NDArray[np.float64]) -> None:
        if self._notices.look("options") == 1:
            for message in self._system.options.notices(self._graph.comm):
                self._notices.add(message, message)
        if self._is_first:
            self._check_mesh()
        for equation in self._system.equations:
            if equation.floor < 0:
                self._check_drain(equation, state)
                self._check_boundary(equation)
            if equation.source is not None:
                self._check_source(equation)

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
        if graph.obtuse_share and graph.smeared_share(graph.stiffness, _EXCESS) > _MOST_SMEARED:
            self._notices.add(
                "mesh",
                "The cells of this mesh are too obtuse to trust: keeping the sign takes far more "
                "artificial diffusion than there is true diffusion, which can flatten the "
                "solution. Mesh the domain with cells that have no angle near 180 degrees, or "
                'compare with scheme="galerkin", which adds none but can go negative.',
            )
        for equation in (e for e in self._system.equations if len(e.terms.diffusion) > 1):
            excess = 0 if scheme == "low" else _EXCESS
            if (
                graph.smeared_share(equation.fluxes.stiffness, excess)
                > bool(excess) * _MOST_SMEARED
            ):
                self._notices.add(
                    "mesh",
                    f"{equation.terms.diffusion[0].name} is strongest across the edges of the "
                    "mesh, so keeping the sign can smear the field. Align the edges with the "
                    'fibres, or compare with scheme="galerkin", which can go negative.',
                )

    def _check_drain(self, equation: Equation, state: NDArray[np.float64]) -> None:
        terms, topic = equation.terms, f"drain of {equation.name}"
        if terms.signed or terms.reaction.is_zero or topic in self._notices:
            return
        # A field that is negative already is not the fault of this reaction.
        usual = [
            row if other.terms.signed else np.maximum(row, 0.0)
            for other, row in zip(self._system.equations, state, strict=True)
        ]
        if on_any(self._graph.comm, np.any(equation.reaction.when_empty(usual) < 0)):
            self._notices.add(
                topic,
                f'{terms.reaction.name} is negative where "{terms.name}" is zero, so it can '
                f'drive "{terms.name}" below zero. If that is meant, state it as a Field with '
                f'signed set to true. If not, make the loss vanish with "{terms.name}".',
            )

    def _check_boundary(self, equation: Equation) -> None:
        if equation.openings and equation.openings.lowest < 0 and not equation.terms.signed:
            self._notices.add(
                f"boundary of {equation.name}",
                f'The boundary draws "{equation.name}" to {equation.openings.lowest:.3g}, which '
                "is negative. If that is meant, set signed to true.",
            )

    def _check_source(self, equation: Equation) -> None:
        """At the first, second, fourth, ... step at which a source acts."""
        source, topic = equation.terms.source, f"source of {equation.name}"
        seen = self._notices.look(topic)
        if equation.load is None or seen.bit_count() > 1 or topic in self._notices:
            return
        if equation.terms.is_manufactured or not varies_in_space(source.expression):
            return
        if seen > 1 and not constants_of(source.expression):
            return
        if (function := explicit(source.expression)) is None:
            return
        (found,) = total(self._graph.comm, [equation.load.sum()])
        sampled, size = sampled_integral(function, self._graph)
        if abs(found - sampled) > _MOST_SOURCE_ERROR * size:
            self._notices.add(
                topic,
                f"{source.name} has features that are narrower than the cells: on this mesh it "
                f"adds {found:.3g} in unit time, but finer sampling gives {sampled:.3g}. Refine "
                "the mesh there, or spread the source over a few cells.",
            )
