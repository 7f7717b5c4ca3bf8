"""Dirichlet values that jump.

A jump that is imposed on a coarse mesh fills the cells at the boundary, and later refinement keeps
that mass. So it must be imposed within a step, which can be taken again on a finer mesh.
"""

from collections.abc import Mapping

import numpy as np

from ..discretisation.interface import Discretisation
from ..fem.initial import initial_values
from ..model.general import Start
from ..parallel import largest, on_any
from ..timestepping.history import History

# Initial data that are this near their Dirichlet values, relative to their size, agree with them.
_ROUND_OFF = 1e-12


def without_jumps(
    start: History, discretisation: Discretisation, starts: Mapping[str, Start]
) -> History:
    """The start, with its initial data back in each field whose Dirichlet values differ from them.

    How fine a mesh the jump needs depends on the length of the run, which is not yet known.
    """
    graph, state = discretisation.graph, start.states[0].copy()
    for terms, row, fixed in zip(
        discretisation.model.terms,
        state,
        (e.boundary.fixed for e in discretisation.equations),
        strict=True,
    ):
        if any(terms.boundary.values()) and not terms.time_scale.is_zero:
            data = initial_values(starts[terms.name].label, starts[terms.name].data, graph)
            sizes = [abs(values).max(initial=0.0) for values in ((row - data)[fixed], data)]
            jump, size = largest(graph.comm, sizes)
            if jump > _ROUND_OFF * size:
                # Above degree 1, keeping the sign beside the jump has moved other values too.
                nodes = slice(None) if discretisation.settings.is_positive_galerkin else fixed
                row[nodes] = data[nodes]
    if not on_any(graph.comm, not np.array_equal(state, start.states[0])):
        return start
    if discretisation.settings.is_positive_galerkin:  # Between the nodes the data may dip.
        discretisation.bounds.confine(state, discretisation.bounds.hold(state))
    return History.fresh(start.time, state, graph, start.fluxes)
