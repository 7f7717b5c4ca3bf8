"""Closes the mass balance of every field, after an iteration that stopped short of the limit."""

from dataclasses import dataclass, replace

import numpy as np

from ..discretisation.interface import NEGLIGIBLE, Array, Discretisation, Step
from ..discretisation.reacting_wall import NEWTON
from ..parallel import total

_ROUND_OFF = 2e-15


@dataclass
class Balance:
    """How an accepted state stands to the mass balance. Arrays have an entry for each field."""

    net_sources: Array  # The mass that reactions, sources and the boundary added in the step.
    sizes: Array  # The integral of the absolute value.
    fluxes: Array  # Inwards through each part that has a condition, field by field.
    repair: float  # Relative size of what was removed from an inexact solve.
    moved: float = 0.0  # The greatest share of a field's mass that was moved to keep its sign.
    undershoot: float = 0.0  # The same, but it stays 1 once the taxis has had to be upwinded.


def close_mass_balance(
    discretisation: Discretisation,
    step: Step,
    state: Array,
    coupled: list[int],
    tol: float,
    excess: float,
) -> Balance | None:
    """Add factor_a share_a to each field a, or return None if that, or `excess`, exceeds `tol`.

    A change of one field changes the reactions of others, so the factors solve one small linear
    system, which also keeps what reactions only move. Where a field has Dirichlet values, the flux
    through those parts takes up its defect instead.
    """
    graph, equations = discretisation.graph, discretisation.equations
    coefficients, repairs = discretisation.coefficients, discretisation.settings.repair
    rows, own, count = list(state), slice(graph.owned), len(state)
    sizes = [w if w.min(initial=0.0) >= 0 else abs(w) for w in rows]
    shares, scales = _shares(discretisation, step, state, sizes, coupled), coefficients.time_scale
    # What an immobile field has stored is summed by node, since it may be tiny beside its mass.
    by_totals = ~np.isnan(scales) & [not e.terms.only_reacts for e in equations]
    by_rates = ~np.isnan(coefficients.rates[:, 0])
    by_rates[coupled] = False
    sums = np.zeros((7 + count, count))
    sums[:2] = [values[:, own] @ graph.mass[own] for values in (state, step.start)]
    for n, equation in enumerate(equations):
        sums[2, n] = sums[0, n] if sizes[n] is rows[n] else graph.local_integral(sizes[n])
        sums[3, n] = sums[2, n] if shares[n] is sizes[n] else graph.local_integral(shares[n])
        if not by_totals[n]:
            sums[4:6, n] = equation.storage(state, shares[n])
        if not by_rates[n]:
            sums[6:, n] = equation.sources(state, shares, n in coupled)
    sums = total(graph.comm, sums)
    (mass, start, size, movable, stored, inertia, added), slopes = sums[:7], sums[7:].T
    rates = np.where(by_rates[:, None], coefficients.rates, 0.0)
    added = step.size * (added + rates[:, :-1] @ mass + rates[:, -1] * graph.volume)
    slopes = step.size * (slopes + rates[:, :-1] * movable)
    owners = np.array([n for n, e in enumerate(equations) for _ in e.boundary.parts], dtype=int)
    fluxes, responses = boundary_fluxes(discretisation, step, state, shares, coupled)
    if len(owners):
        np.add.at(added, owners, step.size * fluxes)
        np.add.at(slopes, (owners, owners), step.size * responses)

    # Working off the round-off of earlier steps keeps it from adding up over a long run.
    most = np.where(coefficients.conserved, 0.1 * tol, 1e-14) * abs(size)
    lag = np.clip(step.masses - start, -most, most)
    stored = np.where(by_totals, scales * (mass - start - lag), stored)
    inertia, factors = np.where(by_totals, scales * movable, inertia), np.zeros(count)
    repair, is_fixed = 0.0, [bool(e.boundary.dirichlet) for e in equations]
    if repairs:
        scalable = (abs(inertia) > 0) & ~np.array(is_fixed)
        noise = _ROUND_OFF * np.maximum(abs(size), abs(start)) + NEGLIGIBLE
        is_off = ~(abs(added - stored) <= noise * abs(inertia / movable) + _ROUND_OFF * abs(added))
        if (is_off := is_off & scalable).any():
            response = np.where(scalable[:, None], np.diag(inertia) - slopes, 0.0)
            factors = _factors(response, np.where(is_off, added - stored, 0.0))
        reach = np.where(by_totals, 1.0, movable / size)
        repair = float(np.fmax.reduce(abs(factors * reach), initial=excess))
        if not (repair <= tol and (abs(factors) < 0.5).all()):
            return None
        for n in np.flatnonzero(factors).tolist():
            rows[n] += factors[n] * shares[n]

    added, fluxes = added + slopes @ factors, fluxes + responses * factors[owners]
    for n in np.flatnonzero(is_fixed).tolist():
        inflow = (stored[n] - added[n]) / step.size
        fluxes[owners == n] += inflow * equations[n].boundary.inflow_shares()
        added[n] = stored[n]
    measured = mass + factors * movable - step.masses
    return Balance(
        np.where(by_totals & (scales > 0), added / scales, measured), abs(size), fluxes, repair
    )


