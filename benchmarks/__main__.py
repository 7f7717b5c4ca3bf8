"""`make bench`: measures this solver and its peers in one run, and prints the ratios."""

import argparse
import json
from collections.abc import Callable, Iterator
from pathlib import Path

from . import accuracy, adapting, generality, scaling
from .processes import Row, hardware, probe


def step() -> Iterator[Row]:
    """The first 2,000 steps of the paper's reference run."""
    found = probe("step_cost", 320, 5e-6, 2000)
    ours = found["ours"]
    detail = f"first 100 steps {found['first']:.1f}, last 100 {found['last']:.1f}"
    yield Row("One afc step, 320², k = 5e-6, in mat-vecs", ours, "≤", 20, detail)
    for key, name in (("DolfinxNewton", "NonlinearProblem"), ("FiPy", "FiPy")):
        yield Row(f"Speed-up over {name}", found[key] / ours, "≥", 25, f"{found[key]:.0f} mat-vecs")
    ratio = found["nonlinear"] / found["minimal"]
    yield Row("An iteration of a nonlinear model over a minimal one", ratio, "≤", 3)
    found = probe("convergence_gap", 320, 20_000, 1000)
    detail = f"1,000 such steps; mass drift {found['drift']:.0e}"
    yield Row("Distance from the fully converged run", found["gap"], "≤", 1e-6, detail)


def main() -> None:
    groups: dict[str, Callable[[], Iterator[Row]]] = {
        "step": step,
        "accuracy": lambda: accuracy.rows(out),
        "release": generality.release,
        "fields": generality.fields,
        "boundaries": generality.boundaries,
        "adapt": adapting.rows,
        "ranks": scaling.ranks,
        "size": scaling.size,
        "startup": scaling.startup,
        "traffic": scaling.traffic,
    }
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="GROUP", help=f"of {', '.join(groups)}")
    parser.add_argument("--out", type=Path, default=Path("results/benchmarks"))
    arguments = parser.parse_args()
    for name in set(arguments.names) - groups.keys():
        parser.error(f"there is no group {name}")
    (out := arguments.out).mkdir(parents=True, exist_ok=True)

    print(hardware(), "", "| Measure | Result | Target | Detail |", "|---|---|---|---|", sep="\n")
    for name in arguments.names or groups:
        rows = []
        for row in groups[name]():
            print(row, flush=True)
            rows.append(vars(row))
        (out / f"{name}.json").write_text(json.dumps(rows, indent=2))


main()
