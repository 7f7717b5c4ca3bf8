"""Sets our errors beside Tables 1 to 5 of Chatzipantelidis and Pervolianakis."""

import csv
from dataclasses import dataclass, replace
from importlib.resources import files

from .norms import error_norms, observed_orders
from .runs import Run, Store, exact_c, exact_u

_REFERENCE = {"cells": 320, "steps": 20_000}
_QUICK_CELLS = 40

# The paper prints 1.2009 for this error of u, and no reading of its limiter that we tried gives
# that. It is held to the value of an independent NumPy implementation instead.
OUTLIER, OUTLIER_ERROR = Run("manufactured", 0.01, "afc", 10, 100), 1.3517


@dataclass(frozen=True)
class Row:
    """A row of the paper. `*_default` is with our default boundary bounds, for afc alone."""

    table: int
    run: Run
    paper_u: float
    paper_c: float
    error_u: float
    error_c: float
    least_u: float
    order_u: float | None = None
    order_c: float | None = None
    error_u_default: float | None = None
    error_c_default: float | None = None
    least_u_default: float | None = None

    @property
    def tolerance(self) -> float:
        if self.table > 2:
            return 0.02
        return 0.002 if self.run.scheme == "low" else 0.03

    @property
    def passes(self) -> bool:
        held_u = (OUTLIER_ERROR, 0.002) if self.run == OUTLIER else (self.paper_u, self.tolerance)
        return (
            abs(self.error_u / held_u[0] - 1) <= held_u[1]
            and abs(self.error_c / self.paper_c - 1) <= self.tolerance
        )


def paper_rows(full: bool) -> list[tuple[int, Run, float, float]]:
    """Table, run and the two printed errors. The quick subset needs no reference solution."""
    rows = []
    for row in csv.DictReader(files(__package__).joinpath("tables.csv").read_text().splitlines()):
        cells, steps = int(row["cells_per_side"]), int(row["steps"])
        run = Run(row["problem"], float(row["mu"]), row["scheme"], cells, steps)
        if full or (run.problem == "manufactured" and cells <= _QUICK_CELLS):
            rows.append((int(row["table"]), run, float(row["error_u_L2"]), float(row["error_c"])))
    return rows


def measure(run: Run, store: Store) -> tuple[float, float, float]:
    """The errors of u and c in the norms that the paper uses, and the least u."""
    u, c = store[run].functions(store.comm)
    if run.problem == "manufactured":
        error_u = error_norms(u, lambda x: exact_u(x, 1.0)).l2
        error_c = error_norms(c, lambda x: exact_c(x, 1.0)).h1_seminorm
    else:
        reference = replace(run, boundary_bounds="mirror", **_REFERENCE)  # type: ignore[arg-type]
        fine_u, fine_c = store[reference].functions(store.comm)
        error_u = error_norms(u, fine_u, degree=2).l2
        error_c = error_norms(c, fine_c, degree=2).h1
    return error_u, error_c, store[run].least_u


def compare(full: bool, store: Store) -> list[Row]:
    rows: list[Row] = []
    for table, run, paper_u, paper_c in paper_rows(full):
        row = Row(table, run, paper_u, paper_c, *measure(run, store))
        if run.scheme == "afc":
            u, c, least = measure(replace(run, boundary_bounds="positive"), store)
            row = replace(row, error_u_default=u, error_c_default=c, least_u_default=least)
        if rows and (rows[-1].table, rows[-1].run.scheme) == (table, run.scheme):
            last, sizes = rows[-1], (1 / rows[-1].run.cells, 1 / run.cells)
            (order_u,) = observed_orders((last.error_u, row.error_u), sizes)
            (order_c,) = observed_orders((last.error_c, row.error_c), sizes)
            row = replace(row, order_u=order_u, order_c=order_c)
        rows.append(row)
    return rows
