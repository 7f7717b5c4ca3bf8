"""Observers that record a run: the fields as a .pvd series, and the diagnostics as CSV."""

import math
from os import PathLike
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..parallel import on_root
from ..simulation import RunResult, Simulation
from ..stepping.observer import SAME_TIME, Observer
from .files import naming, write_text
from .vtk import read_index, write_frame, write_index


class _Series(Observer):
    """Records each scheduled time once, and the final time, over any number of runs."""

    def __init__(self, path: str | PathLike[str], *, resume: bool = False, **schedule: Any) -> None:
        super().__init__(**schedule)
        self.path, self._resume = Path(path), resume
        self._last: float | None = None

    def start(self, sim: Simulation, t_end: float) -> None:
        def prepare() -> float | None:
            if self.path.exists() and not self._resume:
                raise InputError(
                    f"{self.path} exists. Choose another path, or pass resume=True to go on "
                    "from a checkpoint and replace what came after it."
                )
            self.path.parent.mkdir(parents=True, exist_ok=True)
            return self._keep_until(
                sim.t + SAME_TIME * abs(sim.t) if sim.statistics.steps else -math.inf
            )

        self._last = on_root(sim.mesh.comm, prepare)
        self._resume = True

    def is_due(self, before: float | None, now: float, steps: int) -> bool:
        # At a restart, only make up for a record that the last run did not live to write.
        return self._is_new(now) and super().is_due(
            self._last if before is None else before, now, steps
        )

    def _is_new(self, now: float) -> bool:
        return self._last is None or not math.isclose(self._last, now, rel_tol=1e-15)

    def observe(self, sim: Simulation) -> None:
        self._record(sim)
        self._last = sim.t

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
        self._frames: list[tuple[float, Path]] = []

    def start(self, sim: Simulation, t_end: float) -> None:
        super().start(sim, t_end)
        self._frames = sim.mesh.comm.bcast(self._frames)

    def _keep_until(self, time: float) -> float | None:
        frames = read_index(self.path) if self.path.exists() else []
        self._frames = [frame for frame in frames if frame[0] <= time]
        write_index(self.path, self._frames)
        self._folder.mkdir(exist_ok=True)
        for file in frame_files(self._folder):
            if int(file.name.lstrip(".")[6:12]) >= len(self._frames):
                file.unlink()
        return self._frames[-1][0] if self._frames else None

    def _record(self, sim: Simulation) -> None:
        file = write_frame(self._folder / f"frame_{len(self._frames):06d}", sim.fields)
        self._frames.append((sim.t, file))
        on_root(sim.mesh.comm, lambda: write_index(self.path, self._frames))


def frame_files(folder: Path) -> list[Path]:
    """The files that a series has written to its folder, unfinished ones included."""
    stem = "frame_" + "[0-9]" * 6
    return [*folder.glob(f"{stem}*vtu"), *folder.glob(f".{stem}*.partial")]


class DiagnosticsFile(_Series):
    """Writes `sim.diagnostics()` to the CSV file `path`. Keywords are as in `FieldSeries`."""

    def _keep_until(self, time: float) -> float | None:
        text = self.path.read_text(errors="replace") if self.path.exists() else ""
        lines = text.split("\n")[:-1]  # A line without its end was cut short.
        try:
            rows = [line for line in lines[1:] if float(line.partition(",")[0]) <= time]
        except ValueError as error:
            raise InputError(f"{self.path} is damaged: {error}.") from None
        write_text(self.path, "".join(f"{line}\n" for line in lines[: bool(rows)] + rows))
        return float(rows[-1].partition(",")[0]) if rows else None

    def _record(self, sim: Simulation) -> None:
        row = sim.diagnostics()
        if sim.mesh.comm.rank == 0:
            with naming(self.path), self.path.open("a") as file:
                if self._last is None:
                    file.write(",".join(row) + "\n")
                file.write(",".join(map(str, row.values())) + "\n")
