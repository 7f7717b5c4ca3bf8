"""`make bench`: measures this solver and its peers in one run, and prints the figures."""

import argparse
import json
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from . import (
    accuracy,
    adapting,
    estimates,
    fitting,
    generality,
    plotting,
    scaling,
    scratch,
    sensing,
    stepping,
    sweeps,
)
from .problems import PROBLEMS
from .processes import Row, hardware

_SPEED = ("accuracy", "scratch", "step", "ranks", "size")


def _report(name: str, rows: Iterator[Row], out: Path) -> None:
    saved, start = [], time.perf_counter()
    for row in rows:
        print(row, flush=True)
        saved.append(vars(row))
        (out / f"{name}.json").write_text(json.dumps(saved, indent=2))
    print(Row(f"Seconds for the group `{name}`", round(time.perf_counter() - start)), flush=True)


def main() -> None:
    groups: dict[str, Callable[[], Iterator[Row]]] = {
        "accuracy": lambda: accuracy.rows(out, problems, with_peers=True),
        "ours": lambda: accuracy.rows(out, problems, with_peers=False),
        "scratch": scratch.rows,
        "stepping": stepping.rows,
        "nonlocal": sensing.rows,
        "fit": fitting.rows,
        "estimates": lambda: estimates.rows(out),
        "step": scaling.step,
        "ranks": scaling.ranks,
        "linear-solvers": scaling.linear_solvers,
        "size": scaling.size,
        "size-3d": scaling.size_in_space,
        "memory": scaling.memory,
        "iterations": generality.iterations,
        "fields": generality.fields,
        "boundaries": generality.boundaries,
        "adapt": adapting.rows,
        "plot": plotting.rows,
        "many-runs": sweeps.rows,
        "startup": scaling.startup,
        "traffic": scaling.traffic,
    }
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description=__doc__,
        epilog=f"`ours` is `accuracy` without the peers. `speed` stands for {', '.join(_SPEED)}.",
    )
    parser.add_argument("names", nargs="*", metavar="GROUP", help=f"of speed, {', '.join(groups)}")
    parser.add_argument("--problem", choices=PROBLEMS, help="the only one for `accuracy` or `ours`")
    parser.add_argument("--out", type=Path, default=Path("results/benchmarks"))
    arguments = parser.parse_args()
    names = [name for word in arguments.names for name in (_SPEED if word == "speed" else [word])]
    for name in set(names) - groups.keys():
        parser.error(f"there is no group {name}")
    problems = [arguments.problem] if arguments.problem else list(PROBLEMS)
    (out := arguments.out).mkdir(parents=True, exist_ok=True)

    print(hardware(), "", "| Measure | Result | Detail |", "|---|---|---|", sep="\n", flush=True)
    failed = []
    for name in names or [name for name in groups if name != "ours"]:
        try:
            _report(name, groups[name](), out)
        except subprocess.CalledProcessError as error:
            print(error, file=sys.stderr)
            failed.append(name)
    if failed:
        sys.exit(f"These groups failed: {', '.join(failed)}.")


main()
