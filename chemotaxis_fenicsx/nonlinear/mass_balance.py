"""Closes the mass budget of every field, after an iteration that stopped short of the limit."""

import numpy as np
from numpy.typing import NDArray

from ..discretisation.interface import NEGLIGIBLE, Balance
from ..discretisation.p1.equation import Equation
from ..discretisation.scaling import factors_for
from ..fem.graph import NodeGraph
from ..parallel import total

type Array = NDArray[np.float64]


def is_conservative(equation: Equation) -> bool:
    """Whether nothing makes or takes the field, so that its mass is a constant."""
    terms = equation.terms
    closed = terms.reaction.is_zero and equation.source is None and not any(terms.boundary.values())
    return closed and _time_scale(equation) is not None


def _time_scale(equation: Equation) -> float | None:
    """The time scale if it is one positive number, and the mass can be compared as a total."""
    terms = equation.terms
    local = not terms.moves and not terms.reaction.is_zero
    return (
        None if local or not equation.has_uniform_time_scale else equation.least_time_scale or None
    )


class Budget:
    """The budgets of one step. `masses` is what the start of each field should have.

    Field a is changed by factor_a * share_a. That changes the reactions of other fields too, so
    the factors solve one small linear system, which also keeps what reactions only move.
    """

    def __init__(
        self, graph: NodeGraph, equations: list[Equation], masses: Array, greatest: Array
    ) -> None:
        self._graph, self._equations, self._masses = graph, equations, masses
        # Where mass comes and goes, the budget may hold the round-off of a far greater mass.
        self._negligible = NEGLIGIBLE + 1e-17 * greatest

    def close(
        self, state: Array, coupled: list[int], tol: float, excess: float, repair: bool
    ) -> Balance | None:
        """Remove the mass errors of the last sweep, or return None if one exceeds `tol`."""
        equations, count = self._equations, len(self._equations)
        rows = list(state)
        shares = [self._share(e, rows[e.index], state, e.index in coupled) for e in equations]
        sums = np.zeros((7 + count, count))
        for equation, w, share in zip(equations, rows, shares, strict=True):
            sums[:5, equation.index] = self._stocks(equation, w, share)
        crossings = [np.empty((0, 1 + count))]
        for equation in equations:
            sums[5:, equation.index], crossing = self._income(
                equation, state, shares, sums, coupled
            )
            crossings.append(crossing)
        sums, crossed = total(self._graph.comm, sums), np.concatenate(crossings)
        if len(crossed):
            crossed = total(self._graph.comm, crossed)
        (mass, movable, start, stored, inertia, income, size), slopes = sums[:7], sums[7:].T

        scales = np.array([_time_scale(equation) or 0.0 for equation in equations])
        by_totals = scales > 0
        start = np.where([*map(is_conservative, equations)], self._masses, start)
        stored = np.where(by_totals, scales * (mass - start), stored)
        response = np.diag(np.where(by_totals, scales * movable, inertia)) - slopes
        own = abs(response.diagonal())
        # Mass for each unit of the equation. An elliptic field has only its decay to go by.
        unit = np.where(by_totals, 1 / scales, np.where(own > 0, movable / own, 0.0))
        defect = np.where([e.has_mean_zero for e in equations], 0.0, income - stored)
        round_off = 2e-15 * np.maximum(size, abs(start)) + self._negligible
        factors, size_of_repair = np.zeros(count), 0.0
        if repair:
            sized = np.array([e.least_time_scale for e in equations])
            wrong = ~(abs(defect) <= round_off * sized + 2e-15 * abs(income))
            found = factors_for(response, np.where(wrong, defect, 0.0))
            if found is None:
                return None
            reach = [1.0 if e.terms.moves else movable[e.index] / size[e.index] for e in equations]
            size_of_repair = float(np.fmax.reduce(abs(found) * reach, initial=excess))
            if size_of_repair > tol:
                return None
            # Work off the round-off of earlier steps, which would add up over a long run.
            lag = self._masses - start
            lags = by_totals & (abs(lag) > round_off) & (own > 0)
            lags[coupled] = False
            factors = found + np.where(
                lags, np.clip(scales * lag / response.diagonal(), -1e-14, 1e-14), 0
            )
            size_of_repair = max(size_of_repair, abs(factors - found).max())
            for w, share, factor in zip(rows, shares, factors, strict=True):
                if factor and share is w:
                    w *= 1 + factor
                elif factor:
                    w += factor * share
        booked = (income + slopes @ factors) * unit
        left_over = 0.0 if repair else defect * unit
        gains = np.where(by_totals, booked, mass + factors * movable + left_over - self._masses)
        fluxes = (crossed[:, 0] + crossed[:, 1:] @ factors) / equations[0].step
        return Balance(gains, size, fluxes, size_of_repair)

    @staticmethod
    def _share(equation: Equation, w: Array, state: Array, coupled: bool) -> Array:
        """Where a field may be changed without harm to its bounds."""
        share = w if equation.floor == 0.0 else abs(w)
        if not (equation.terms.moves or equation.terms.reaction.is_zero or coupled):
            # An immobile field stays as it is wherever nothing has happened to it.
            turnover = equation.step * abs(equation.reaction.value(state)) / equation.time_scale
            share = np.fmin(share, abs(w - equation.start) + turnover)
        if np.isfinite(equation.top):
            share = share * (1 - w / equation.top)
        if equation.crowd is not None:
            share = share * np.maximum(1 - equation.crowd.fill(state), 0.0)
        if equation.openings is not None and len(equation.openings.fixed):
            share = share.copy()
            share[equation.fixed] = 0.0
        return share

    def _stocks(self, equation: Equation, w: Array, share: Array) -> tuple[float, ...]:
        """The integrals of w, share, start, time_scale (w - start) and time_scale share."""
        integral = self._graph.local_integral
        mass = integral(w)
        movable = mass if share is w else integral(share)
        start = 0.0 if is_conservative(equation) else integral(equation.start)
        if _time_scale(equation) is not None:
            return mass, movable, start, 0.0, 0.0
        scale = equation.time_scale
        return mass, movable, start, integral(scale * (w - equation.start)), integral(scale * share)

    def _income(
        self, equation: Equation, state: Array, shares: list[Array], sums: Array, coupled: list[int]
    ) -> tuple[list[float], Array]:
        """What the step adds, the field's size, and the change of the former with each factor.

        Also a row for each open part: what enters there, and its change with each factor.
        """
        graph, reaction, w = self._graph, equation.reaction, state[equation.index]
        step, openings, precise = equation.step, equation.openings, equation.index in coupled
        slopes = np.zeros(len(state))
        income = 0.0 if equation.load is None else equation.load.sum()
        crossing = np.zeros((0 if openings is None else len(openings.patches), 1 + len(state)))
        if openings is not None:
            crossing[:, 0] = openings.inflow(w, step)
            crossing[:, 1 + equation.index] = openings.response(shares[equation.index], step)
        if reaction.is_affine and not precise and not any(map(np.ndim, reaction.rates.values())):
            for n, rate in reaction.rates.items():
                income += rate * (graph.mass[: graph.owned].sum() if n is None else sums[0, n])
                if n is not None:
                    slopes[n] = rate * sums[1, n]
        else:
            rates = reaction.value(state, precise) + 0 * w
            income += graph.local_integral(rates)
            if openings is not None:
                crossing[:, 0] -= openings.made_at_fixed(rates, step, since_sweep=True)
            for n in equation.terms.slopes:
                change = np.where(shares[n] > 0, reaction.slope(state, n), 0.0) * shares[n]
                slopes[n] = graph.local_integral(change)
                if openings is not None:
                    crossing[:, 1 + n] -= openings.made_at_fixed(change, step)
        size = sums[0, equation.index] if equation.floor == 0.0 else graph.local_integral(abs(w))
        entered, *responses = crossing.sum(axis=0)
        return [step * income + entered, size, *(step * slopes + responses)], crossing
