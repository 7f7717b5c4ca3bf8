"""What is to be solved, apart from its mesh and its steps."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from ufl.classes import Expr

from ...fem.data import switches_in_space
from ...model.capacity_search import find_capacities
from ...model.lookup import lookups_in
from ...model.pointwise import varies_in_space
from ...notices import Notices
from ...simulation import Simulation, solution_of

type Choice = dict[str, Any]  # Settings of a simulation, and `cells`, `rtol` and `max_step`.


@dataclass(frozen=True)
class Shape:
    """A built-in mesh, whose count of cells is free. Those along its axes go as `proportions`."""

    proportions: tuple[float, ...]
    is_round: bool
    is_chosen: bool  # Whether the user gave the cells, which are then the proportions.
    is_cut: bool = False  # Whether `inside` takes a part of it, whose outline needs those cells.


@dataclass(frozen=True)
class Subject:
    """`build` takes the settings that were chosen, and adds the user's own, which are `kept`."""

    build: Callable[[Choice], Simulation]
    times: tuple[float, float]
    dimension: int
    limits: Mapping[str, Any] = field(default_factory=dict)  # Further keywords of `run`.
    kept: Mapping[str, Any] = field(default_factory=dict)
    shape: Shape | None = None
    has_own_parts: bool = False  # Whether a rule names a part of the boundary.


def order_at_jumps(sim: Simulation) -> int:
    """The order in the width of the cells to which jumps in the data hold the error, or 0 if there
    are none. A condition on the place counts as one, and so does a picture or a table of it."""
    solution = solution_of(sim)
    parts = [p for t in solution.equations.terms for p in (*t.coefficients, *t.prescribed)]
    parts += [part for rule in solution.problem.rules for part in rule.values.values()]
    if any(_jumps(datum) for part in parts for datum in (*part.data, *part.switches())):
        return 1
    starts = (start.data for start in solution.starts.values() if isinstance(start.data, Expr))
    return any(map(_jumps, starts)) * (
        2 if sim.settings.initial_projection == "conservative" else 1
    )


def _jumps(datum: Expr) -> bool:
    measured = (lookup for lookup in lookups_in(datum) if hasattr(lookup.grid, "knots"))
    return switches_in_space(datum) or any(map(varies_in_space, measured))


def has_capacity(sim: Simulation) -> bool:
    """Whether the equations keep an upper bound, as in volume filling."""
    discretisation = solution_of(sim).discrete.discretisation
    data = discretisation.coefficients.data.nodal()
    return bool(find_capacities(discretisation.model, data, discretisation.graph, Notices()))
