"""summary.json: how a run ended, and every warning on the way."""

import json
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ..environment import versions
from ..observers.blow_up import BlowUp
from ..results.files import write_text
from ..simulation import Observer, RunResult, Simulation


@contextmanager
def noting_warnings() -> Iterator[list[str]]:
    """Warnings are shown as ever, and their messages are also added to the list."""
    messages: list[str] = []
    with warnings.catch_warnings():
        show = warnings.showwarning

        def note(message: Warning | str, *place: Any, **more: Any) -> None:
            messages.append(str(message))
            show(message, *place, **more)

        warnings.showwarning = note
        yield messages


def earlier_warnings(path: Path) -> list[str]:
    try:
        return [*map(str, json.loads(path.read_text(encoding="utf-8"))["warnings"])]
    except (OSError, ValueError, LookupError, TypeError):
        return []


class Summary(Observer):
    """Writes the file when the run ends, also if it has failed. `warned` may grow until then."""

    def __init__(self, path: Path, warned: list[str]) -> None:
        super().__init__(times=())
        self._path, self._warned = path, warned
        self.values: dict[str, Any] = {}

    def finish(self, sim: Simulation, result: RunResult) -> None:
        final = {k: v if math.isfinite(v) else None for k, v in sim.diagnostics().items()}
        final.pop("repair", None)
        self.values = asdict(result) | final | asdict(sim.statistics)
        self.values |= {"unresolved": BlowUp().unresolved(sim), "nodes": sim.graph.global_size}
        self.values |= {"warnings": list(dict.fromkeys(self._warned))}
        self.values |= {"ranks": sim.mesh.comm.size, "versions": versions()}
        if sim.mesh.comm.rank == 0:
            write_text(self._path, json.dumps(self.values, indent=2) + "\n")
