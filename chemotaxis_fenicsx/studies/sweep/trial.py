"""Tries a sweep out before it starts: one process compiles, and an unusable case is refused."""

from collections.abc import Callable, Iterable

from ...cases.case import Case
from ...errors import InputError, SolverError
from ..pool.task import Outcome


def _kind(case: Case) -> tuple[object, ...]:
    """Cases of one kind need the same kernels and the same elements."""
    solver = case.tables["solver"]
    return (
        case.tables["mesh"].get("shape"),
        solver["scheme"] == "positive_galerkin",
        solver["degree"],
        solver["initial_projection"],
        bool(solver["adapt"]),
    )


def try_each_kind(
    cases: Iterable[Case], try_out: Callable[[Case], Outcome], *, one_must_work: bool
) -> list[str]:
    """Build the first usable case of each kind. Returns the warnings of the very first."""
    usable: dict[tuple[object, ...], Outcome] = {}
    failures = []
    for case in cases:
        if _kind(case) not in usable:
            if (outcome := try_out(case))["reason"] == "failed":
                failures.append(outcome)
            else:
                usable[_kind(case)] = outcome
    if one_must_work and not usable:
        raise (InputError if failures[0].get("refused") else SolverError)(failures[0]["message"])
    return next((outcome["warnings"] for outcome in usable.values()), [])
