"""What the user gave, and its discretisation on the given mesh or on a refined one."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh

from ..adapting.transfer import Side
from ..discretisation.interface import Discretisation, TooNarrow
from ..discretisation.p1.elements import LinearElements
from ..errors import InputError
from ..fem.dofs import CellGraph
from ..fem.fingerprint import Fingerprint
from ..fem.graph import NodeGraph
from ..fem.initial import initial_state
from ..fem.mirrors import Mirrors
from ..fem.term_resolution import TermResolution
from ..fem.unknowns import Unknowns, load_kernels_on
from ..linalg.options import LinearOptions
from ..meshes.inheritance import hand_down
from ..meshes.lineage import Refined
from ..meshes.parts import Parts, bounds
from ..meshes.remeshing import refined_evenly
from ..model.event import Event
from ..model.general import Model, Start
from ..model.growth import Growth
from ..model.terms import Equations
from ..nonlinear.implicit_step import ImplicitStep
from ..notices import Notices
from ..settings import Settings
from ..timestepping.history import History
from .events import rules_of


class DiscreteProblem:
    """The equations on one mesh, and their solver. `cut` is None if that is the given mesh."""

    def __init__(self, discretisation: Discretisation, parts: Parts, cut: Refined | None) -> None:
        self.discretisation, self.parts, self.cut = discretisation, parts, cut
        self.graph, self.implicit = discretisation.graph, ImplicitStep(discretisation)

    @cached_property
    def refined(self) -> Refined:
        return self.cut or Refined.whole(self.graph.space.mesh)

    @cached_property
    def side(self) -> Side:
        return Side(self.refined, self.discretisation)

    def refresh(self) -> None:
        """Take up changes to the user's Functions and Constants."""
        if self.graph.mirrors:
            self.graph.mirrors.refresh()
        self.discretisation.refresh()


def _growth_of(given: Any, graph: Unknowns, origin: float) -> Growth:
    powers = np.ones(graph.space.mesh.geometry.dim)
    low, high, near = bounds(graph.space.mesh)
    spans = (high - low > near)[: len(powers)]
    powers *= spans * graph.dimension / spans.sum()
    powers[0] += graph.symmetry.power
    growth = Growth(given, powers.tolist(), origin)
    if spans.sum() > graph.dimension and not growth.is_even:
        raise InputError("A curved surface or a network can only grow by one factor on all axes.")
    return growth


class Problem:
    """It belongs to the given mesh, on which it is `first`. Runs begin on `start`, which is that or
    its uniform refinement."""

    def __init__(
        self,
        mesh: Mesh,
        model: Model,
        settings: Settings,
        origin: float,
        boundaries: Mapping[str, Any] | None,
        periodic: Any,
        symmetry: str | None = None,
        growth: Any = None,
        events: Iterable[Event] | None = None,
    ) -> None:
        self.mesh, self.settings, self.origin, self.notices = mesh, settings, origin, Notices()
        self._symmetry = symmetry
        self.options, graph = LinearOptions(settings), self._graph(mesh, periodic, None)
        self.periodic = ["xyz"[axis] for axis in graph.periodic]
        self.parts = graph.parts(boundaries)
        self.growth = None if growth is None else _growth_of(growth, graph, origin)
        time = fem.Constant(mesh, origin)
        self.equations = Equations(model.fields, mesh.ufl_domain(), time, self.growth)
        if (symmetry or self.growth) and any(t.is_manufactured for t in self.equations.terms):
            raise InputError(
                "with_exact_solution knows neither symmetry nor growth. Write the source yourself."
            )
        self.rules = rules_of(events, self.equations)
        self.resolution = TermResolution(self.equations, mesh, self.parts, settings, self.notices)
        self.first = self.start = self._discretise(graph, self.parts, None)
        if settings.refine:
            self.notices.clear()
            self.start = self.on(
                refined_evenly(self.first.refined, settings.refine, graph.periodic)
            )

    def restart(self, origin: float) -> None:
        """Forget all that earlier steps have left, but keep what depends on the mesh alone."""
        self.origin = self.equations.time.value = origin
        self.notices.clear()
        self.resolution.forget()
        for discrete in dict.fromkeys([self.first, self.start]):
            discrete.implicit = ImplicitStep(discrete.discretisation)
            discrete.refresh()
        self.start.discretisation.check_mesh()

    def _graph(self, mesh: Mesh, periodic: Any, mirrors: Mirrors | None) -> NodeGraph | CellGraph:
        if self.settings.is_positive_galerkin:
            return CellGraph(mesh, periodic, self.settings.degree, mirrors, None, self._symmetry)
        return NodeGraph(mesh, periodic, mirrors, None, self._symmetry)

    def _discretise(self, graph: Any, parts: Parts, cut: Refined | None) -> DiscreteProblem:
        arguments = (self.equations, graph, parts, self.settings, self.options, self.notices)
        if not self.settings.is_positive_galerkin:
            return DiscreteProblem(LinearElements(*arguments), parts, cut)
        # Imported only now, which spares the other schemes its kernels.
        from ..discretisation.high_order.elements import LagrangeElements

        load_kernels_on(graph.comm)
        return DiscreteProblem(LagrangeElements(*arguments), parts, cut)

    def graph_on(self, refined: Refined | None) -> Unknowns:
        """The unknowns by which the states on a mesh are numbered."""
        if refined is None or refined.mesh is self.mesh:
            return self.first.graph
        return self._graph(refined.mesh, self.periodic, None)

    def on(self, refined: Refined | None) -> DiscreteProblem:
        if refined is None or refined.mesh is self.mesh:
            self.first.refresh()
            return self.first
        hand_down(self.parts, refined)
        graph = self._graph(refined.mesh, self.periodic, Mirrors(refined))
        return self._discretise(graph, graph.parts(), refined)

    def on_given_mesh(self, starts: dict[str, Start]) -> dict[str, Start]:
        """Initial data are functions of the current place, which a growth may have moved."""
        if self.growth is None or (self.growth.stretch(self.origin) == 1).all():
            return starts
        moved = partial(self.growth.at_start, domain=self.mesh.ufl_domain(), time=self.origin)
        return {name: replace(start, data=moved(start.data)) for name, start in starts.items()}

    def begin(
        self, discrete: DiscreteProblem, starts: dict[str, Start], sketch: bool = False
    ) -> History:
        """The initial data on a mesh. As a `sketch`, their plain interpolant will do if that is
        too poor to be a state."""
        graph, terms = discrete.graph, self.equations.terms
        state = initial_state(starts, terms, graph, self.settings, self.notices)
        plain = History.fresh(self.origin, state.copy(), graph, np.empty(0)) if sketch else None
        try:
            if self.settings.initial_projection == "conservative":
                discrete.discretisation.bounds.add_missed(state, [s.data for s in starts.values()])
            fluxes, moved = discrete.implicit.make_consistent(state, self.origin)
        except TooNarrow:
            if plain is None:
                raise
            return plain
        return replace(History.fresh(self.origin, state, graph, fluxes), moved=moved)

    @cached_property
    def fingerprint(self) -> Fingerprint:
        graph = self.first.graph
        if not isinstance(graph, NodeGraph):
            graph = NodeGraph(self.mesh, self.periodic, symmetry=self._symmetry)
        return Fingerprint(self.equations, graph, self.parts, self.rules)
