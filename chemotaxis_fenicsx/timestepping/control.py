"""Chooses step sizes: fixed ones, or adaptive ones from an estimate of the local error."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..errors import SolverError
from ..model.boundary import Value
from ..settings import StepFailure
from .bdf import Stepper
from .defaults import Forcing
from .error_norm import ErrorNorm
from .history import History
from .schedule import slack

# A target counts as reached within this share of a step, so round-off leaves no sliver.
SLACK = 1e-7
# By order, how fast steps may grow. BDF2 is stable below 1 + sqrt(2), and the others much less.
_GROWTH = {1: 2.0, 2: 2.0, 3: 1.5, 4: 1.3}
# A step across a jump is this many times longer than the distance between times that are the same.
_INSTANT = 10.0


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
        slack = SLACK * dt + 2 * math.ulp(target)
        history = self._stepper.advance(history, dt if left > dt - slack else left)
        # Counting steps, where adding them would not, keeps the clock free of drift.
        time = target if left < dt + slack else self._origin + self._count * dt
        return replace(history, time=time)


class AdaptiveSteps:
    """Steps whose estimated local error is at most `rtol`. `proposal` is the next size."""

    def __init__(
        self,
        stepper: Stepper,
        rtol: float,
        history: History,
        times: tuple[float, float],
        steered: bool,
    ) -> None:
        """`times` are the simulation's start and the run's end. `steered` says that the user's
        code may change the model after any step."""
        self._stepper, self.rtol, (self._origin, end) = stepper, rtol, times
        span, self._end, self._latest = end - history.time, end, math.inf
        whole = max(end - self._origin, span)
        self._first = 0.1 * math.sqrt(rtol) * span
        self.proposal = history.proposal or self._first
        self._norm = ErrorNorm(stepper, rtol, whole)
        if stepper.settings.solves_to_rtol and history.steps:
            self._norm.look_at(history)
        conditions = (c for terms in stepper.scheme.model.terms for c in terms.boundary.values())
        self._has_values = any(c and c.kind is Value for c in conditions)
        self._forcing = Forcing(stepper.scheme, history.time, end)
        # No estimate can foresee that something is switched on, so such a model is sampled often.
        self._longest = whole / 100 if steered or self._forcing.is_driven else math.inf
        if rtol < 1e-11:
            stepper.scheme.notices.add(
                "rtol", f"rtol = {rtol:g} is below what round-off allows. It acts as about 1e-11."
            )

    def advance(self, history: History, target: float) -> History:
        """One step towards `target`, or towards an earlier jump of the data."""
        jumps, near = self._forcing.jumps, slack(history.time, self._origin)
        passed, ahead = np.searchsorted(jumps, [history.time - near, history.time + near], "right")
        self._latest = math.inf
        if ahead < len(jumps):  # A step that lands on a jump has the data from before it.
            self._latest = jump = float(jumps[ahead])
            target = jump if jump < target - slack(jump, self._origin) else target
        # A state with no past may differ from the values that are prescribed for it.
        has_jumped = passed < ahead or (not history.steps and self._has_values)
        if not has_jumped and (new := self._controlled_step(history, target)):
            return new
        return self._step_after_jump(history, target)

    def _step_after_jump(self, history: History, target: float) -> History:
        """Prescribed values and elliptic fields follow a jump at once, so no short step has a
        small error. One of negligible length makes the state consistent, and the history restarts.
        """
        start, norm = history.time, self._norm
        instant = min(_INSTANT * slack(self._end, self._origin), (target - start) / 4)
        self.proposal = max(self.proposal, self._first)
        with suppress(StepFailure):
            past = history.without_past()
            jumped = self._stepper.attempt(
                past, instant, norm.tol, norm.allowances, self._latest, is_last_resort=True
            )
            if new := self._controlled_step(jumped.without_past(), target):
                share = instant / (new.time - start)
                return replace(new, fluxes=share * jumped.fluxes + (1 - share) * new.fluxes)
        raise SolverError(
            f"No step from t = {start:.6g} meets rtol = {self.rtol:g}, however short it is. The "
            "solution may be blowing up, or dying out, in finite time. The state is that at this "
            "time."
        )

    def _controlled_step(self, history: History, target: float) -> History | None:
        """None if no step is short enough."""
        self.proposal = min(self.proposal, self._longest, self._forcing.longest_step(history.time))
        left, failures, first = target - history.time, 0, self.proposal
        rejected: tuple[float, float] | None = None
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
            factor = _factor(error, order)
            # The states relax to a new mesh by about their error in space. That is none in time.
            if history.settling and 1 < error <= self._stepper.settings.mesh_tolerance / self.rtol:
                error, factor = 1.0, 1.0
            if error <= 1:
                if self._stepper.settings.time_order > 2 and not history.settling:
                    order, factor = self._next_order(history, new, order, factor)
                    new = replace(new, order=order)
                # Steps that were shortened to land must be able to merge again.
                growth = min(_GROWTH[order] * max(self.proposal / step, 1.0), 2.0)
                longest = step if failures else growth * step
                self.proposal = min(factor * step * self._trend(new), longest)
                time = target if pieces == 1 else new.time
                return replace(new, time=time, proposal=self.proposal)
            self._stepper.statistics.rejected_steps += 1
            if rejected and step < rejected[0] and not history.steps:
                # The error of a pattern that starts from nothing falls only as the step does.
                power = math.log(rejected[1] / error) / math.log(rejected[0] / step)
                factor = _factor(error, min(max(power, 1.0), 2.0) - 1)
            self.proposal, rejected = step * max(factor, 0.1), (step, error)
            if factor < 0.5 and history.order > 1:  # The solution is not smooth here.
                history = replace(history, order=history.order - 1)
        return None

    def _trend(self, history: History) -> float:
        """In a collapse each step must be shorter than the last, or every other one is rejected."""
        if not self._stepper.settings.adapt or len(history.steps) < 3:
            return 1.0
        return min(max((history.steps[0] / history.steps[2]) ** 0.35, 0.8), 1.0)

    def _try(self, history: History, step: float) -> tuple[History, float, int]:
        """A step, its error over the tolerance, and the order that the estimate assumes."""
        stepper, is_first = self._stepper, not history.steps
        solved = self._norm.tol, self._norm.allowances, self._latest
        absent = history.greatest == 0
        if is_first:  # Two half steps give the three states that an estimate needs.
            step /= 2
            history = stepper.attempt(history, step, *solved)
        new = stepper.attempt(history, step, *solved)
        if is_first:
            new = replace(new, fluxes=(history.fluxes + new.fluxes) / 2)
        order = min(stepper.order, len(history.steps))
        self._norm.note_arrivals(absent, new, is_first)
        return new, self._error(history, new, order), order

    def _error(self, history: History, new: History, order: int) -> float:
        """The error that the step to `new` has, or would have, with a formula of this order."""
        # The distance to the extrapolation, and the local error, are both proportional to the
        # derivative of order + 1 in time. Their ratio depends on the step sizes alone.
        scheme, k = self._stepper.scheme, new.steps[0]
        # What cut a step far below the last ones was no smooth change, so those count as short.
        span = k + sum(min(past, 2 * k) for past in history.steps[:order])
        share = history.formula(k, order)[0] / span
        distance = new.states[0] - history.combination(history.weights(k, order))
        # Where a value is prescribed, or has no time derivative, it has no error of its own.
        for n, (row, terms) in enumerate(zip(distance, scheme.model.terms, strict=True)):
            row[scheme.fixed[n]] = 0.0
            if not scheme.has_inertia[n]:
                row *= scheme.evaluate(terms.time_scale, new.states[0]) > 0
        with np.errstate(all="ignore"):
            errors = share * self._norm(distance, new)
        return float(np.fmin(errors, 1e300).max())

    def _next_order(
        self, history: History, new: History, order: int, factor: float
    ) -> tuple[int, float]:
        """The order that allows the longest next step, and the factor on this step for that."""
        highest, best = min(self._stepper.settings.time_order, len(history.steps)), order
        # At the highest order, only a step that cannot grow is a reason to look at a lower one.
        others = [order + 1] * (order < highest) + [order - 1] * (order > 1 and factor < 1)
        for other in others:
            allowed = _factor(self._error(history, new, other), other)
            if min(allowed, _GROWTH[order]) >= min(factor, _GROWTH[order]) * (
                1 if other > order else 1.1
            ):
                best, factor = other, allowed
        return best, factor


def _factor(error: float, order: float) -> float:
    return 0.9 * max(error, 1e-10) ** (-1 / (order + 1))
