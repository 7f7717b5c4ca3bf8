"""A sweep from Python."""

import os
import signal
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from mpi4py import MPI

from ...console import show
from ...errors import InputError


def sweep(
    case: str | os.PathLike[str],
    vary: Mapping[str, Iterable[Any]],
    out: str | os.PathLike[str] | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = True,
) -> list[dict[str, Any]]:
    """Run a case file or a bundled case for each combination of values, and return the rows.

    `vary` maps keys such as "parameters.chi" to their values, and `overrides` to one value for
    all runs. The runs use all cores, or `jobs` processes. Under mpirun every rank must call this.
    A run that fails is a row with the reason "failed". See docs/sweeps.md.
    """
    # Imported only now, which spares the package's start all that reads case files.
    from .job import run_sweep
    from .values import as_typed

    if not isinstance(case, str | os.PathLike):
        raise InputError(f"case is {case!r}. It must be a path, or the name of a bundled case.")
    overrides = {} if overrides is None else overrides
    for name, given, example in (("vary", vary, "[1, 2, 4]"), ("overrides", overrides, "2")):
        if not isinstance(given, Mapping) or not all(isinstance(key, str) for key in given):
            raise InputError(f'{name} is {given!r}. Write it as {{"parameters.chi": {example}}}.')
    for key, values in vary.items():
        if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
            raise InputError(f"vary gives {values!r} for {key}. It must give a list of values.")
    ending = run_sweep(
        os.fspath(case),
        {key: [as_typed(key, value) for value in values] for key, values in vary.items()},
        [f"{key}={as_typed(key, value)}" for key, value in overrides.items()],
        None if out is None else Path(out),
        jobs=jobs,
        resume=resume,
        overwrite=overwrite,
        say=_say if progress else None,
    )
    if ending.signal:  # All is saved, so it may now have its usual effect.
        signal.raise_signal(ending.signal)
    return ending.rows


def _say(text: str) -> None:
    if MPI.COMM_WORLD.rank == 0:
        show(text, sys.stdout)
