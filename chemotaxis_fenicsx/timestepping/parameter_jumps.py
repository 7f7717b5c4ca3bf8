"""Finds the jumps that the user's code makes in the model between adaptive steps."""

import math
from typing import Any

import numpy as np

from ..discretisation.interface import Discretisation
from ..linalg.vectors import magnitude
from ..model.terms import Equations
from ..parallel import largest
from .history import History

# A change of this share of a Constant or Function is a jump, after which the past misleads.
_JUMP = 0.05


class ParameterJumps:
    """`handles` are the user's Constants and Functions in a model."""

    def __init__(self, model: Equations, comm: Any) -> None:
        self.handles = list(dict.fromkeys(leaf for e in model.given() for leaf in model.handles(e)))
        self._comm, self._seen = comm, self._values()
        self.may_have_changed = False  # Whether the user's code has run since the last look.

    def _values(self) -> list[Any]:
        return [np.array(h.x.array if hasattr(h, "x") else h.value).ravel() for h in self.handles]

    def found(self) -> bool:
        """Whether one of them has jumped since the last call."""
        if not (self.handles and self.may_have_changed):
            return False
        self.may_have_changed = False
        old, self._seen = self._seen, self._values()
        sizes = [[*map(magnitude, (a - b, a, b))] for a, b in zip(old, self._seen, strict=True)]
        change, was, now = largest(self._comm, sizes).T
        return bool((change > _JUMP * np.maximum(was, now)).any())

    def check_timing(
        self, discretisation: Discretisation, before: History, after: History, rtol: float
    ) -> None:
        """Warn if it matters when, within the last step of `before`, a jump was meant to be."""
        old, new = ((h.states[0] - h.states[1]) / h.steps[0] for h in (before, after))
        rows = [[*map(magnitude, part)] for part in (before.states[0], after.states[0], new - old)]
        was, now, kink = largest(self._comm, rows)
        matters = before.steps[0] * kink > math.sqrt(rtol) * np.maximum(was, now)
        if matters[discretisation.coefficients.has_inertia].any():
            discretisation.notices.add(
                "parameter jump",
                f"A Constant or Function of the model jumped at t = {before.time:.6g}, after an "
                f"adaptive step of size {before.steps[0]:.3g}, so the change may have come that "
                "much too late. Make it in an Observer(times=[...]), on which steps land, or "
                "write it as a function of t, or use fixed steps.",
            )
