"""Observers that record a run: the fields as a .pvd series, and the diagnostics as CSV."""

import math
import re
from os import PathLike
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..parallel import collectively, on_root
from ..simulation import Observer, RunResult, Simulation
from .index import Index, read_index
from .table import append_row, drop_rows_after
from .vtk import write_frame


def _round_off(time: float) -> float:
    return 4 * math.ulp(time)


class _Series(Observer):
    """Records each scheduled time once, and the final time, over any number of runs."""

    may_steer = False

    def __init__(self, path: str | PathLike[str], *, resume: bool = False, **schedule: Any) -> None:
        super().__init__(**schedule)
        self.path, self._resume = Path(path), resume
        self._last: float | None = None
        self._left_as: tuple[int, ...] | None = None

    def start(self, sim: Simulation, t_end: float) -> None:
        def prepare() -> float | None:
            if self.path.exists() and not self._resume:
                raise InputError(
                    f"{self.path} exists. Choose another path, or pass resume=True to go on "
                    "from a checkpoint and replace what came after it."
                )
            until = (
                sim.t + _round_off(sim.t) if sim.statistics.steps or sim.event_times else -math.inf
            )
            is_ahead = self._last is not None and self._last > until
            if self.path.exists() and self._stamp() == self._left_as and not is_ahead:
                return self._last
            self.path.parent.mkdir(parents=True, exist_ok=True)
            last = self._keep_until(until)
            self._left_as = self._stamp()
            return last

        self._last = on_root(sim.mesh.comm, prepare)
        self._resume = True

    def _stamp(self) -> tuple[int, ...]:
        """Tells whether the file has changed, without reading it."""
        status = self.path.stat()
        return status.st_ino, status.st_size, status.st_mtime_ns

    def is_due(self, before: float | None, now: float, steps: int) -> bool:
        # At a restart, only make up for a record that the last run did not live to write.
        return self._is_new(now) and super().is_due(
            self._last if before is None else before, now, steps
        )

    def _is_new(self, now: float) -> bool:
        return self._last is None or abs(now - self._last) > _round_off(now)

    def observe(self, sim: Simulation) -> None:
        self._left_as = None
        self._record(sim)
        self._last = sim.t
        if sim.mesh.comm.rank == 0:
            self._left_as = self._stamp()

    def finish(self, sim: Simulation, result: RunResult) -> None:
        if result.reason != "interrupted" and self.times is None and self._is_new(sim.t):
            self.observe(sim)

    def _keep_until(self, time: float) -> float | None:
        """On rank 0, drop the records after `time`, and return the time of the last one left."""
        raise NotImplementedError

    def _record(self, sim: Simulation) -> None:
        raise NotImplementedError


class FieldSeries(_Series):
    """Writes all fields to the .pvd file `path`, with the frames in a folder of the same name.

    It takes the schedule of an `Observer`. An existing series is refused, unless `resume` says
    that the simulation goes on from a checkpoint of it.
    """

    def __init__(self, path: str | PathLike[str], *, resume: bool = False, **schedule: Any) -> None:
        if Path(path).suffix != ".pvd":
            raise InputError(f'The series "{path}" needs a name that ends in .pvd.')
        super().__init__(path, resume=resume, **schedule)
        self._folder = self.path.with_suffix("")
        self._index: Index | None = None  # Only rank 0 has one.
        self._count = 0

    def start(self, sim: Simulation, t_end: float) -> None:
        self._symmetry = sim.symmetry
        super().start(sim, t_end)
        self._count = sim.mesh.comm.bcast(self._count)

    def _keep_until(self, time: float) -> float | None:
        frames = read_index(self.path) if self.path.exists() else []
        frames = [frame for frame in frames if frame[0] <= time]
        self._index, self._count = Index(self.path, frames, self._symmetry), len(frames)
        self._folder.mkdir(exist_ok=True)
        for file in frame_files(self._folder):
            if int(re.findall(r"\d+", file.name)[0]) >= self._count:
                file.unlink()
        return frames[-1][0] if frames else None

    def _record(self, sim: Simulation) -> None:
        file = write_frame(self._folder / f"frame_{self._count:06d}", sim.fields, sim.stretch)
        with collectively(sim.mesh.comm):
            if self._index is not None:
                self._index.append((sim.t, file))
        self._count += 1


def frame_files(folder: Path) -> list[Path]:
    """The files that a series has written to its folder, unfinished ones included."""
    stem = "frame_" + "[0-9]" * 6
    return [*folder.glob(f"{stem}*vtu"), *folder.glob(f".{stem}*.partial")]


class DiagnosticsFile(_Series):
    """Writes `sim.diagnostics()` to the CSV file `path`. Keywords are as in `FieldSeries`.

    A file with other columns keeps them and gains the new ones. Cells without a value are empty.
    An event has two rows with the same time, whatever the schedule: before it and after it.
    """

    _owes_a_row = False

    def before_event(self, sim: Simulation) -> None:
        if self._is_new(sim.t):
            self.observe(sim)
        self._owes_a_row = True

    def is_due(self, before: float | None, now: float, steps: int) -> bool:
        return self._owes_a_row or super().is_due(before, now, steps)

    def _keep_until(self, time: float) -> float | None:
        return drop_rows_after(self.path, time)

    def _record(self, sim: Simulation) -> None:
        row, self._owes_a_row = sim.diagnostics(), False
        if sim.mesh.comm.rank == 0:
            append_row(self.path, row)
