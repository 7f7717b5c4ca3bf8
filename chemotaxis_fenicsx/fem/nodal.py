"""Refuses nodal values that make no sense, and says where they are."""

from typing import Any

import numpy as np

from ..errors import InputError
from ..parallel import collectively
from .cells import place
from .unknowns import Unknowns


def refuse_where(graph: Unknowns, name: str, values: Any, bad: Any, rule: str) -> None:
    """Raise on every rank if `bad` holds at any node, naming the least such value and its place."""
    with collectively(graph.comm):
        if np.ndim(bad) == 0 and bad:
            raise InputError(f"{name} is {values:.6g}. {rule}")
        if np.ndim(bad) == 1:
            bad = bad[: graph.owned]
        if np.ndim(bad) > 0 and bad.any():
            at = np.unravel_index(np.flatnonzero(bad)[values[: len(bad)][bad].argmin()], bad.shape)
            point = graph.points[graph.cells[at] if len(at) == 2 else at[0]]
            where = place(point, graph.space.mesh.geometry.dim)
            raise InputError(f"{name} is {values[at]:.6g} at {where}. {rule}")


def check_density(graph: Unknowns, name: str, values: Any, *, signed: bool = False) -> None:
    """Refuse values that are not finite, or negative unless they may be `signed`."""
    refuse_where(graph, name, values, ~np.isfinite(values), "A density must be finite.")
    if not signed:
        refuse_where(graph, name, values, values < 0, "A density must be non-negative.")
