"""Writes files so that a crash leaves either the old or the new one."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from mpi4py import MPI

from ..parallel import on_root


def draft_of(path: Path) -> Path:
    return path.with_name(f".{path.name}.partial")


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
    draft = draft_of(path)
    with naming(path):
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

    def create() -> Path:
        path.parent.mkdir(parents=True, exist_ok=True)
        with naming(path):
            # A new file, since the ranks of a run that was just killed may still hold the old.
            draft_of(path).unlink(missing_ok=True)
            with draft_of(path).open("xb") as stream:
                stream.truncate(size)
        return draft_of(path).absolute()

    def commit() -> None:
        with naming(path):
            draft_of(path).replace(path)

    try:
        yield on_root(comm, create)
        on_root(comm, commit)
    finally:
        if comm.rank == 0:
            with suppress(OSError):  # It would hide the cause, and on this rank alone.
                draft_of(path).unlink()


def write_text(path: Path, text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8")
