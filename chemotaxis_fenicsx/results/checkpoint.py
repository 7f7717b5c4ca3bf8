"""Saves a simulation, and restores it on any number of ranks."""

import signal
import threading
import time
from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..fem.unknowns import Unknowns
from ..interrupts import stop_signals
from ..parallel import collectively, largest
from ..simulation import Observer, RunResult, Simulation, State, Stop
from ..timestepping.bdf import Statistics
from ..timestepping.history import History
from . import checkpoint_file
from .checkpoint_mesh import mesh_arrays, stored_mesh
from .identity import check_model, check_space, degree_of, match_nodes, node_signature

# Whatever the schedule says, no more than this much computing is ever at risk.
_LONGEST_INTERVAL = 600.0
_CONTROL = ("proposal", "settling", "order", "strain")
_BUDGETS = ("masses", "gains", "greatest")


class Checkpoint(Observer):
    """Replaces the file `path` atomically with the state of the simulation.

    It does so at the start and the end of a run, after the step that reaches each multiple of
    `every`, and at least every ten minutes. While the run lasts, SIGTERM and Ctrl-C end it
    after the current step, with the reason "interrupted". List it after other output.
    """

    may_steer = False
    lands = False  # So that the result does not depend on how often it is saved.

    def __init__(self, path: str | PathLike[str], *, every: float | None = None) -> None:
        super().__init__(every=every)
        self.path = Path(path)
        self.signal_number = 0
        self._handlers: dict[int, Any] = {}

    def start(self, sim: Simulation, t_end: float) -> None:
        self._saved: History | None = None
        self._clock, self.signal_number = time.monotonic(), 0
        if threading.current_thread() is threading.main_thread():
            for number in stop_signals():
                self._handlers[number] = signal.signal(number, self._note)

    def _note(self, number: int, _: object) -> None:
        self.signal_number = number

    def is_due(self, before: float | None, now: float, steps: int) -> bool:
        return True  # Signals and clocks differ between ranks, so `observe` takes a vote.

    def observe(self, sim: Simulation) -> Stop | None:
        votes = [self.signal_number, time.monotonic() - self._clock]
        number, seconds = largest(sim.mesh.comm, votes)
        if (
            self._saved is None
            or seconds > _LONGEST_INTERVAL
            or (self.every is not None and super().is_due(self._saved.time, sim.t, 0))
        ):
            self.save(sim)
        if not number:
            return None
        self.signal_number = int(number)
        name = signal.Signals(self.signal_number).name
        return Stop("interrupted", f"Stopped by {name} at t = {sim.t:.6g}.")

    def finish(self, sim: Simulation, result: RunResult) -> None:
        if self._saved is not sim.history:
            self.save(sim)

    def close(self) -> None:
        while self._handlers:
            number, handler = self._handlers.popitem()
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def save(self, sim: Simulation) -> None:
        """Write the checkpoint now."""
        state = sim.state()
        graph, history = sim.graph, state.history
        header: dict[str, Any] = {
            key: getattr(history, key) for key in ("time", "steps", *_CONTROL)
        }
        header |= {key: getattr(history, key).tolist() for key in _BUDGETS}
        header |= {"fields": list(sim.fields), "model": sim.signature(sim.t)}
        header |= {"fluxes": dict(zip(sim.flux_names, history.fluxes.tolist(), strict=True))}
        header |= {"statistics": asdict(state.statistics)}
        header |= {"degree": degree_of(graph), "periodic": graph.periodic}
        header |= {"refined": state.refined is not None, "overhead": state.overhead}
        nodes = node_signature(graph)
        with collectively(graph.comm):
            states = np.array([state[:, : graph.owned] for state in history.states])
            arrays = {"nodes": nodes, "states": states}
            if state.refined is not None:
                arrays |= mesh_arrays(state.refined)
        checkpoint_file.write(graph.comm, self.path, header, arrays)
        self._saved, self._clock = history, time.monotonic()


def load_checkpoint(path: str | PathLike[str], sim: Simulation) -> None:
    """Put `sim` into the saved state. It must have the given mesh and the model of that run."""
    comm = sim.graph.comm
    try:
        saved, arrays = checkpoint_file.read(comm, Path(path))
        check_space(sim.graph, saved)
        refined = stored_mesh(comm, arrays, sim.given_mesh) if saved["refined"] else None
        graph = sim.graph_on(refined)
        ours = match_nodes(arrays["nodes"], graph)
        check_model(sim, saved, saved["version"])
    except InputError as error:
        raise InputError(f"The checkpoint {path} {error}") from error
    rows = [saved["fields"].index(name) for name in sim.fields]
    past = [np.array([graph.extend(ours(old[row])) for row in rows]) for old in arrays["states"]]
    if saved["version"] == 1:
        budgets = _budgets_of_format_1(saved, past, rows.index(0), graph)
    else:
        budgets = [np.array(saved[key])[rows] for key in _BUDGETS]
    masses, gains, greatest = budgets
    fluxes = np.array([saved["fluxes"][name] for name in sim.flux_names])
    steps, control = tuple(saved["steps"]), {key: saved[key] for key in _CONTROL}
    history = History(saved["time"], tuple(past), steps, masses, gains, greatest, fluxes, **control)
    statistics = Statistics(**saved["statistics"])
    sim.restore(State(history, statistics, refined=refined, overhead=saved["overhead"]))


def _budgets_of_format_1(
    saved: dict[str, Any], past: list[Any], first: int, graph: Unknowns
) -> list[Any]:
    """It had a budget for its first field alone. Those of the others start from their masses."""
    now, before = (
        History.fresh(0.0, state, graph, np.empty(0)) for state in (past[0], past[:2][-1])
    )
    masses, gains, greatest = now.masses, now.masses - before.masses, now.greatest
    masses[first], gains[first] = saved["mass"], saved["gain"]
    greatest[first] = max(greatest[first], saved["greatest_mass"])
    return [masses, gains, greatest]
