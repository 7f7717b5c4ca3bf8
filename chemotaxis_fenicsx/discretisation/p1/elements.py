"""The `Discretisation` of the paper's schemes."""

from typing import Any

import numpy as np

from ...afc.fluxes import Limiter
from ...fem.graph import NodeGraph
from ...fem.nodal_data import NodalData
from ...meshes.parts import Parts
from ...model.terms import Equations
from ..coefficients import Coefficients
from ..energy import free_energy
from ..interface import Array, Discretisation, Linearisation
from .block_matrix import BlockMatrix
from .bounds import NodalBounds
from .equation import Equation
from .kernels import squared_gradient
from .mesh_checks import check_mesh
from .picard_matrix import PicardMatrix


class LinearElements(Discretisation):
    """Its fluxes run along the edges of a `NodeGraph`."""

    graph: NodeGraph
    equations: list[Equation]
    has_jacobian = False

    def __init__(self, model: Equations, graph: NodeGraph, parts: Parts, *shared: Any) -> None:
        super().__init__(model, graph, *shared)
        settings, limiter = self.settings, None
        if settings.scheme == "afc":
            limiter = Limiter(graph, settings.boundary_bounds, settings.limiter_nu)
        self._data = data = NodalData(model, graph)
        self.coefficients = Coefficients(model, data, graph)
        self.equations = [
            Equation(terms, self.coefficients, data, parts, limiter, settings)
            for terms in model.terms
        ]
        self.bounds = NodalBounds(self.equations, self.coefficients, graph, settings, self.notices)
        self.check_mesh()
        for terms in model.terms:  # So an option that PETSc rejects is an error at once.
            self.linearisation((terms.index,), False)

    def check_mesh(self) -> None:
        for equation in self.equations:
            equation.fluxes.read()
        check_mesh(self.graph, self.equations, self.settings.scheme, self.notices)

    def linearise(self, fields: tuple[int, ...], coupled: bool) -> Linearisation:
        members = [self.equations[n] for n in fields]
        if coupled:
            return BlockMatrix(members, self._data, self.options)
        return PicardMatrix(members[0], self.options)

    def measure(self, state: Array) -> tuple[Any, float]:
        graph, owned = self.graph, state[:, : self.graph.owned]
        edges = (graph.edges, graph.counted_edges, graph.stiffness)
        energy = free_energy(
            self.model,
            self._data.as_given,
            state,
            graph.local_integral,
            lambda n: squared_gradient(*edges, state[n]),
        )
        return [-owned.min(axis=1, initial=np.inf), owned.max(axis=1, initial=-np.inf)], energy
