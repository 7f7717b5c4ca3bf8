"""`afc`, `low` and `galerkin`, as the time loop sees them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...errors import SolverError
from ...fem.graph import NodeGraph
from ...meshes.parts import Parts
from ...model.pointwise import Pointwise
from ...model.terms import Equations
from ...nonlinear.iteration import Partial, System
from ...nonlinear.picard import Picard
from ...nonlinear.snes import Snes
from ...notices import Notices
from ...parallel import at_nearest, largest
from ...settings import Settings, StepFailure
from ..interface import Array, Balance, Past, Step
from .bounds import bdf2_start
from .diagnostics import diagnose
from .mesh_checks import Cautions


class EdgeScheme:
    """A `Scheme` of linear elements, whose fluxes run along the edges."""

    def __init__(
        self, model: Equations, graph: NodeGraph, parts: Parts, settings: Settings, notices: Notices
    ) -> None:
        self.model, self.graph, self.settings, self.notices = model, graph, settings, notices
        self.system = system = System(model, graph, parts, settings, notices)
        self.solver = Snes(system) if settings.solver == "snes" else Picard(system)
        self.flux_names = system.flux_names
        self.fixed = [equation.fixed for equation in system.equations]
        self._cautions = Cautions(system)

    @property
    def conserved(self) -> list[bool]:
        return self.system.conserved

    @property
    def has_inertia(self) -> list[bool]:
        return [equation.has_inertia for equation in self.system.equations]

    @property
    def scales(self) -> Array:
        return self.system.scales

    @property
    def noise(self) -> Array:
        return 10 * min(self.system.tol, self.settings.tol) * self.system.scales

    @property
    def work(self) -> tuple[int, int]:
        return self.system.sweeps, self.system.linear_iterations

    def refresh(self) -> None:
        self.system.refresh()

    def prepare(self, state: Array, time: float) -> tuple[Array, float]:
        self.system.prepare(state)
        self._equilibrate(state, time)
        self._cautions.at_start(state)
        return self.system.fluxes_at_rest(state), 0.0

    def _equilibrate(self, state: Array, time: float) -> None:
        """Solve for the elliptic fields in place, with the other fields held fixed."""
        system, none = self.system, np.zeros(len(state))
        elliptic = [terms for terms in self.model.terms if terms.time_scale.is_zero]
        if not elliptic:
            return
        try:
            system.begin(Step(state.copy(), state, 1.0, time, none, none, self.settings.tol))
            with np.errstate(all="ignore"):
                Picard(Partial(system, [terms.index for terms in elliptic])).solve(state)
        except StepFailure as failure:
            names = ", ".join(terms.name for terms in elliptic)
            raise SolverError(f"The initial {names} could not be found: {failure}.") from None

    def extrapolate(self, past: Past, trends: Sequence[float]) -> tuple[Array, Array] | None:
        return bdf2_start(past, trends[0], self.system)

    def solve(self, step: Step, state: Array) -> Balance:
        self.system.begin(step)
        with np.errstate(all="ignore"):  # A sweep reports values that are not finite.
            return self.solver.solve(state)

    def review(self, state: Array) -> None:
        self._cautions.after_step(state)

    def keeps_bounds(self, state: Array) -> list[bool]:
        kept = np.ones(len(state), dtype=bool)
        for crowd in self.system.crowds:
            (fill,) = largest(self.graph.comm, [crowd.fill(state).max(initial=0.0)])
            kept[[*crowd.weights]] &= fill <= 1 + 1e-12
        return kept.tolist()

    def confine(self, state: Array, kept: list[bool]) -> Array:
        room = np.ones_like(state)
        for crowd in (c for c in self.system.crowds if all(kept[n] for n in c.weights)):
            crowd.project(state)
            room[[*crowd.weights]] *= np.maximum(1 - crowd.fill(state) * (1 + 1e-15), 0.0)
        return room * abs(state)

    def evaluate(self, part: Pointwise, state: Any) -> Any:
        return self.system.coefficients(part, state)

    def data_near(self, point: Array) -> dict[Any, float]:
        graph, data = self.graph, self.system.coefficients.data
        nodal = [graph.mean_at_nodes(v) if np.ndim(v) == 2 else v for v in data.values()]
        values = at_nearest(graph.comm, graph.points, nodal, point)
        return dict(zip(data, values, strict=True))

    def diagnose(self, state: Array) -> dict[str, float]:
        return diagnose(state, self.system)
