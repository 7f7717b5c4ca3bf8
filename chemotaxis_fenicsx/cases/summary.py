"""summary.json: how a run ended, and every warning on the way."""

import json
import math
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ..environment import versions
from ..observers.blow_up import BlowUp
from ..results.files import write_text
from ..simulation import Observer, RunResult, Simulation, solution_of
from .coarse_mesh import warn_if_coarse
from .warning_log import WarningLog

type Judge = Callable[[Simulation, RunResult], dict[str, Any]]  # It gives further entries.


class Summary(Observer):
    """Writes the file when the run ends, also if it has failed."""

    def __init__(self, path: Path, log: WarningLog, judge: Judge | None = None) -> None:
        super().__init__(times=())
        self._path, self._log, self._judge = path, log, judge
        self.values: dict[str, Any] = {}

    def finish(self, sim: Simulation, result: RunResult) -> None:
        final = {k: v if math.isfinite(v) else None for k, v in sim.diagnostics().items()}
        final.pop("repair", None)
        self.values = asdict(result) | final | asdict(sim.statistics)
        self.values |= {
            "unresolved": BlowUp().unresolved(sim),
            "nodes": solution_of(sim).graph.global_size,
        }
        if result.reason not in ("interrupted", "failed"):
            self.values |= self._judge(sim, result) if self._judge else {}
            if not self._judge and result.reason in ("t_end", "steady_state"):
                warn_if_coarse(sim)
        self.values |= {"warnings": list(self._log.messages)}
        self.values |= {"ranks": sim.mesh.comm.size, "versions": versions()}
        if sim.mesh.comm.rank == 0:
            write_text(self._path, json.dumps(self.values, indent=2) + "\n")
            self._log.close()
