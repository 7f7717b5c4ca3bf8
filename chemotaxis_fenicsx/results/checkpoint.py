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
from ..interrupts import stop_signals
from ..parallel import collectively, largest
from ..simulation import Observer, RunResult, Simulation, Stop, solution_of
from ..simulation.solution import State
from ..timestepping.bdf import Statistics
from ..timestepping.history import History
from . import checkpoint_file
from .checkpoint_mesh import mesh_arrays, stored_mesh
from .identity import check_model, check_space, degree_of, match_nodes, node_signature

# Whatever the schedule says, no more than this much computing is ever at risk.
_LONGEST_INTERVAL = 600.0
# The keys of the header, for members of the history.
_CONTROL = {
    "proposal": "proposal",
    "settling": "settling",
    "order": "order",
    "strain": "undershoot",
}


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
        if self._saved is not solution_of(sim).history:
            self.save(sim)

    def close(self) -> None:
        while self._handlers:
            number, handler = self._handlers.popitem()
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def save(self, sim: Simulation) -> None:
        """Write the checkpoint now."""
        state = solution_of(sim).state()
        graph, history = solution_of(sim).graph, state.history
        header: dict[str, Any] = {key: getattr(history, name) for key, name in _CONTROL.items()}
        header |= {"time": history.time, "steps": history.steps}
        header |= {"masses": history.masses.tolist(), "greatest": history.greatest.tolist()}
        # The format has the change of each mass in the last step, which is not read back.
        header["gains"] = [*map(graph.integral, history.states[0] - history.states[:2][-1])]
        header |= {
            "fields": list(sim.fields),
            "model": solution_of(sim).problem.fingerprint.at(sim.t),
        }
        header |= {
            "fluxes": dict(zip(solution_of(sim).flux_names, history.fluxes.tolist(), strict=True))
        }
        header |= {"statistics": asdict(state.statistics)}
        header |= {"degree": degree_of(graph), "periodic": graph.periodic}
        header |= {"refined": state.refined is not None, "overhead": state.overhead}
        header |= {"symmetry": graph.symmetry.name, "events": state.events}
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
    comm = solution_of(sim).graph.comm
    try:
        saved, arrays = checkpoint_file.read(comm, Path(path))
        check_space(solution_of(sim).graph, saved)
        refined = stored_mesh(comm, arrays, sim.given_mesh) if saved["refined"] else None
        graph = solution_of(sim).problem.graph_on(refined)
        if (
            sim.settings.refine
            and not sim.settings.adapt
            and graph.global_size != solution_of(sim).problem.start.graph.global_size
        ):
            raise InputError(f"is of another mesh than refine = {sim.settings.refine} gives.")
        ours = match_nodes(arrays["nodes"], graph)
        check_model(sim, saved, saved["version"])
    except InputError as error:
        raise InputError(f"The checkpoint {path} {error}") from error
    rows = [saved["fields"].index(name) for name in sim.fields]
    past = [np.array([graph.extend(ours(old[row])) for row in rows]) for old in arrays["states"]]
    if saved["version"] == 1:  # It had the mass balance of its first field alone.
        fresh, first = History.fresh(0.0, past[0], graph, np.empty(0)), rows.index(0)
        masses, greatest = fresh.masses, fresh.greatest
        masses[first], greatest[first] = saved["mass"], max(greatest[first], saved["greatest_mass"])
    else:
        masses, greatest = (np.array(saved[key])[rows] for key in ("masses", "greatest"))
    fluxes = np.array([saved["fluxes"][name] for name in solution_of(sim).flux_names])
    steps, control = tuple(saved["steps"]), {name: saved[key] for key, name in _CONTROL.items()}
    history = History(saved["time"], tuple(past), steps, masses, greatest, fluxes, **control)
    statistics = Statistics(**saved["statistics"])
    events = tuple((time, number) for time, number in saved["events"])
    solution_of(sim).restore(State(history, statistics, refined, saved["overhead"], events))
