"""Notices on data that any scheme solves as they are written, and perhaps not as they are meant."""

from collections.abc import Callable
from typing import Any

from mpi4py import MPI

import numpy as np

from ..fem.resolution import sampled_integral
from ..fem.unknowns import Unknowns
from ..model.pointwise import Pointwise, constants_of, explicit, varies_in_space
from ..model.terms import Equations, Terms
from ..notices import Notices
from ..parallel import on_any, total
from ..solvers.options import UserOptions
from .interface import Array

_MOST_SOURCE_ERROR = 0.03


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


def check_source(notices: Notices, terms: Terms, graph: Unknowns, added: float) -> None:
    """At the first, second, fourth, ... step. `added` is this rank's part of its integral."""
    source, topic = terms.source, f"source of {terms.name}"
    seen = notices.look(topic)
    if seen.bit_count() > 1 or topic in notices:
        return
    if terms.is_manufactured or not varies_in_space(source.expression):
        return
    if seen > 1 and not constants_of(source.expression):
        return
    if (function := explicit(source.expression)) is None:
        return
    (found,) = total(graph.comm, [added])
    sampled, size = sampled_integral(function, graph)
    if abs(found - sampled) > _MOST_SOURCE_ERROR * size:
        notices.add(
            topic,
            f"{source.name} has features that are narrower than the cells: on this mesh it adds "
            f"{found:.3g} in unit time, but finer sampling gives {sampled:.3g}. Refine the mesh "
            "there, or spread the source over a few cells.",
        )
