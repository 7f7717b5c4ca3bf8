"""Closes the mass budget of every field, after an iteration that stopped short of the limit."""

import numpy as np
from numpy.typing import NDArray

from ...parallel import total
from ..interface import NEGLIGIBLE, Balance, Step
from ..scaling import factors_for
from .equation import Equation
from .integrals import Integrals, Sample

type Array = NDArray[np.float64]


def crossings(equation: Equation, w: Array, sample: Sample) -> Array:
    """This rank's inflow through each part in unit time, and how it varies with a factor on |w|."""
    lacks = equation.residual(w, sample) / equation.step if equation.sides.prescribed else None
    return equation.sides.crossing(w, abs(w), lacks)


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
    graph, integral, count = integrals.graph, integrals.integral, len(equations)
    shares = [
        sample.values(n) if row.min(initial=0.0) >= 0 else integrals.values(abs(row))
        for n, row in enumerate(state)
    ]
    sums, crossed = np.zeros((6 + count, count)), [np.empty((2, 0))]
    for n, equation in enumerate(equations):
        w, scale = sample.values(n), equation.time_scale(sample)
        sums[:3, n] = (
            graph.local_integral(state[n]),
            integral(shares[n]),
            integral(scale * shares[n]),
        )
        sums[3, n] = integral(scale * (w - equation.start))
        sums[4, n] = step.size * integral(equation.income(sample))
        sums[5, n] = graph.local_integral(step.start[n])
        for other in equation.terms.slopes:
            sums[6 + other, n] = step.size * integral(
                equation.reaction_slope(other, sample) * shares[other]
            )
        if equation.sides.patches:
            crossed.append(crossings(equation, state[n], sample))
    sums, flows = total(graph.comm, sums), np.hstack(crossed)
    flows = total(graph.comm, flows) if flows.size else flows
    (mass, size, inertia, stored, income, start), slopes = sums[:6], sums[6:].T
    owners = np.repeat(np.arange(count), [len(e.sides.patches) for e in equations])
    np.add.at(income, owners, step.size * flows[0])
    np.add.at(slopes, (owners, owners), step.size * flows[1])

    scales = np.array([equation.uniform_time_scale for equation in equations])
    conserved = [equation.is_conservative for equation in equations]
    stored = np.where(scales > 0, scales * (mass - np.where(conserved, step.masses, start)), stored)
    defects = income - stored
    scalable = np.array([repair and not e.sides.prescribed for e in equations]) & (inertia > 0)
    wrong = scalable & ~(abs(defects) <= 1e-15 * (inertia + abs(income)) + NEGLIGIBLE)
    response = np.where(scalable[:, None], np.diag(inertia) - slopes, 0.0)
    factors = factors_for(response, np.where(wrong, defects, 0.0))
    if factors is None or abs(factors).max() > step.tol:
        return None
    state += factors[:, None] * abs(state)

    income, fluxes = income + slopes @ factors, flows[0] + flows[1] * factors[owners]
    for n in (e.index for e in equations if e.sides.prescribed):
        fluxes[owners == n] += (
            (stored[n] - income[n]) / step.size * equations[n].sides.supply_shares()
        )
        income[n] = stored[n]
    booked = np.divide(income, scales, mass + factors * size - step.masses, where=scales > 0)
    return Balance(booked, abs(size), fluxes, float(abs(factors).max()))