def _shares(
    discretisation: Discretisation, step: Step, state: Array, sizes: list[Array], coupled: list[int]
) -> list[Array]:
    """Where each field may be changed without harm to its bounds."""
    shares, value = sizes.copy(), discretisation.coefficients.at_nodes
    for n, terms in enumerate(discretisation.model.terms):
        if terms.only_reacts and n not in coupled:  # It stays as it is where nothing has happened.
            turnover = step.size * abs(
                value(terms.reaction, state) / value(terms.time_scale, state)
            )
            shares[n] = np.fmin(shares[n], abs(state[n] - step.start[n]) + turnover)
    for n, room in discretisation.bounds.room(state).items():
        shares[n] = shares[n] * room
    return shares


def _factors(response: Array, defects: Array) -> Array:
    """The solution of response @ factors = defects, or infinity if there is none."""
    factors, diagonal = np.where(defects == 0, 0.0, np.inf), response.diagonal()
    able = np.isfinite(response).all(axis=1) & (abs(diagonal) > NEGLIGIBLE)
    try:
        scaled = response[able][:, able] / diagonal[able, None]
        factors[able] = np.linalg.solve(scaled, defects[able] / diagonal[able])
    except np.linalg.LinAlgError:
        factors.fill(np.inf)
    return factors


def boundary_fluxes(
    discretisation: Discretisation,
    step: Step,
    state: Array,
    shares: list[Array],
    coupled: list[int],
) -> Array:
    """The inward flux through each part, and its response to the shares."""
    found = []
    for n, equation in enumerate(discretisation.equations):
        if (boundary := equation.boundary).parts:
            boundary.react(state, NEWTON)
            # The balance of a step tells the flux through a single Dirichlet part.
            is_needed = len(boundary.dirichlet) > (not step.is_initial)
            residual = equation.residual(state, n in coupled) / step.size if is_needed else None
            found.append(boundary.fluxes(state[n], shares[n], residual))
    return total(discretisation.graph.comm, np.hstack(found)) if found else np.empty((2, 0))


def restore_sign(
    discretisation: Discretisation, step: Step, state: Array, balance: Balance
) -> Balance:
    """Correct the sign of a solved step. That keeps the integral of time_scale * field, but for
    what comes in at a Dirichlet value."""
    graph, own = discretisation.graph, slice(discretisation.graph.owned)
    equations, has_inertia = discretisation.equations, discretisation.coefficients.has_inertia
    is_open = not all(has_inertia) or any(e.boundary.dirichlet for e in equations)
    before = state[:, own] @ graph.mass[own] if is_open else None
    balance.moved = moved = discretisation.bounds.restore(state, step)
    if before is None or not moved:
        return balance
    changes = total(graph.comm, state[:, own] @ graph.mass[own] - before)
    scales = np.nan_to_num(discretisation.coefficients.time_scale)
    changes *= (scales == 0) | [bool(e.boundary.dirichlet) for e in equations]
    inflows = [
        rate * equation.boundary.inflow_shares()
        for equation, rate in zip(equations, scales * changes / step.size, strict=True)
        if equation.boundary.parts
    ]
    fluxes = balance.fluxes + np.concatenate([np.empty(0), *inflows])
    return replace(balance, net_sources=balance.net_sources + changes, fluxes=fluxes)
