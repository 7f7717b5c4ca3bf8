"""Chooses step sizes: fixed ones, or adaptive ones from an estimate of the local error."""

import math
from bisect import bisect
from contextlib import suppress
from dataclasses import replace
from typing import Any

from ..errors import SolverError
from ..settings import StepFailure
from .bdf import BDF
from .defaults import Defaults
from .error_norm import ErrorNorm
from .formulas import step_factor
from .history import History
from .limits import Limits
from .parameter_jumps import ParameterJumps
from .schedule import slack

# A target counts as reached within this share of a step, so round-off leaves no sliver.
_SLIVER = 1e-7
# By order, how fast steps may grow. BDF2 is stable below 1 + sqrt(2), and the others much less.
_GROWTH = {1: 2.0, 2: 2.0, 3: 1.5, 4: 1.3}
_MOST_PIECES = 2000  # Of a fixed step.


class StepControl:
    """Steps land on each breakpoint with the data from before it, and then the history restarts."""

    def __init__(self, bdf: BDF, origin: float, breakpoints: Any) -> None:
        self._bdf, self._origin, self._breakpoints = bdf, origin, [*map(float, breakpoints)]
        self._latest = math.inf  # The time of the last data before the next breakpoint.

    def advance(self, history: History, target: float) -> History:
        """One step towards `target`."""
        raise NotImplementedError

    def _aim(self, time: float, target: float) -> tuple[float, bool]:
        """`target` or an earlier breakpoint, and whether `time` is on a breakpoint."""
        near, self._latest = slack(time, self._origin), math.inf
        passed, ahead = (
            bisect(self._breakpoints, time - near),
            bisect(self._breakpoints, time + near),
        )
        if ahead < len(self._breakpoints):
            near = slack(jump := self._breakpoints[ahead], self._origin)
            self._latest, target = jump - near / 2, jump if jump < target - near else target
        return target, passed < ahead

    @staticmethod
    def _failed(time: float, size: float, halvings: int, failure: StepFailure) -> SolverError:
        return SolverError(
            f"The step of size {size:.6g} from t = {time:.6g} did not converge, after {halvings} "
            f"halving(s): {failure}. The state is that at t = {time:.6g}."
        )


class FixedSteps(StepControl):
    """Steps of `dt`, shortened only to land on a target. One that fails is made of halves."""

    def __init__(self, bdf: BDF, origin: float, dt: float, breakpoints: Any = ()) -> None:
        super().__init__(bdf, origin, breakpoints)
        self._dt, self._first, self._count = dt, math.nan, 0

    def advance(self, history: History, target: float) -> History:
        bdf, dt, start = self._bdf, self._dt, history.time
        target, has_jumped = self._aim(start, target)
        history = history.without_past() if has_jumped else history
        if start != self._first + self._count * dt:
            self._first, self._count = start, 0
        self._count += 1
        left, sliver = target - start, _SLIVER * dt + 2 * math.ulp(target)
        size, fluxes = dt if left > dt - sliver else left, 0 * history.fluxes
        level = done = pieces = 0  # `done` counts pieces of this level.
        while done < 2**level:
            is_last = level == bdf.settings.max_halvings
            try:
                history = bdf.step(history, size / 2**level, None, self._latest, is_last)
            except StepFailure as failure:
                if is_last or pieces > _MOST_PIECES:
                    raise self._failed(start, size, level, failure) from None
                bdf.statistics.halvings += 1
                level, done = level + 1, 2 * done
                continue
            fluxes += history.fluxes / 2**level
            done, pieces = done + 1, pieces + 1
            if done % 2 == 0:
                level, done = level - 1, done // 2
        # Counting steps, where adding them would not, keeps the clock free of drift.
        time = target if left < dt + sliver else self._first + self._count * dt
        return replace(history, time=time, fluxes=fluxes)


