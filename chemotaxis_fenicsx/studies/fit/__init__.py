"""Fits: the parameters of a case that best explain measurements, and how well those decide them."""

import os
import signal
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mpi4py import MPI

from ...console import show
from ...errors import InputError

STARTS = 3


def fit(
    case: str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    measurements: Any = None,
    overrides: Mapping[str, Any] | None = None,
    starts: int = STARTS,
    profiles: bool = True,
    jobs: int | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = True,
) -> dict[str, Any]:
    """Fit the parameters that a case's [fit] names, and return what fit.json holds.

    `measurements` takes the place of that key: a path, a DataFrame, a dictionary of columns, or a
    list of those. `overrides` maps keys such as "mesh.cells" to values. The search begins from so
    many `starts`. Without `profiles` there are no intervals. The runs use all cores, or `jobs`
    processes. Under mpirun every rank must call this.
    """
    # Imported only now, which spares the package's start all that reads case files.
    from ..sweep.values import as_typed
    from .job import Options, run_fit

    if not isinstance(case, str | os.PathLike):
        raise InputError(f"case is {case!r}. It must be a path, or the name of a bundled case.")
    if not isinstance(overrides, Mapping | None):
        raise InputError(f'overrides is {overrides!r}. Write it as {{"mesh.cells": 100}}.')
    typed = [f"{key}={as_typed(key, value)}" for key, value in (overrides or {}).items()]

    def say(text: str) -> None:
        if progress and MPI.COMM_WORLD.rank == 0:
            show(text, sys.stdout)

    options = Options(starts, profiles, jobs, resume, overwrite)
    folder = None if out is None else Path(out)
    found = run_fit(os.fspath(case), typed, measurements, folder, options, say)
    if isinstance(found, int):  # All is saved, so the signal may now have its usual effect.
        signal.raise_signal(found)
        raise KeyboardInterrupt
    return found
