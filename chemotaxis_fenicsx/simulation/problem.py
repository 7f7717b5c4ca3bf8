"""A model on one mesh, and how to put it on another."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh

from ..adapting.transfer import Side
from ..discretisation.capacity_search import cannot_keep
from ..discretisation.interface import Scheme, TooNarrow
from ..discretisation.p1.elements import EdgeScheme
from ..fem.dofs import CellGraph
from ..fem.fingerprint import signature
from ..fem.graph import NodeGraph
from ..fem.initial import initial_state
from ..fem.mirrors import Mirrors
from ..fem.term_resolution import TermResolution
from ..fem.unknowns import Unknowns, load_kernels_on
from ..meshes.inheritance import hand_down
from ..meshes.lineage import Refined
from ..meshes.parts import Parts
from ..model.general import Model, Start
from ..model.terms import Equations
from ..notices import Notices
from ..settings import Settings
from ..timestepping.history import History


@dataclass(frozen=True, eq=False)
class Stage:
    """The scheme on one mesh. `cut` is None if that is the given mesh."""

    scheme: Scheme
    cut: Refined | None

    @cached_property
    def refined(self) -> Refined:
        return self.cut or Refined.whole(self.scheme.graph.space.mesh)

    @cached_property
    def side(self) -> Side:
        return Side(self.refined, self.scheme)

    def refresh(self) -> None:
        """Take up changes to the user's Functions and Constants."""
        if mirrors := self.scheme.graph.mirrors:
            mirrors.refresh()
        self.scheme.refresh()


class Problem:
    """What the user gave. It belongs to the given mesh, whose stage is `first`."""

    def __init__(
        self,
        mesh: Mesh,
        model: Model,
        settings: Settings,
        origin: float,
        boundaries: Mapping[str, Any] | None,
        periodic: Any,
    ) -> None:
        self.mesh, self.settings, self.origin, self.notices = mesh, settings, origin, Notices()
        graph = NodeGraph(mesh, periodic)
        self._periodic = ["xyz"[axis] for axis in graph.periodic]
        self.parts = Parts(mesh, boundaries, graph.periodic)
        self.equations = Equations(model.fields, mesh.ufl_domain(), fem.Constant(mesh, origin))
        self.resolution = TermResolution(self.equations, mesh, self.parts, settings, self.notices)
        # Linear elements check the data and recognise the model, whichever scheme solves it.
        if settings.is_positive_galerkin:
            self._linear = EdgeScheme(self.equations, graph, self.parts, Settings(), Notices())
            self.first = Stage(self._scheme_on(self._graph(mesh, None), self.parts), None)
        else:
            self._linear = EdgeScheme(self.equations, graph, self.parts, settings, self.notices)
            self.first = Stage(self._linear, None)

    def _graph(self, mesh: Mesh, mirrors: Mirrors | None) -> NodeGraph | CellGraph:
        if self.settings.is_positive_galerkin:
            return CellGraph(mesh, self._periodic, self.settings.degree, mirrors)
        return NodeGraph(mesh, self._periodic, mirrors)

    def _scheme_on(self, graph: NodeGraph | CellGraph, parts: Parts) -> Scheme:
        if isinstance(graph, NodeGraph):
            return EdgeScheme(self.equations, graph, parts, self.settings, self.notices)
        # Imported only now, which spares the other schemes its kernels.
        from ..discretisation.high_order.elements import PositiveGalerkin

        load_kernels_on(graph.comm)
        return PositiveGalerkin(self.equations, graph, parts, self.settings, self.notices)

    def graph_on(self, refined: Refined | None) -> Unknowns:
        if refined is None or refined.mesh is self.mesh:
            return self.first.scheme.graph
        return self._graph(refined.mesh, None)

    def stage_on(self, refined: Refined | None) -> Stage:
        if refined is None or refined.mesh is self.mesh:
            self.first.refresh()
            return self.first
        hand_down(self.parts, refined)
        graph = self._graph(refined.mesh, Mirrors(refined))
        return Stage(self._scheme_on(graph, Parts(refined.mesh, None, graph.periodic)), refined)

    def sketch(self, stage: Stage, starts: dict[str, Start]) -> History:
        """The initial data, or their plain interpolant if that is too poor to be a state."""
        try:
            return self.begin(stage, starts)
        except TooNarrow:
            graph = stage.scheme.graph
            state = initial_state(starts, self.equations.terms, graph, self.settings, self.notices)
            return History.fresh(self.origin, state, graph, np.empty(0))

    def begin(self, stage: Stage, starts: dict[str, Start]) -> History:
        """The initial data, evaluated on this stage."""
        graph = stage.scheme.graph
        state = initial_state(starts, self.equations.terms, graph, self.settings, self.notices)
        fluxes, moved = stage.scheme.prepare(state, self.origin)
        for crowd in self._linear.system.crowds if self.settings.is_positive_galerkin else ():
            members = [self.equations.terms[n] for n in crowd.weights]
            cannot_keep(self.notices, members, 'of the schemes, only "afc" and "low" keep it')
        return replace(History.fresh(self.origin, state, graph, fluxes), moved=moved)

    def signature(self, time: float) -> dict[str, list[float] | None]:
        self._linear.refresh()
        return signature(self._linear.system, time)
