"""Notices on data that any scheme solves as they are written, and perhaps not as they are meant."""

from collections.abc import Callable
from typing import Any

from mpi4py import MPI

import numpy as np

from ..discretisation.interface import Array
from ..linalg.options import UserOptions
from ..model.pointwise import Pointwise
from ..model.terms import Equations, Terms
from ..notices import Notices
from ..parallel import on_any


def check_options(notices: Notices, options: UserOptions, comm: MPI.Comm) -> None:
    if notices.look("options") == 1:
        for message in options.notices(comm):
            notices.add(message, message)


def check_drain(
    notices: Notices,
    model: Equations,
    terms: Terms,
    state: Array,
    evaluate: Callable[[Pointwise, Any], Any],
    comm: MPI.Comm,
) -> None:
    topic = f"drain of {terms.name}"
    if terms.signed or terms.reaction.is_zero or topic in notices:
        return
    # A field that is negative already is not the fault of this reaction.
    usual = [
        np.float64(0) if other is terms else row if other.signed else np.maximum(row, 0.0)
        for other, row in zip(model.terms, state, strict=True)
    ]
    if on_any(comm, np.any(evaluate(terms.reaction, usual) < 0)):
        notices.add(
            topic,
            f'{terms.reaction.name} is negative where "{terms.name}" is zero, so it can '
            f'drive "{terms.name}" below zero. If that is meant, state it as a Field with '
            f'signed set to true. If not, make the loss vanish with "{terms.name}".',
        )


def check_boundary(notices: Notices, terms: Terms, lowest: float) -> None:
    if lowest < 0 and not terms.signed:
        notices.add(
            f"boundary of {terms.name}",
            f'The boundary draws "{terms.name}" to {lowest:.3g}, which is negative. If that is '
            "meant, set signed to true.",
        )
