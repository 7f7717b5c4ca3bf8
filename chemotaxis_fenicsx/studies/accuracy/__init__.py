"""The error of a result: its estimate, and runs that reach a given one. See docs/accuracy.md."""

import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mpi4py import MPI

from dolfinx.mesh import Mesh

from ...console import show
from ...errors import InputError
from ...fem.initial import InitialData
from ...model.chemotaxis import AnyModel
from ...simulation import Simulation


def solve(
    mesh: Mesh,
    model: AnyModel,
    *,
    initial: Mapping[str, InitialData],
    t_end: float,
    accuracy: float = 0.01,
    progress: bool = True,
    **keywords: Any,
) -> Simulation:
    """Choose scheme, degree, refinement and steps, so that no field at `t_end` has a relative L2
    error above `accuracy`. For a collapse, that is the error of the blow-up time.

    It returns the finished simulation, with `estimated_error` and `accuracy_reached`. If that is
    false, a warning says why. The keywords are those of `Simulation`, and `atol`, `max_step`,
    `breakpoints` and `observers`. A setting that you give is kept.
    """
    from .solving import solve_to  # Imported only now, which spares the package's start.

    def say(text: str) -> None:
        if progress and mesh.comm.rank == 0:
            show(text, sys.stdout)

    return solve_to(mesh, model, t_end, accuracy, keywords | {"initial": initial}, say)


def check(folder: str | os.PathLike[str]) -> dict[str, Any]:
    """Estimate the error of the finished run in a folder. Under mpirun every rank must call this.

    It writes check.json there, and returns the same. `fields[NAME]` has the relative L2 `error` at
    the end, and its parts `space` and `time`.
    """
    from .checking import check_folder

    if not isinstance(folder, str | os.PathLike):
        raise InputError(f"folder is {folder!r}. It must be the path of a folder of results.")
    return check_folder(Path(folder), MPI.COMM_WORLD, lambda _: None)
