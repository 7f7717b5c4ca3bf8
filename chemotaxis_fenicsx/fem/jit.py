"""Compiles forms and expressions, whatever state the cache is in.

In a folder that jobs share, FFCx waits for an entry that a killed job has claimed, and loads a
library that is cut short. So each form has a folder of its own, which FFCx gets as `cache_dir`.
It is built under a private name, and one rename publishes it, whole and with a checksum.
"""

import functools
import logging
import shutil
import sysconfig
import tempfile
import time
import uuid
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

from mpi4py import MPI

import cffi
import ffcx.naming
import numpy as np
from dolfinx import fem, jit

from ..parallel import collectively, on_root

_ABANDONED_AFTER = 24 * 3600.0  # Seconds. A younger draft may be that of a job that still compiles.
_CHECKSUM = "checksum"


def compile_form(form: Any) -> Any:
    """`dolfinx.fem.form`, proof against trouble with the cache."""
    options = _jit_options(form, form.ufl_domain().ufl_cargo().comm)
    return fem.form(form, dtype=np.float64, jit_options=options)


def compile_expression(
    expression: Any, points: Any, comm: MPI.Comm = MPI.COMM_SELF
) -> fem.Expression:
    """`dolfinx.fem.Expression`, proof against trouble with the cache. `points` has a row each."""
    options = _jit_options((expression, points), comm)
    return fem.Expression(expression, points, comm=comm, dtype=np.float64, jit_options=options)


def _jit_options(source: Any, comm: MPI.Comm) -> dict[str, Path]:
    """Those with which DOLFINx finds `source` compiled. One rank fills the cache for the rest."""
    folder = on_root(comm, lambda: _compiled(source))
    with collectively(comm):
        return {"cache_dir": folder if comm.rank == 0 else _compiled(source)}


def _compiled(source: Any) -> Path:
    """A folder from which this process has loaded `source`: in the cache, or else temporary."""
    options = jit.get_options()
    cache = options.pop("cache_dir").absolute() / "chemotaxis"
    settings = (ffcx.get_options(), options, sysconfig.get_config_vars("CFLAGS", "SOABI"))
    name = ffcx.naming.compute_signature([source], str(settings))
    with suppress(OSError, ImportError, cffi.VerificationError):
        return _filled(cache / name, source)
    try:
        return _filled(Path(_temporary_cache().name, name), source)
    except cffi.VerificationError as error:
        raise OSError(
            f"A form could not be compiled ({error}). FEniCSx needs a C compiler, the Python "
            "headers, and room in its cache or in the temporary folder"
        ) from error


@functools.cache
def _temporary_cache() -> tempfile.TemporaryDirectory[str]:
    """It is removed when the process ends."""
    return tempfile.TemporaryDirectory(prefix="chemotaxis-", ignore_cleanup_errors=True)


def _filled(entry: Path, source: Any) -> Path:
    if entry.exists() and not _is_whole(entry):
        shutil.rmtree(entry)
    if not entry.exists():
        _remove_abandoned_drafts(entry.parent)
        draft = entry.with_name(f"draft-{uuid.uuid4().hex}")
        try:
            _compile_or_load(source, draft)
            (draft / _CHECKSUM).write_bytes(_checksum(draft))
            draft.rename(entry)
        except OSError:
            if not _is_whole(entry):  # Otherwise another job was quicker.
                raise
        finally:
            shutil.rmtree(draft, ignore_errors=True)
    _compile_or_load(source, entry)
    return entry


def _compile_or_load(source: Any, folder: Path) -> None:
    handlers = logging.root.handlers.copy()
    try:
        jit.ffcx_jit(MPI.COMM_SELF, source, {"scalar_type": np.float64}, {"cache_dir": folder})
    finally:
        logging.root.handlers = handlers  # FFCx does not give them back if it is interrupted.


def _checksum(entry: Path) -> bytes:
    files = sorted(path for path in entry.iterdir() if path.name != _CHECKSUM)
    return str([zlib.crc32(path.read_bytes()) for path in files]).encode()


def _is_whole(entry: Path) -> bool:
    """A crash cuts files short, and scratch file systems purge them one by one."""
    with suppress(OSError):
        return (entry / _CHECKSUM).read_bytes() == _checksum(entry)
    return False


def _remove_abandoned_drafts(folder: Path) -> None:
    for draft in folder.glob("draft-*"):
        with suppress(OSError):
            if time.time() - draft.stat().st_mtime > _ABANDONED_AFTER:
                shutil.rmtree(draft)
