"""Chooses step sizes: fixed ones, or adaptive ones from an estimate of the local error."""

import math
from dataclasses import replace

import numpy as np

from ..errors import SolverError
from ..parallel import largest, total
from ..settings import StepFailure
from .history import History
from .stepper import Stepper

# A target counts as reached within this share of a step, so round-off leaves no sliver.
SLACK = 1e-7


class FixedSteps:
    """Steps of `dt`, shortened only to land on a target."""

    def __init__(self, stepper: Stepper, dt: float) -> None:
        self._stepper, self._dt = stepper, dt
        self._origin, self._count = math.nan, 0

    def advance(self, history: History, target: float) -> History:
        dt, left = self._dt, target - history.time
        if history.time != self._origin + self._count * dt:
            self._origin, self._count = history.time, 0
        self._count += 1
        history = self._stepper.advance(history, dt if left > dt * (1 - SLACK) else left)
        # Counting steps, where adding them would not, keeps the clock free of drift.
        time = target if left < dt * (1 + SLACK) else self._origin + self._count * dt
        return replace(history, time=time)


class AdaptiveSteps:
    """Steps whose estimated local error is at most `rtol`. `proposal` is the next size."""

    def __init__(self, stepper: Stepper, rtol: float, history: History, t_end: float) -> None:
        self._stepper, self._rtol = stepper, rtol
        span = t_end - history.time
        self.proposal = history.proposal or 0.1 * math.sqrt(rtol) * span
        # No estimate can foresee a source that is switched on, so such a model is sampled often.
        sources = [equation.source for equation in stepper.system.equations]
        driven = any(source is not None and source.varies_in_time for source in sources)
        self._longest = max(abs(t_end), span) / 100 if driven else math.inf

    def advance(self, history: History, target: float) -> History:
        self.proposal = min(self.proposal, self._longest)
        left, failures, first = target - history.time, 0, self.proposal
        for _ in range(100):
            pieces = math.ceil(left / self.proposal * (1 - SLACK))
            step = left / pieces if pieces <= 3 else self.proposal
            if history.time + step / 2 == history.time:
                break
            try:
                new, error, order = self._try(history, step)
            except StepFailure as failure:
                if failures == self._stepper.settings.max_halvings:
                    raise self._stepper.give_up(history.time, first, failures, failure) from None
                failures += 1
                self._stepper.statistics.halvings += 1
                self.proposal = step / 2
                continue
            factor = 0.9 * max(error, 1e-10) ** (-1 / (order + 1))
            if error <= 1:
                # BDF2 is stable while steps grow by less than 1 + sqrt(2).
                longest = step if failures else 2 * step
                self.proposal = min(factor * step, longest)
                time = target if pieces == 1 else new.time
                return replace(new, time=time, proposal=self.proposal)
            self._stepper.statistics.rejected_steps += 1
            self.proposal = step * max(factor, 0.1)
        raise SolverError(
            f"No step from t = {history.time:.6g} meets rtol = {self._rtol:g}, down to a size of "
            f"{self.proposal:.3g}. The solution may be blowing up, or dying out, in finite time. "
            "The state is that at this time."
        )

    def _try(self, history: History, step: float) -> tuple[History, float, int]:
        """A step, its error over the tolerance, and the order that the estimate assumes."""
        system, is_first = self._stepper.system, not history.steps
        present = largest(system.graph.comm, history.states[0].any(axis=1)) > 0
        if is_first:  # Two half steps give the three states that an estimate needs.
            step /= 2
            history = self._stepper.attempt(history, step)
        order = min(self._stepper.order(history, step), len(history.steps))
        new = self._stepper.attempt(history, step)
        # The distance to the extrapolation, and the local error, are both proportional to the
        # derivative of order + 1 in time. Their ratio depends on the step sizes alone.
        k, k1 = step, history.steps[0]
        if order == 1:
            share = k / (k + k1)
        else:
            share = k * (k + k1) / ((2 * k + k1) * (k + k1 + history.steps[1]))
        distance = new.states[0] - history.combination(history.weights(step, order))
        errors = share * self._relative(distance, new.states[0])
        # A field that leaves zero has no size yet against which to measure its error, so the
        # moment at which it does is found instead. An elliptic signal has no error of its own.
        vagueness = 0.0 if is_first else k / (self._rtol * (abs(history.time) + k1))
        errors = np.where(present, errors, (errors > 0) * vagueness)
        judged = [equation.least_time_scale > 0 for equation in system.equations]
        return new, float(errors[judged].max(initial=0.0)), order

    def _relative(self, error: np.ndarray, state: np.ndarray) -> np.ndarray:
        """For each field, the L2 error over what the tolerance allows.

        The varying part of the error is held against the varying part of the field. Otherwise
        a small pattern on a large mean would be stepped over.
        """
        graph = self._stepper.system.graph
        weights = graph.mass[: graph.owned] / graph.volume
        both = np.concatenate([error, state])[:, : graph.owned]
        both /= np.tile(self._stepper.system.scales, 2)[:, None]
        means, squares = total(graph.comm, [both @ weights, both**2 @ weights])
        error_size, size = np.sqrt(squares).reshape(2, -1)
        error_spread, spread = np.sqrt(np.maximum(squares - means**2, 0.0)).reshape(2, -1)
        noise = 10 * self._stepper.settings.tol
        return np.maximum(
            error_size / np.maximum(self._rtol * size, noise),
            error_spread / np.maximum(self._rtol * np.maximum(spread, 1e-4 * size), noise),
        )
