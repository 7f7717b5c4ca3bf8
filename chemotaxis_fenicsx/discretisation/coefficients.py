"""The user's data on a mesh: checked, and with what follows from them for a whole field."""

from typing import Any

import numpy as np
import ufl
from ufl.algorithms import extract_type

from ..errors import InputError
from ..fem.data import Data
from ..fem.unknowns import Unknowns
from ..model.pointwise import Pointwise
from ..model.terms import Equations, Terms
from ..parallel import largest, on_any


def follow_growth(model: Equations, graph: Unknowns) -> None:
    """Stretch the graph as the domain is at the model's time."""
    if growth := model.growth:
        time = float(model.time.value)
        graph.stretch_to(growth.stretch(time), growth.dilation(time))


class Coefficients:
    """`data` has the values at the points at which the discretisation integrates."""

    def __init__(self, model: Equations, data: Data, graph: Unknowns) -> None:
        self.model, self.data, self._graph, count = model, data, graph, len(model.terms)
        self.at_nodes = data.at_nodes
        self.least_time_scale = np.zeros(count)  # 0 if it depends on the fields.
        self.time_scale = np.full(count, np.nan)  # Where it is one number.
        # Where a field's only source is a reaction with these slopes, and then this offset.
        self.rates = np.full((count, count + 1), np.nan)
        self.has_inertia = [True] * count  # Whether it has a time derivative everywhere.
        self.has_mean_zero = [False] * count  # Whether nothing else sets its level.
        self.revision = 0  # Counts the changes that the user has made.
        self.conserved = np.zeros(count, dtype=bool)  # Whether its mass is a constant.
        self._versions, self._is_refused = [-1] * count, False
        for terms in model.terms:
            self._check_shapes(terms)
        self.read()

    def read(self, time: float | None = None) -> None:
        """Take up what depends on a new time, or else all that the user has changed."""
        if time is not None:
            self.model.time.value = time
        follow_growth(self.model, self._graph)
        has_changed = self.data.read(only_timed=time is not None)
        self.revision += has_changed and time is None
        if not (has_changed or time is None or self._is_refused):
            return
        self._is_refused = True
        for n, terms in enumerate(self.model.terms):
            if self._versions[n] != (version := self.data.version_of(terms.in_matrix)):
                self._check_values(terms)
                self._classify(terms)
                self._versions[n] = version
        self._is_refused = False
        self.conserved = np.array([t.is_closed for t in self.model.terms]) & (self.time_scale > 0)

    def _classify(self, terms: Terms) -> None:
        data, comm, n = self.data, self._graph.comm, terms.index
        if not terms.time_scale.is_nonlinear:
            scale = data(terms.time_scale)
            self.time_scale[n] = np.nan if np.ndim(scale) else scale
            (self.least_time_scale[n],) = -largest(comm, [-np.min(scale, initial=np.inf)])
            self.has_inertia[n] = bool(self.least_time_scale[n] > 0)
        rates = {other: data(part) for other, part in (terms.linear or {}).items()}
        if terms.rates is not None and not any(map(np.ndim, rates.values())):
            self.rates[n] = [rates.get(other, 0.0) for other in (*range(len(self.rates)), None)]
        is_free = terms.time_scale.is_zero and not (terms.has_boundary_level or terms.kernel)
        if is_free and (terms.linear is not None or n not in terms.slopes):
            self.has_mean_zero[n] = not on_any(comm, np.any(rates.get(n, 0.0)))
        if self.has_mean_zero[n] and not (terms.signed and terms.moves):
            raise InputError(
                f'"{terms.name}" has time scale 0 and nothing that removes it, so its level is not '
                "determined. Let it decay or, if it diffuses, set signed to true for mean zero."
            )

    def _check_shapes(self, terms: Terms) -> None:
        size = self._graph.space.mesh.geometry.dim
        if len(terms.diffusion) not in (1, size**2):
            raise InputError(f"{terms.diffusion[0].name} must be a {size} by {size} matrix here.")
        if len(terms.velocity) not in (0, size):
            raise InputError(
                f"{terms.velocity[0].name} has {len(terms.velocity)} components, but the mesh has "
                f"{size} coordinates."
            )
        for part in (p for p in terms.coefficients if extract_type(p.expression, ufl.FacetNormal)):
            raise InputError(f"{part.name} holds the normal, which only a flux or a rate may.")

    def _check_values(self, terms: Terms) -> None:
        signs = [terms.time_scale, *(() if terms.diffusion[1:] else terms.diffusion)]
        for part in terms.in_matrix:
            if not part.is_nonlinear and all(datum in self.data.values for datum in part.data):
                self.data.require(part, non_negative=part in signs)
        if terms.diffusion[1:]:
            matrices, name = self.tensor(terms.diffusion), terms.diffusion[0].name
            round_off = 1e-12 * abs(matrices).max(axis=(-2, -1))
            skew = abs(matrices - matrices.swapaxes(-2, -1)).max(axis=(-2, -1))
            least = np.linalg.eigvalsh(matrices)[..., 0]
            refuse = self.data.refuse_where
            refuse(f"{name} less its transpose", skew, skew > round_off, "It must be symmetric.")
            name = f"{name} in its weakest direction"
            refuse(name, least, least < -round_off, "It must be non-negative.")

    def tensor(self, entries: list[Pointwise]) -> Any:
        """A matrix of diffusion, on the last two axes: one for all cells, or the mean over each."""
        stacked = np.stack(np.broadcast_arrays(*map(self.data.cell_means, entries)), axis=-1)
        size = self._graph.space.mesh.geometry.dim
        return stacked.reshape(*stacked.shape[:-1], size, size)
