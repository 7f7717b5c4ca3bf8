"""Runs each measurement in a process of its own, and holds its result against a target."""

import json
import os
import platform
import re
import subprocess
import sys
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[1]
LIMIT = 600
ONE_THREAD = os.environ | dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "1"
)


@dataclass(frozen=True)
class Row:
    measure: str
    value: float
    relation: str = ""
    target: float = 0.0
    detail: str = ""

    def __str__(self) -> str:
        met = self.value <= self.target if self.relation == "≤" else self.value >= self.target
        target = self.relation and f"{self.relation} {self.target:g}{'' if met else ', **missed**'}"
        return f"| {self.measure} | {self.value:.3g} | {target} | {self.detail} |"


def launcher(ranks: int) -> list[str]:
    return ["mpirun", "-n", str(ranks)] if ranks > 1 else []


def probe(
    name: str,
    *arguments: Any,
    ranks: int = 1,
    limit: float | None = None,
    root: Path = ROOT,
    module: str = "probes",
) -> dict[str, Any]:
    """The result of a function in `module`. Past `limit` seconds it raises `TimeoutExpired`."""
    command = [sys.executable, "-m", f"benchmarks.{module}", name, json.dumps(arguments)]
    options: dict[str, Any] = {"cwd": root, "env": ONE_THREAD, "timeout": limit}
    printed = subprocess.check_output([*launcher(ranks), *command], text=True, **options)
    return next(json.loads(line) for line in printed.splitlines() if line.startswith("{"))


def hardware() -> str:
    found = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    packages = ", ".join(f"{name} {version(name)}" for name in ("numba", "fipy", "py-pde"))
    processor = found[1] if found else platform.machine()
    return f"{processor}, {os.cpu_count()} cores, Python {platform.python_version()}, {packages}"
