"""The reaction of one field at the nodes, and how it is made implicit."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...fem.nodal_data import NodalData
from ...model.terms import Terms
from ...parallel import on_any

type Array = NDArray[np.float64]

ZERO, ONE = np.zeros(1), np.ones(1)


def nodal(values: Any) -> Array:
    """An array for the kernels, with a single entry if it is uniform."""
    return np.atleast_1d(np.asarray(values, dtype=np.float64))


class Reaction:
    """f = rate * supply - decay * w. An affine reaction needs no more than that in an iteration."""

    def __init__(self, terms: Terms, data: NodalData) -> None:
        self._terms, self._data, self._graph = terms, data, data.graph
        self.decay = ZERO
        self.rates: dict[int | None, Any] = {}  # Of an affine reaction.
        self.drains = False  # Whether it was last seen to take from a node that is empty.
        self._loss: Any = ZERO
        self._rates_positive = True

    def read(self) -> None:
        """Take up new data."""
        self.rates = {n: self._data(part) for n, part in (self._terms.linear or {}).items()}
        self.decay = nodal(-self.rates.get(self._terms.index, 0.0))
        negative = any(np.any(r < 0) for n, r in self.rates.items() if n != self._terms.index)
        self._rates_positive = not on_any(self._graph.comm, negative)

    @property
    def is_affine(self) -> bool:
        return self._terms.linear is not None

    def value(self, state: Any, precise: bool = False) -> Array:
        """`precise` keeps a slow term that is added to fast ones, which then cancel."""
        part = self._terms.reaction
        if precise:
            state = {n: state[n].astype(np.longdouble) for n in part.reads}
        return nodal(self._data(part, state))

    def when_empty(self, state: Any) -> Any:
        own = self._terms.index
        empty = [np.float64(0) if index == own else row for index, row in enumerate(state)]
        return self._data(self._terms.reaction, empty)

    def split(self, state: Array, precise: bool) -> tuple[Array, Array, Array]:
        """The supply, its rate and the decay."""
        own = self._terms.index
        if precise or not self.is_affine:
            value = self.value(state, precise)
            if not self._terms.signed:
                drain = np.fmin(self.when_empty(state), 0.0)
                self.drains, self._loss = bool(np.any(drain < 0)), drain - value
            return value, ONE, ZERO
        others = [(n, rate) for n, rate in self.rates.items() if n != own]
        if len(others) == 1 and others[0][0] is not None and self._rates_positive:
            supply, rate = state[others[0][0]], nodal(others[0][1])
        else:
            supply, rate = nodal(sum(r * (1 if n is None else state[n]) for n, r in others)), ONE
        self.drains = bool(supply.min(initial=0.0) < 0)
        return supply, rate, self.decay

    def slope(self, state: Any, field: int) -> Any:
        part = self._terms.slopes.get(field)
        return np.float64(0) if part is None else self._data(part, state)

    def damping(self, state: Array) -> tuple[Any, Any]:
        """The rate sigma in f(w_new) ~ f(w) - sigma (w_new - w), and max(-f', 0).

        It leaves the limit as it is. sigma >= loss / w keeps the right side non-negative, and
        sigma >= -f' makes the iteration converge like Newton's where the reaction is stiff.
        """
        if self.is_affine:
            return (np.maximum(self.decay, 0.0),) * 2
        w = state[self._terms.index]
        newton = np.fmax(-self.slope(state, self._terms.index), 0.0)
        with np.errstate(all="ignore"):
            damping = np.fmax(np.where(w > 0, self._loss / w, 0.0), newton)
        damping[np.isinf(damping)] = 0.0
        return damping, newton
