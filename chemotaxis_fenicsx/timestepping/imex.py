"""IMEX steps within the backward difference formulas: when, and with which matrices."""

from contextlib import suppress

from ..discretisation.interface import MOST_UNDERSHOOT, Array, Discretisation, Step
from ..errors import InputError
from ..nonlinear.imex_step import ImexStep
from ..nonlinear.mass_balance import Balance
from ..parallel import total
from ..settings import Settings, StepFailure
from .formulas import extrapolation_weights, step_factor
from .history import History
from .ladder import Ladder
from .switching import Switch

# Fixed steps are unstable once this many in a row turn back, each by this share of a field.
_ZIGZAGS, _NOTICEABLE = 3, 1e-3


class Imex:
    """`solver` is that of the current mesh, and `stretch` the step of its last matrix over the one
    that this served."""

    solver: ImexStep

    def __init__(self, settings: Settings) -> None:
        self._settings, self._switch, self.stretch = settings, Switch(), 1.0
        self._discretisation: Discretisation | None = None
        self._zigzags = 0

    def is_next(self, discretisation: Discretisation, undershoot: float, is_adaptive: bool) -> bool:
        """Whether the next step is to be an IMEX step. A model that cannot have one is refused, if
        the user has asked for them."""
        if not self._settings.may_take_imex(is_adaptive):
            return False
        if self._discretisation is not discretisation:
            self.solver = ImexStep(discretisation)
            if self.solver.is_stiff and self._discretisation is None:
                self._switch.give_up()
            self._discretisation = discretisation
            self._ladder = Ladder(self._settings.highest_order(True))
        is_chosen = self._settings.stepping == "imex"
        if (obstacle := self.solver.obstacle()) and is_chosen:
            raise InputError(f'stepping="imex" does not suit this model. {obstacle} Use "auto".')
        is_wanted = is_chosen or self._switch.is_imex
        return is_wanted and not obstacle and undershoot <= MOST_UNDERSHOOT

    def attempt(
        self, history: History, size: float, order: int, step: Step, is_adaptive: bool
    ) -> tuple[Array, Balance] | None:
        """None if it fails, or is so far off that the taxis would be upwinded."""
        self.solver.matrix_size = self._ladder.rung(history, size, order, is_adaptive)
        state = history.combination(extrapolation_weights(history.steps, size)[order - 1])
        with suppress(StepFailure):
            if (balance := self.solver.solve(step, state)).moved <= MOST_UNDERSHOOT:
                self.stretch = self.solver.matrix_size / step.size
                if history.steps and not is_adaptive:
                    self._check_stability(history, state, size)
                return state, balance
        self._switch.give_up()
        return None

    def _check_stability(self, history: History, state: Array, size: float) -> None:
        """No estimate of the error guards fixed steps."""
        discretisation, (now, before, *_) = self.solver.discretisation, history.states
        graph, own = discretisation.graph, slice(discretisation.graph.owned)
        new, old, w = (
            a[:, own] / self.solver.scales[:, None] for a in (state - now, now - before, now)
        )
        turn, change, square = total(
            graph.comm, [a * b @ graph.norm_weights for a, b in ((new, old), (new, new), (w, w))]
        )
        self._zigzags = (self._zigzags + 1) * any((turn < 0) & (change > _NOTICEABLE**2 * square))
        if self._zigzags >= _ZIGZAGS:
            discretisation.notices.add(
                "unstable steps",
                f"By t = {history.time:.6g}, IMEX steps of size {size:.3g} are unstable, so the "
                'result cannot be trusted. Take shorter or adaptive steps, or stepping="implicit".',
            )

    def note(
        self, size: float, factor: float, is_accepted: bool, roughness: float, is_corrected: bool
    ) -> None:
        """Learn from an adaptive step of either kind, whose error allows `factor` times it."""
        # A matrix for a far longer step makes states rough too, but only for a while.
        is_rough = roughness > 1 and self.stretch < 2
        self._switch.note(size, factor, is_accepted, is_rough, is_corrected)

    def plan(
        self, history: History, errors: dict[int, float], order: int, proposal: float, chooses: bool
    ) -> tuple[float, int]:
        """The size and the order of the step after an accepted one."""
        order = self._ladder.next_order(errors, order) if chooses else order
        factor = min(step_factor(errors[order], order), self._switch.ceiling / history.steps[0])
        return self._ladder.next_step(history, proposal, order, factor), order

    def shortened(self, size: float, order: int) -> float:
        """The step to take in place of a rejected one, which must be no longer than `size`."""
        return self._ladder.snapped(size, order)
