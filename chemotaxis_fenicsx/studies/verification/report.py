"""The output of `chemotaxis verify`: tables, CSV and plots."""

import csv
from collections.abc import Callable
from dataclasses import asdict
from itertools import groupby
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from matplotlib.figure import Figure

from ...parallel import on_root
from .runs import Run, Solution, Store, u_shape
from .study import OUTLIER, OUTLIER_ERROR, Row, compare

_COLOURS = {"galerkin": "C2", "low": "C1", "afc": "C0"}
_HEADINGS = ["scheme", "1/h", "steps", "error u", "order", "paper", "off", "default"]
_HEADINGS += ["error c", "order", "paper", "off", "default", "verdict"]


def verify(comm: MPI.Comm, folder: Path, full: bool, say: Callable[[str], None]) -> bool:
    """Run the studies, write the report to `folder`, and tell whether every row passes."""
    on_root(comm, lambda: folder.mkdir(parents=True, exist_ok=True))
    store = Store(comm, folder / "runs" if full else None, say)
    rows = compare(full, store)

    def draw() -> None:
        _plot_errors(rows).savefig(folder / "errors.png", dpi=110)
        _plot_profiles(store.solutions).savefig(folder / "profiles.png", dpi=110)

    on_root(comm, lambda: _write_csv(rows, folder / "errors.csv"))
    say(tables(rows))
    on_root(comm, draw)
    seconds = sum(solution.seconds for solution in store.solutions.values())
    say(f"{sum(row.passes for row in rows)} of {len(rows)} rows are within their tolerance.")
    say(f"The runs took {seconds:.0f} s. errors.csv, errors.png and profiles.png are in {folder}.")
    if not full:
        say("Tables 3-5 and the meshes finer than 1/40 need --full.")
    return all(row.passes for row in rows)


def _title(row: Row) -> str:
    return f"Table {row.table}: {row.run.problem}, mu = {row.run.mu:g}"


def tables(rows: list[Row]) -> str:
    """The rows as Markdown tables that also line up in a terminal."""
    lines = []
    for title, group in groupby(rows, _title):
        body = [_HEADINGS, *map(_cells, group)]
        widths = [max(map(len, column)) for column in zip(*body, strict=True)]
        body.insert(1, ["-" * width for width in widths])
        lines += ["", title, ""]
        lines += ["| " + " | ".join(map(str.rjust, cells, widths)) + " |" for cells in body]
    lines += [
        "",
        '"off" is our error against the paper\'s, with mirrored boundary bounds. "default" is our',
        "error with the default bounds. Tolerances: 0.2% for low and 3% for afc in Tables 1-2, and",
        "2% in Tables 3-5. * This error of u differs from the paper's, for no known reason. It is",
        f"held to {OUTLIER_ERROR}, from an independent implementation.",
        "",
    ]
    return "\n".join(lines)


def _cells(row: Row) -> list[str]:
    cells = [row.run.scheme, str(row.run.cells), str(row.run.steps)]
    for error, order, paper, default in (
        (row.error_u, row.order_u, row.paper_u, row.error_u_default),
        (row.error_c, row.order_c, row.paper_c, row.error_c_default),
    ):
        cells += [f"{error:.4e}", "" if order is None else f"{order:.2f}"]
        cells += [f"{paper:.{4 if row.table <= 2 else 3}e}", f"{error / paper - 1:+.2%}"]
        cells += ["" if default is None else f"{default:.4e}"]
    return [*cells, "FAIL" if not row.passes else "differs*" if row.run == OUTLIER else "ok"]


def _write_csv(rows: list[Row], path: Path) -> None:
    records = []
    for row in rows:
        record: dict[str, Any] = asdict(row) | {"tolerance": row.tolerance, "passes": row.passes}
        records.append({"table": row.table} | record.pop("run") | record)
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(records[0]))
        writer.writeheader()
        writer.writerows(records)


def _plot_errors(rows: list[Row]) -> Figure:
    groups = [(title, list(group)) for title, group in groupby(rows, _title)]
    figure = Figure(figsize=(3.4 * len(groups) + 0.6, 6.4), layout="constrained")
    legend = {}
    columns = figure.subplots(2, len(groups), squeeze=False).T
    for (title, table), column in zip(groups, columns, strict=True):
        column[0].set_title(title.replace("mu", "μ"), fontsize=10)
        norms = ("$L^2$ error of u", f"$H^1${'' if table[0].table > 2 else ' seminorm'} error of c")
        for axes, field, norm in zip(column, "uc", norms, strict=True):
            for scheme, group in groupby(table, lambda row: row.run.scheme):
                series = [asdict(row) for row in group]
                sizes = [1 / row["run"]["cells"] for row in series]
                ours, paper = ([row[f"{k}_{field}"] for row in series] for k in ("error", "paper"))
                colour = _COLOURS[scheme]
                (legend[scheme],) = axes.loglog(sizes, ours, ".-", color=colour)
                (legend[f"{scheme}, paper"],) = axes.plot(
                    sizes, paper, "o", c=colour, mfc="none", ms=9
                )
            axes.set_xticks(sizes, [f"1/{round(1 / size)}" for size in sizes])
            axes.set_xticks([], minor=True)
            axes.set(xlabel="h", ylabel=norm)
    figure.legend(legend.values(), legend.keys(), loc="outside lower center", ncols=6)
    return figure


def _plot_profiles(solutions: dict[Run, Solution]) -> Figure:
    finest = {
        run.scheme: solution.u
        for run, solution in sorted(solutions.items(), key=lambda item: item[0].cells)
        if (run.problem, run.mu, run.boundary_bounds) == ("manufactured", 0.01, "mirror")
    }
    nodes = len(finest["afc"])
    x = np.meshgrid(*[np.linspace(0, 1, nodes)] * 2, indexing="ij")
    surfaces = {"exact": np.sin(1) * u_shape(x, np), **finest}
    low, high = min(map(np.min, surfaces.values())), max(map(np.max, surfaces.values()))
    figure = Figure(figsize=(12, 4.2), layout="constrained")
    figure.suptitle(f"Manufactured solution u at T = 1, μ = 0.01, h = 1/{nodes - 1}")
    colours = {"cmap": "viridis", "vmin": surfaces["exact"].min(), "vmax": surfaces["exact"].max()}
    for n, (name, u) in enumerate(surfaces.items(), 1):
        axes = figure.add_subplot(1, 3, n, projection="3d")
        axes.plot_surface(*x, u, rstride=1, cstride=1, lw=0, antialiased=False, **colours)
        title = f"{name}: {u.min():.2f} ≤ u ≤ {u.max():.2f}"
        axes.set(title=title, xlabel="x", ylabel="y", zlim=(low, high))
    return figure
