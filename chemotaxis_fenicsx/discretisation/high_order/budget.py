"""Closes the mass budget of every field, after an iteration that stopped short of the limit."""

import numpy as np
from numpy.typing import NDArray

from ...parallel import largest, total
from ..interface import NEGLIGIBLE, Balance, Step
from ..scaling import factors_for
from .equation import Equation
from .integrals import Integrals, Sample

type Array = NDArray[np.float64]


def crossings(equation: Equation, w: Array, sample: Sample) -> Array:
    """This rank's inflow through each part in unit time, and how it varies with a factor on |w|."""
    lacks = equation.residual(w, sample) / equation.step if equation.sides.prescribed else None
    return equation.sides.crossing(w, abs(w), lacks)


def _amounts(
    equations: list[Equation], integrals: Integrals, step: Step, state: Array, sample: Sample
) -> Array:
    """This rank's integrals, in a column for each field.

    The rows are the mass, the size, the inertia of the size, what was stored, the income, the mass
    at the start, and how the income varies with a factor on the size of each field.
    """
    graph, integral, count = integrals.graph, integrals.integral, len(equations)
    sums, own = np.zeros((6 + count, count)), slice(graph.owned)
    sums[0], sums[5] = state[:, own] @ graph.mass[own], step.start[:, own] @ graph.mass[own]
    # All ranks must take the same way, since they share out nodes and cells differently.
    is_mixed = largest(graph.comm, -state.min(axis=1, initial=0.0)) > 0
    sums[1] = abs(state[:, own]) @ graph.mass[own] if is_mixed.any() else sums[0]
    masses, sizes = sums[:2].tolist()

    def share(n: int) -> Array:
        return integrals.values(abs(state[n])) if is_mixed[n] else sample.values(n)

    for n, equation in enumerate(equations):
        if equation.uniform_time_scale:
            sums[2, n] = equation.uniform_time_scale * sizes[n]
        elif not equation.terms.time_scale.is_zero:
            scale = equation.time_scale(sample)
            sums[2, n] = integral(scale * share(n))
            sums[3, n] = integral(scale * (sample.values(n) - equation.start))
        if equation.uniform_rates is None:
            sums[4, n] = step.size * integral(equation.income(sample))
            for other in equation.terms.slopes:
                slope = equation.reaction_slope(other, sample)
                sums[6 + other, n] = step.size * integral(slope * share(other))
        for other, rate in (equation.uniform_rates or {}).items():
            sums[4, n] += step.size * rate * masses[other]
            sums[6 + other, n] = step.size * rate * sizes[other]
    return sums


def close_budgets(
    equations: list[Equation],
    integrals: Integrals,
    step: Step,
    state: Array,
    sample: Sample,
    repair: bool,
) -> Balance | None:
    """Add factor_a |a| to each field a, or return None if a factor exceeds the tolerance.

    The factors solve one small linear system, which also keeps what reactions only move. Where a
    field has prescribed values, the flux through those parts takes up its defect instead.
    """
    comm, count = integrals.graph.comm, len(equations)
    sums = total(comm, _amounts(equations, integrals, step, state, sample))
    (mass, size, inertia, stored, income, start), slopes = sums[:6], sums[6:].T
    owners = np.array([e.index for e in equations for _ in e.sides.patches], dtype=int)
    flows = np.empty((2, 0))
    if len(owners):
        crossed = [crossings(e, state[e.index], sample) for e in equations if e.sides.patches]
        flows = total(comm, np.hstack(crossed))
        np.add.at(income, owners, step.size * flows[0])
        np.add.at(slopes, (owners, owners), step.size * flows[1])

    scales = np.array([equation.uniform_time_scale for equation in equations])
    conserved = [equation.is_conservative for equation in equations]
    stored = np.where(scales > 0, scales * (mass - np.where(conserved, step.masses, start)), stored)
    defects = income - stored
    scalable = np.array([repair and not e.sides.prescribed for e in equations]) & (inertia > 0)
    wrong = scalable & ~(abs(defects) <= 1e-15 * (inertia + abs(income)) + NEGLIGIBLE)
    factors: Array | None = np.zeros(count)
    if wrong.any():
        response = np.where(scalable[:, None], np.diag(inertia) - slopes, 0.0)
        factors = factors_for(response, np.where(wrong, defects, 0.0))
    if factors is None or (repaired := float(abs(factors).max())) > step.tol:
        return None
    if repaired:
        state += factors[:, None] * abs(state)

    income, fluxes = income + slopes @ factors, flows[0] + flows[1] * factors[owners]
    for n in (e.index for e in equations if e.sides.prescribed):
        fluxes[owners == n] += (
            (stored[n] - income[n]) / step.size * equations[n].sides.supply_shares()
        )
        income[n] = stored[n]
    booked = np.divide(income, scales, mass + factors * size - step.masses, where=scales > 0)
    return Balance(booked, abs(size), fluxes, repaired)
