"""Shows how far a run has come."""

import sys
import time
from typing import Any

from ..console import can_redraw, show
from ..simulation import Observer, Simulation, solution_of

_LONGEST_SILENCE = 60.0


class Progress(Observer):
    """A bar on a terminal or in a notebook. In a log, a line each tenth of the run, or minute."""

    may_steer = False

    def __init__(self) -> None:
        super().__init__()
        self._bar: Any = None

    def start(self, sim: Simulation, t_end: float) -> None:
        self._start, self._span = sim.t, (t_end - sim.t) or 1.0
        self._clock = self._spoke = time.monotonic()
        self._tenths = 0
        if sim.mesh.comm.rank == 0 and can_redraw(sys.stdout):
            from tqdm import tqdm

            layout = "{percentage:3.0f}%|{bar}| {desc} [{elapsed}<{remaining}]"
            # Left to choose miniters, tqdm stops drawing when the steps of a collapse shrink.
            self._bar = tqdm(total=1.0, bar_format=layout, file=sys.stdout, miniters=0)

    def observe(self, sim: Simulation) -> None:
        if sim.mesh.comm.rank > 0:
            return
        done, now = min((sim.t - self._start) / self._span, 1.0), time.monotonic()
        state = f"t = {sim.t:.6g}, step {sim.statistics.steps}"
        if sim.settings.adapt:
            state += f", {solution_of(sim).graph.global_size:,} nodes"
        if self._bar is not None:
            self._bar.set_description_str(state, refresh=False)
            self._bar.update(done - self._bar.n)
        elif (
            tenths := int(10 * done + 1e-9)
        ) > self._tenths or now > self._spoke + _LONGEST_SILENCE:
            self._tenths, self._spoke = tenths, now
            show(f"{done:4.0%}  {state}, {now - self._clock:.1f} s", sys.stdout)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None
