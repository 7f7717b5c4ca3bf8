"""Writes files so that a crash leaves either the old or the new one."""

import glob
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from mpi4py import MPI

from ..parallel import on_root

_TOKEN_BYTES = 4


def _new_draft(path: Path) -> Path:
    """A name that no save has used. Over NFS, another client may still write to an earlier one."""
    return path.with_name(f".{path.name}.{os.urandom(_TOKEN_BYTES).hex()}.partial")


def remove_drafts(path: Path) -> None:
    """Delete what saves of `path` left behind when they were killed."""
    for token in ("", "." + "[0-9a-f]" * 2 * _TOKEN_BYTES):  # Stored folders may have either.
        for draft in path.parent.glob(f".{glob.escape(path.name)}{token}.partial"):
            with suppress(OSError):
                draft.unlink()


def flush_to_disk(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Make an `OSError` in the block name `path`. That of a full disk names no file."""
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        raise OSError(error.errno, cause, str(path)) from error


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a path to write to, which takes the place of `path` if the block succeeds."""
    draft = _new_draft(path)
    with naming(path):
        if path.exists():  # Each new frame would otherwise search the folder of all frames.
            remove_drafts(path)
        try:
            yield draft
            flush_to_disk(draft)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


@contextmanager
def replacing_together(comm: MPI.Comm, path: Path, size: int) -> Iterator[Path]:
    """As `replacing`, for a draft of the `size` that rank 0 gives, which all ranks fill.

    Each must flush what it writes, and the block must fail on all ranks or on none.
    """
    draft = on_root(comm, lambda: _new_draft(path).absolute())

    def create() -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        with naming(path):
            remove_drafts(path)
            with draft.open("xb") as stream:
                stream.truncate(size)

    def commit() -> None:
        with naming(path):
            draft.replace(path)

    try:
        on_root(comm, create)
        yield draft
        on_root(comm, commit)
    finally:
        if comm.rank == 0:
            with suppress(OSError):  # It would hide the cause, and on this rank alone.
                draft.unlink()


def write_text(path: Path, text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8")
