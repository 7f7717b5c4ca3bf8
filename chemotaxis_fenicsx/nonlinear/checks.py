"""Notices on data that are solved as they are written, and perhaps not as they are meant."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..discretisation.interface import MOST_UNDERSHOOT, Array, Discretisation
from ..parallel import on_any


def review_step(
    discretisation: Discretisation, state: Array, dipped: Any, undershoot: float
) -> None:
    """Note what the user should know of an accepted state, in whose solve some fields `dipped`."""
    notices = discretisation.notices
    if (count := notices.look("step")) == 1:
        for message in discretisation.options.notices(discretisation.graph.comm):
            notices.add(message, message)
    is_due = count.bit_count() == 1  # The 1st, 2nd, 4th, ... step.
    if fields := [n for n, dips in enumerate(dipped.tolist()) if dips or is_due]:
        check_signs(discretisation, state, fields)
    if undershoot > MOST_UNDERSHOOT:
        notices.add(
            "upwinding",
            "The mesh is far too coarse for the taxis, so from here on diffusion is added "
            "where the taxis outruns it. That flattens peaks. Refine the mesh, or set adapt.",
        )


def check_signs(discretisation: Discretisation, state: Array, fields: Iterable[int]) -> None:
    """Say why a density among these fields can go negative, if it can."""
    model, notices = discretisation.model, discretisation.notices
    for equation in (discretisation.equations[n] for n in fields if not model.terms[n].signed):
        terms, topic = equation.terms, f"drain of {equation.terms.name}"
        if (lowest := equation.boundary.lowest) < 0:
            notices.add(
                f"boundary of {terms.name}",
                f'The boundary draws "{terms.name}" to {lowest:.3g}, which is negative. If that is '
                "meant, set signed to true.",
            )
        for name in equation.boundary.draining:
            notices.add(f"drain of {name}", _drains(name, terms.name))
        if terms.reaction.is_zero or topic in notices:
            continue
        # A field that is negative already is not the fault of this reaction.
        usual = [
            np.float64(0) if other is terms else row if other.signed else np.maximum(row, 0.0)
            for other, row in zip(model.terms, state, strict=True)
        ]
        drains = np.any(discretisation.coefficients.at_nodes(terms.reaction, usual) < 0)
        if on_any(discretisation.graph.comm, drains):
            notices.add(topic, _drains(terms.reaction.name, terms.name))


def _drains(term: str, name: str) -> str:
    return (
        f'{term} is negative where "{name}" is zero, so it can drive "{name}" below zero. If that '
        "is meant, state it as a Field with signed set to true. If not, make the loss vanish with "
        f'"{name}".'
    )
