"""Chooses between IMEX steps and implicit ones, from what the steps themselves show."""

# An implicit step costs about as much as this many IMEX steps.
_COST = 3.0
# IMEX steps end after trouble that has cost this many of them, as a change of method would too.
_PATIENCE = 30.0
# What a rejection for instability costs, and what each step without trouble makes up for.
_REJECTION, _RELIEF = 10.0, 0.25
# Implicit steps get this many steps to grow, and IMEX steps are tried again after the second count.
_TO_GROW, _WAIT = 6, 30


class Switch:
    """Each change that did not pay doubles the time to the next, which bounds their cost."""

    def __init__(self) -> None:
        self.is_imex = True
        self._trouble, self._patience, self._wait = 0.0, _PATIENCE, _WAIT
        self._limit, self._count = 0.0, 0  # The last IMEX step, and the steps since a change.
        self._is_trial = False

    def note(self, size: float, is_accepted: bool, is_troubled: bool) -> None:
        """Count a step. It `is_troubled` if something other than its accuracy limits it."""
        self._count += 1
        if self.is_imex:
            cost = -_RELIEF if not is_troubled else 1.0 if is_accepted else _REJECTION
            self._trouble = max(self._trouble + cost, 0.0)
            self._is_trial &= self._count < _WAIT
            if self._trouble >= (_REJECTION if self._is_trial else self._patience):
                self.give_up(self._limit if self._is_trial else size if is_accepted else size / 2)
        elif is_accepted and self._count >= _TO_GROW:
            if size < _COST * self._limit:
                self._patience *= 2
                self._resume(is_trial=False)
            elif self._count >= self._wait:
                self._wait *= 2
                self._resume(is_trial=True)

    def give_up(self, limit: float = 0.0) -> None:
        """Go to implicit steps. Those are worth their cost if far longer than `limit`."""
        self.is_imex, self._limit, self._count = False, limit, 0

    def _resume(self, is_trial: bool) -> None:
        self.is_imex, self._is_trial, self._trouble, self._count = True, is_trial, 0.0, 0
