"""Runs each measurement in a process of its own, and holds its result."""

import json
import os
import platform
import re
import resource
import subprocess
import sys
from dataclasses import dataclass
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[1]
_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS")
# An installed package has its bytecode, so a command must not be timed while it compiles that.
ONE_THREAD = os.environ | dict.fromkeys(_THREADS, "1") | {"PYTHONDONTWRITEBYTECODE": ""}


@dataclass(frozen=True)
class Row:
    measure: str
    value: float
    detail: str = ""
    # Whether the true figure is only known to be greater.
    is_bound: bool = False

    def __str__(self) -> str:
        result = f"{'over ' if self.is_bound else ''}{self.value:.3g}"
        return f"| {self.measure} | {result} | {self.detail} |"


def launcher(ranks: int) -> list[str]:
    return ["mpirun", "-n", str(ranks)] if ranks > 1 else []


def probe(
    name: str,
    *arguments: Any,
    ranks: int = 1,
    limit: float | None = None,
    module: str = "probes",
) -> Any:
    """The result of a function in `module`. Past `limit` seconds it raises `TimeoutExpired`."""
    command = [sys.executable, "-m", "benchmarks.child", module, name, json.dumps(arguments)]
    options: dict[str, Any] = {"cwd": ROOT, "env": ONE_THREAD, "timeout": limit}
    printed = subprocess.check_output([*launcher(ranks), *command], text=True, **options)
    lines = (line for line in printed.splitlines() if line.startswith('{"result"'))
    return json.loads(next(lines))["result"]


def command_seconds(*arguments: str) -> float:
    """The CPU time of the command `chemotaxis`."""
    command = [sys.executable, "-m", "chemotaxis_fenicsx", *arguments]
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run(command, cwd=ROOT, env=ONE_THREAD, check=True, stdout=subprocess.DEVNULL)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def _version(package: str) -> str:
    try:
        return f"{package} {version(package)}"
    except PackageNotFoundError:
        return f"no {package}"


def hardware() -> str:
    found = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    packages = ", ".join(map(_version, ("numba", "fipy", "py-pde")))
    processor = found[1] if found else platform.machine()
    return f"{processor}, {os.cpu_count()} cores, Python {platform.python_version()}, {packages}"