class AdaptiveSteps(StepControl):
    """Steps whose estimated local error is within the `limits`."""

    def __init__(
        self,
        bdf: BDF,
        limits: Limits,
        history: History,
        times: tuple[float, float],
        jumps: ParameterJumps,
        steered: bool,
    ) -> None:
        """`times` are the simulation's start and the run's end."""
        (origin, end), discretisation = times, bdf.discretisation
        span = max(end - origin, end - history.time)
        self._defaults = Defaults(discretisation, limits, (history.time, end), span, steered)
        super().__init__(bdf, origin, self._defaults.breakpoints)
        self._rtol, self._jumps, self._has_landed = limits.rtol, jumps, True
        bdf.implicit.forget_rate()  # So a run goes on alike from a checkpoint.
        self._instant = 10 * slack(end, origin)
        self._first = 0.1 * math.sqrt(limits.rtol) * (end - history.time)
        self._norm = ErrorNorm(bdf, limits.rtol, self._defaults, history, self._first)
        self._proposal = history.proposal or self._first
        if limits.rtol < 1e-11:
            message = (
                f"rtol = {limits.rtol:g} is below what round-off allows. It acts as about 1e-11."
            )
            discretisation.notices.add("rtol", message)

    def advance(self, history: History, target: float) -> History:
        discretisation = self._bdf.discretisation
        (aim, has_jumped) = self._aim(history.time, target)
        start = history.without_past() if (is_changed := self._jumps.found()) else history
        # A state with no past may differ from the values that are prescribed for it.
        has_jumped |= not start.steps and any(
            e.boundary.dirichlet for e in discretisation.equations
        )
        new = None if has_jumped else self._controlled_step(start, aim)
        new = new or self._step_after_jump(start, aim)
        if is_changed and history.steps and not self._has_landed:
            self._jumps.check_timing(discretisation, history, new, self._rtol)
        self._has_landed = new.time == aim
        return new

    def _step_after_jump(self, history: History, target: float) -> History:
        """Prescribed values and elliptic fields follow a jump at once, so no short step has a
        small error. One of negligible length makes the state consistent, and the history restarts.
        """
        start, accuracy = history.time, self._norm.accuracy
        instant = min(self._instant, (target - start) / 4)
        self._proposal = max(self._proposal, self._first)
        with suppress(StepFailure):
            jumped = self._bdf.step(history.without_past(), instant, accuracy, self._latest, True)
            if new := self._controlled_step(jumped.without_past(), target):
                share = instant / (new.time - start)
                return replace(new, fluxes=share * jumped.fluxes + (1 - share) * new.fluxes)
        raise SolverError(
            f"No step from t = {start:.6g} meets rtol = {self._rtol:g}, however short it is. The "
            "solution may be blowing up, or dying out, in finite time. The state is that at this "
            "time."
        )

    def _controlled_step(self, history: History, target: float) -> History | None:
        """None if no step is short enough."""
        bdf, settings, left, failures = self._bdf, self._bdf.settings, target - history.time, 0
        first = self._proposal = min(self._proposal, self._defaults.max_step(history.time))
        for attempt in range(100):
            pieces = math.ceil(left / self._proposal * (1 - _SLIVER))
            size = left / pieces if pieces <= 3 else self._proposal
            if history.time + size / 2 == history.time:
                break
            try:  # With no past, two half steps give the three states that an estimate needs.
                part = size if history.steps else size / 2
                solved = (self._norm.accuracy, self._latest, failures > 1)
                old = history if history.steps else bdf.step(history, part, *solved)
                new = bdf.step(old, part, *solved)
            except StepFailure as failure:
                if failures == settings.max_halvings:
                    raise self._failed(history.time, first, failures, failure) from None
                failures, self._proposal = failures + 1, size / 2
                bdf.statistics.halvings += 1
                continue
            self._defaults.note_trial(history, new, bdf.discretisation.graph.volume)
            order = min(bdf.order, len(old.steps))
            errors = self._norm(bdf.seen_from(old, min(new.time, self._latest)), new, order)
            factor = step_factor(error := errors[order], order)
            # The states relax to a new mesh by about their error in space. That is none in time.
            if history.settling and 1 < error <= settings.mesh_tolerance / self._rtol:
                error = 0.9 ** (order + 1)  # With which the step stays as it is.
            if history.steps:
                is_corrected = new.moved > history.moved
                bdf.imex.note(size, factor, error <= 1, self._norm.roughness, is_corrected)
            if error <= 1:
                errors[order] = error
                order = self._plan(history, new, errors, size, is_retry=failures > 0)
                fluxes = new.fluxes if old is history else (old.fluxes + new.fluxes) / 2
                time = target if pieces == 1 else new.time
                return replace(new, time=time, order=order, proposal=self._proposal, fluxes=fluxes)
            bdf.statistics.rejected_steps += 1
            if attempt and not history.steps:  # A pattern from nothing errs as the step does.
                factor = step_factor(error, 0)
            self._proposal = size * max(factor, 0.1)
            if bdf.takes_imex(history):
                self._proposal = bdf.imex.shortened(self._proposal, order)
        return None

    def _plan(
        self, old: History, new: History, errors: dict[int, float], size: float, is_retry: bool
    ) -> int:
        """Propose the step after an accepted one, and return its order."""
        bdf, order = self._bdf, min(self._bdf.order, max(errors))
        chooses = bdf.settings.time_order > 2 and not old.settling and bool(old.steps)
        if bdf.takes_imex(new):
            self._proposal, order = bdf.imex.plan(new, errors, order, self._proposal, chooses)
        else:
            order = _next_order(errors, order, bdf.settings.time_order) if chooses else order
            # Steps that were shortened to land must be able to merge again.
            growth = 1.0 if is_retry else min(_GROWTH[order] * max(self._proposal / size, 1), 2.0)
            self._proposal = size * min(step_factor(errors[order], order), growth)
        return order if chooses else new.order


def _next_order(errors: dict[int, float], order: int, highest: int) -> int:
    """The order that allows the longest next implicit step."""
    best, factor, most = order, step_factor(errors[order], order), _GROWTH[order]
    # At the highest order, only a step that cannot grow is a reason to look at a lower one.
    for other in [order + 1] * (order < highest) + [order - 1] * (factor < 1):
        allowed = step_factor(errors[other], other) if other in errors else 0.0
        if min(allowed, most) >= min(factor, most):
            best, factor = other, allowed
    return best
