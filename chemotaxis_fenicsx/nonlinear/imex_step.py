"""One IMEX step on one mesh: a linear solve for each field, and no iteration."""

from itertools import chain
from typing import Any

import numpy as np

from ..compiled import FloatRows, Floats, summing_kernel
from ..discretisation.interface import NEGLIGIBLE, Array, Discretisation, Step
from ..model.splitting import Splitting
from ..parallel import largest, total
from ..settings import StepFailure
from .mass_balance import Balance, restore_sign
from .noise import noise_level

# Beyond `tol`, an iterative solve may miss a mass by this share of what the step has changed.
_MOST_REPAIRED = 0.1


@summing_kernel
def _blend(share: float, solved: Floats, w: Floats) -> None:
    for i in range(len(w)):
        w[i] += share * (solved[i] - w[i])


@summing_kernel
def _measure(state: FloatRows, start: FloatRows, mass: Floats, found: FloatRows) -> None:
    """By field: the integrals of start, of w - start, of |w| and of |w - start|, and in the last
    two rows the greatest |w| and -w."""
    for n in range(len(state)):
        w, old, was, change, size, moved = state[n], start[n], 0.0, 0.0, 0.0, 0.0
        most = below = np.int64(0)  # As bits, whose maximum the compiler may vectorise.
        for i in range(len(mass)):
            was += mass[i] * old[i]
            change += mass[i] * (w[i] - old[i])
            size += mass[i] * abs(w[i])
            moved += abs(mass[i] * (w[i] - old[i]))
            most = max(most, np.float64(abs(w[i])).view(np.int64))
            below = max(below, np.float64(-w[i]).view(np.int64))
        found[0, n], found[1, n], found[2, n], found[3, n] = was, change, size, moved
        found[5, n], found[6, n] = np.int64(most).view(np.float64), np.int64(below).view(np.float64)


class ImexStep:
    """Its matrices may be those of a longer or a slightly shorter step, of size m. With the
    extrapolation w* and s = size / m, it solves a step of size m from w* + (start - w*) / s, and
    goes the share s of the way from w* to that. So it takes the implicit terms as m of the
    solution and size - m of w*, which keeps the order. All calls are collective.
    """

    def __init__(self, discretisation: Discretisation) -> None:
        self.discretisation, self._splitting = discretisation, Splitting(discretisation.model)
        self._split, count = discretisation.split(self._splitting), len(discretisation.equations)
        self.scales, self.noise, self.dipped = np.zeros(count), np.zeros(count), np.zeros(count) > 0
        self.is_stiff = self._splitting.is_stiff
        self.matrix_size = 0.0  # The m of the next step.
        self._open = [e for e in discretisation.equations if e.boundary.parts]
        self._signed = [terms for terms in discretisation.model.terms if terms.signed]

    def obstacle(self) -> str | None:
        """Why the model, with its current data, has no such step."""
        coefficients, splitting = self.discretisation.coefficients, self._splitting
        for n in splitting.dynamic:
            if coefficients.time_scale[n] == 0:
                return f"{self.discretisation.model.terms[n].time_scale.name} is 0 only for now."
        return splitting.obstacle

    @np.errstate(all="ignore")  # Values that are not finite fail the step.
    def solve(self, step: Step, state: Array) -> Balance:
        """Turn the extrapolation `state` into the solution, or raise `StepFailure`."""
        discretisation, size, count = self.discretisation, self.matrix_size, len(state)
        discretisation.coefficients.read(step.time)
        for equation in self._open:
            equation.boundary.read(step.start[equation.terms.index])
            equation.boundary.impose(state[equation.terms.index])
        discretisation.begin(step)
        share, made, fluxes = step.size / size, [0.0] * count, [()] * count
        starts, solved, seen = step.start.copy(), state.copy(), state.copy()
        _blend(1 - 1 / share, state.ravel(), starts.ravel())
        for n in self._splitting.dynamic:
            made[n], fluxes[n] = self._split[n].solve(starts[n], size, solved, seen)
            if self._split[n].is_seen_new:
                seen[n] = solved[n]
        _blend(share, solved.ravel(), state.ravel())
        for n in self._splitting.elliptic:
            if convolution := discretisation.convolutions.get(n):
                state[n] = discretisation.graph.extend(convolution(state))
            else:
                made[n], fluxes[n] = self._split[n].solve(state[n], 1.0, state, state)
        balance = self._close_mass_balance(step, state, made, fluxes)
        balance = restore_sign(discretisation, step, state, balance)
        self.noise += discretisation.bounds.disturbance
        return balance

    def _close_mass_balance(
        self, step: Step, state: Array, made: Any, fluxes: list[Any]
    ) -> Balance:
        """A factor on each field takes up what an iterative solve or round-off has left. At
        Dirichlet values, the flux does."""
        discretisation, graph = self.discretisation, self.discretisation.graph
        coefficients, sums = discretisation.coefficients, np.empty((7, len(state)))
        _measure(state, step.start, graph.mass[: graph.owned], sums)
        self._note_scales(step, state, largest(graph.comm, sums[5:]))
        sums[4], masses, scales = made, step.masses.tolist(), coefficients.time_scale.tolist()
        starts, changes, sizes, moves, made = total(graph.comm, sums[:5]).tolist()
        repair, net = 0.0, []
        for equation in self._open:
            fluxes[equation.terms.index] = total(graph.comm, fluxes[equation.terms.index])
        for n, (equation, scale) in enumerate(zip(discretisation.equations, scales, strict=True)):
            added = step.size * (made[n] + sum(fluxes[n]))
            # Working off the round-off of earlier steps keeps it from adding up over a long run.
            lag, most = masses[n] - starts[n], 1e-14 * abs(sizes[n])
            defect = added - scale * (changes[n] - min(max(lag, -most), most))
            net.append(added / scale if scale else changes[n] - lag)
            inertia = sizes[n] * (scale or -step.size * coefficients.rates[n, n])
            if equation.boundary.dirichlet:
                fluxes[n] -= defect / step.size * equation.boundary.inflow_shares()
                net[n] -= defect / scale if scale else 0.0
            elif abs(defect) > 2e-15 * inertia > NEGLIGIBLE and discretisation.settings.repair:
                factor = defect / inertia
                if abs(factor) > step.tol + _MOST_REPAIRED * moves[n] / sizes[n]:
                    raise StepFailure(f"the linear solve left an error of {factor:.2g} in a mass")
                state[n] += factor * abs(state[n])
                net[n] += 0.0 if scale else factor * sizes[n]
                repair = max(repair, abs(factor))
        return Balance(np.array(net), np.abs(sizes), np.array([*chain(*fluxes)]), repair)

    def _note_scales(self, step: Step, state: Array, extremes: Array) -> None:
        discretisation, scales, below = self.discretisation, extremes[0], extremes[1]
        if np.inf in scales.tolist():
            name = discretisation.model.names[scales.argmax()]
            raise StepFailure(f"a value in the equation for {name} is not finite")
        self.scales, self.dipped = np.maximum(scales, NEGLIGIBLE), below > 0
        for terms in self._signed:
            level = noise_level(discretisation, terms, step, step.start)
            self.scales[terms.index] = max(self.scales[terms.index], level)
        self.noise = 10 * min(step.tol, discretisation.settings.tol) * self.scales
