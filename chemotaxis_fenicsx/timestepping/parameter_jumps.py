"""Follows the changes that the user's code makes to the model between adaptive steps."""

import math
from typing import Any

import numpy as np

from ..linalg.vectors import magnitude
from ..parallel import largest
from .bdf import Stepper
from .history import History

# A change of this share of a Constant or Function is a jump, after which the past misleads.
_JUMP = 0.05


class Steering:
    """The user's Constants and Functions in a model."""

    def __init__(self, stepper: Stepper) -> None:
        self._stepper, model = stepper, stepper.scheme.model
        leaves = (leaf for part in model.given() for leaf in model.handles(part))
        self._handles = list(dict.fromkeys(leaves))
        self._seen, self._mesh = self._values(), stepper.scheme.graph.space.mesh

    def __bool__(self) -> bool:
        return bool(self._handles)

    def _values(self) -> list[Any]:
        return [np.array(h.x.array if hasattr(h, "x") else h.value).ravel() for h in self._handles]

    def jumped(self) -> bool:
        """Whether one of them has jumped since the last call."""
        if not self:
            return False
        old, self._seen = self._seen, self._values()
        self._mesh = self._stepper.scheme.graph.space.mesh
        sizes = [
            (magnitude(a - b), magnitude(a), magnitude(b))
            for a, b in zip(old, self._seen, strict=True)
        ]
        change, was, now = largest(self._stepper.scheme.graph.comm, sizes).T
        return bool((change > _JUMP * np.maximum(was, now)).any())

    def judge(self, before: History, after: History, rtol: float) -> None:
        """Warn if it matters when, within the last step of `before`, a jump was meant to be."""
        comm = self._stepper.scheme.graph.comm
        old, new = ((h.states[0] - h.states[1]) / h.steps[0] for h in (before, after))
        is_same_mesh = self._mesh is self._stepper.scheme.graph.space.mesh
        # With no common nodes, the change in the sizes of the rates must do.
        kinks = [new - old] if is_same_mesh else [new, old]
        rows = [[*map(magnitude, part)] for part in (before.states[0], after.states[0], *kinks)]
        was, now, kink, *other = largest(comm, rows)
        kink = abs(kink - sum(other))
        judged = self._stepper.scheme.has_inertia
        if (before.steps[0] * kink > math.sqrt(rtol) * np.maximum(was, now))[judged].any():
            self._stepper.scheme.notices.add(
                "steering",
                f"A Constant or Function of the model jumped at t = {before.time:.6g}, after an "
                f"adaptive step of size {before.steps[0]:.3g}, so the change may have come that "
                "much too late. Make it in an Observer(times=[...]), on which steps land, or "
                "write it as a function of t, or use fixed steps.",
            )
