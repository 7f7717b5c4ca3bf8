"""Recognises volume filling: a capacity at which a field stops responding to a gradient."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import ufl

from ..notices import Notices
from ..parallel import largest, on_any
from .capacity import Capacity
from .pointwise import Pointwise, holds
from .program import Program, Values
from .terms import Equations, Terms

_DENSITIES = 2.0 ** np.arange(-100, 100, 0.25)
_OTHERS = (1.0, 1e-6, 0.37, 1e6)  # Values at which the fields that take no room are tried.
_ROUND_OFF = 1e-12


def find_capacities(model: Equations, data: Any, graph: Any, notices: Notices) -> list[Capacity]:
    """The bounds that the exact solution cannot cross. One that it can gets a notice.

    `data` are numbers, nodal arrays or, on a `NodeGraph`, arrays by cell and corner.
    """
    found, seen = [], set[int]()
    for terms in model.terms:
        if terms.index in seen or terms.signed:
            continue
        with np.errstate(all="ignore"):
            space = next(_candidates(terms, model, data, graph), None)
            if space is None or seen & space.weights.keys():
                continue
            seen |= space.weights.keys()
            obstacle = space.obstacle()
        if obstacle is None:
            found.append(space.constraint())
        else:
            cannot_keep(notices, [model.terms[n] for n in space.weights], obstacle)
    return found


def cannot_keep(notices: Notices, members: list[Terms], obstacle: str) -> None:
    if not any(terms.is_manufactured for terms in members):
        names = " + ".join(terms.name for terms in members)
        notices.add(
            f"capacity of {names}",
            f"The taxis stops where {names} fills its capacity, but that bound cannot be kept: "
            f"{obstacle}. The run follows the equations as written, and may exceed it.",
        )


def _candidates(terms: Terms, model: Equations, data: Any, graph: Any) -> Iterator["_Space"]:
    """A sensitivity vanishes at a level of one of its affine parts, such as 1 - (a + b) / K."""
    for chi in (chi for chi in terms.drifts.values() if terms.index in chi.reads):
        tops = [np.max(data[datum], initial=-np.inf) for datum in chi.data]
        sample = dict(zip(chi.data, largest(graph.comm, tops), strict=True))
        lines = [line for line in chi.affine_parts().values() if terms.index in line]
        for line in sorted(lines, key=len, reverse=True):
            if model.slope_index in line:
                continue
            state = [np.float64(n not in line) for n in range(model.slope_index + 1)]

            def response(own: Any, state: Any = state, chi: Any = chi, data: Any = sample) -> Any:
                return chi([*state[: terms.index], own, *state[terms.index + 1 :]], data) + 0 * own

            if np.isfinite(root := _first_root(response)):
                space = _Space(model, data, graph, terms.index, line, root, sample)
                if space.stops(chi):
                    yield space


class _Space:
    """The states at which `line` has the value that it has at `root` for the `sample` of data."""

    def __init__(
        self,
        model: Equations,
        given: Any,
        graph: Any,
        own: int,
        line: dict[int | None, Any],
        root: float,
        sample: dict[Any, Values],
    ) -> None:
        self._model, self._graph = model, graph
        self._members = [model.terms[n] for n in line if n is not None]
        programs = {n: Program(ufl.as_ufl(e), sample.__contains__) for n, e in line.items()}
        leaves = [leaf for program in programs.values() for leaf in program.leaves]
        self._is_timed = any(holds(leaf, model.time) for leaf in leaves)
        used = [d for terms in self._members for part in terms.coefficients for d in part.data]
        self._data = {datum: given[datum] for datum in used}
        if any(np.ndim(values) == 2 for values in self._data.values()):
            self._data = {datum: graph.at_corners(values) for datum, values in self._data.items()}
        at_sample, self._line = (
            {None: 0.0}
            | {n: run([data[leaf] for leaf in run.leaves]) for n, run in programs.items()}
            for data in (sample, self._data)
        )
        nodal = {leaf: given[leaf] for leaf in leaves}
        nodal = {k: graph.mean_at_nodes(v) if np.ndim(v) == 2 else v for k, v in nodal.items()}
        at_nodes = {n: run([nodal[leaf] for leaf in run.leaves]) for n, run in programs.items()}

        def solved(line: dict[int | None, Values]) -> tuple[dict[int, Values], Values]:
            weights = {n: line[n] / line[own] for n in sorted(t.index for t in self._members)}
            shift = (at_sample[None] - line.get(None, 0.0)) / line[own]
            return weights, root * (at_sample[own] / line[own]) + shift

        self.weights, self._capacity = solved(self._line)
        self._at_nodes = solved(at_nodes)

    def _anywhere(self, condition: Any) -> bool:
        return on_any(self._graph.comm, np.any(condition))

    def _is_uniform(self, values: Values) -> bool:
        tops = [np.max(sign * values, initial=-np.inf) for sign in (1, -1)]
        high, low = largest(self._graph.comm, tops)
        return bool(high + low <= _ROUND_OFF * abs(high))

    def _states(self) -> Iterator[tuple[list[Values], list[Values]]]:
        """Pairs of a full state and one that has room."""
        count = len(self.weights)
        mixes = [*np.eye(count), np.arange(1, count + 1) / (count * (count + 1) / 2)]
        for mix, other in product(mixes[: 1 if count == 1 else None], _OTHERS):
            shares = dict(zip(self.weights, mix, strict=True))
            full, roomy = (
                [
                    fill * shares[n] * self._capacity / self.weights[n]
                    if n in shares
                    else np.float64(other)
                    for n in range(self._model.slope_index + 1)
                ]
                for fill in (1.0, 0.43)
            )
            yield full, roomy

    def _signs(self, quantity: Any) -> tuple[bool, bool]:
        """Whether the sum of the terms `quantity(state)` is ever negative, or positive, if full."""
        below = above = False
        for full, roomy in self._states():
            # Rounding may have put the state just past the end of a root or a power.
            short = [(1 - 1e-15) * value for value in full]
            value = sum(quantity(full))
            value = np.where(np.isnan(value), sum(quantity(short)), value)
            noise = _ROUND_OFF * sum(abs(term) for term in quantity(roomy))
            below |= bool(np.any(value < -noise))
            above |= bool(np.any(~(value <= noise)))
        return self._anywhere(below), self._anywhere(above)

    def stops(self, chi: Pointwise) -> bool:
        positive = [self._capacity, *self.weights.values()]
        if any(terms.signed for terms in self._members) or self._anywhere(
            any(np.any(~(values > 0) | np.isinf(values)) for values in positive)
        ):
            return False
        return not any(self._signs(lambda state: [chi(state, self._data)]))

    def _share(self, terms: Terms, part: Pointwise, state: list[Values]) -> Values:
        """What a term of a member's equation does to the filled space."""
        rate = part(state, self._data) / terms.time_scale(state, self._data)
        return self.weights[terms.index] * rate

    def _mobility(self, field: int, state: list[Values]) -> list[Values]:
        """The terms of m in: total flux of the members = -m grad(weight * field) + ..."""
        own = [self._share(t, t.diffusion[0], state) for t in self._members if t.index == field]
        pulled = (t for t in self._members if field in t.drifts)
        parts = own + [-state[t.index] * self._share(t, t.taxis[field], state) for t in pulled]
        return [part / self.weights.get(field, 1.0) for part in parts] or [0.0]

    def _diffuses(self) -> bool:
        """Whether the total spreads where it is full."""
        return any(any(self._signs(lambda s, n=n: self._mobility(n, s))) for n in self.weights)

    def obstacle(self) -> str | None:
        """Why the exact solution may cross the bound, if it may."""
        members, names = self._members, self._model.names
        if self._is_timed:
            return "the capacity changes in time"
        if any(terms.velocity for terms in members):
            return "a velocity can carry more to a place that is full"
        if any(terms.time_scale.is_zero for terms in members):
            return "one of the fields is elliptic"
        for other in sorted({n for terms in members for n in terms.drifts} - self.weights.keys()):
            if any(self._signs(lambda state, n=other: self._mobility(n, state))):
                return f'the taxis along "{names[other]}" does not stop there'
        if self._signs(lambda state: [self._share(t, t.reaction, state) for t in members])[1]:
            return "a reaction can add to a place that is full"
        cure = "Multiply the diffusion by the share of free space too"
        uniform = all(map(self._is_uniform, [self._capacity, *self.weights.values()]))
        tensor = any(len(terms.diffusion) > 1 for terms in members)
        if not uniform and (tensor or self._diffuses()):
            return f"diffusion carries it to where the capacity is lower. {cure}"
        first, *rest = self.weights

        def difference(n: int, state: list[Values]) -> list[Values]:
            return [*self._mobility(first, state), *(-term for term in self._mobility(n, state))]

        if any(tensor or any(self._signs(lambda s, n=n: difference(n, s))) for n in rest):
            return f"they diffuse at different rates, so one can enter where the rest fill. {cure}"
        return None

    def constraint(self) -> Capacity:
        weights, capacity = self._at_nodes
        if uniform := all(map(self._is_uniform, [capacity, *weights.values()])):
            tops = [np.max(values, initial=-np.inf) for values in (capacity, *weights.values())]
            capacity, *numbers = largest(self._graph.comm, tops)
            weights = dict(zip(weights, numbers, strict=True))
        spreads = [terms.diffusion[0] for terms in self._members]
        alike = len(weights) == 1 or not (
            any(part.is_nonlinear for part in spreads)
            or any(terms.drifts.keys() & weights.keys() for terms in self._members)
        )
        return Capacity(weights, capacity, even_diffusion=uniform and alike)


def _first_root(response: Any) -> float:
    """Where `response` first changes sign, touches zero, or stops being defined."""
    sign = np.sign(response(_DENSITIES[0]))

    def strength(density: Any) -> Any:
        return np.fmax(sign * response(density), 0.0)

    values = strength(_DENSITIES)
    middle, weak = values[1:-1], 0.5 * np.maximum.accumulate(values)[1:-1]
    for dip in np.flatnonzero((middle < values[:-2]) & (middle <= values[2:]) & (middle < weak)):
        low, high = _DENSITIES[[dip, dip + 2]]
        for _ in range(15):  # Each pass gains a factor of 16, so these reach the last digit.
            grid = np.linspace(low, high, 33)
            least = strength(grid).argmin()
            low, root, high = grid[np.clip([least - 1, least, least + 1], 0, 32)]
        nearby = strength(0.9 * root)
        # A response such as exp(-u) is tiny nearby too, and has only underflowed.
        if nearby > 1e-100 * values[0] and strength(root) <= 1e-12 * nearby:
            typed = (np.float64(f"{root:.{digits}g}") for digits in (7, 15))
            return float(next((u for u in typed if response(u) == 0), root))
    return np.inf
