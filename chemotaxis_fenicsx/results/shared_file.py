"""An HDF5 file that all ranks write at once, without a parallel build of HDF5.

Rank 0 has HDF5 lay out contiguous datasets, and each rank puts its own bytes in their places.
"""

import io
import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from mpi4py import MPI

import h5py
import numpy as np

from ..parallel import collectively, on_root
from .blocks import Block
from .files import naming, replacing_together


def write(
    comm: MPI.Comm, path: Path, blocks: Mapping[str, Block], describe: Callable[[h5py.File], None]
) -> None:
    """Replace `path` with a dataset for each block, and what `describe` adds on rank 0."""
    checksums, skeleton = summed_checksums(comm, blocks), _Skeleton()

    def lay_out() -> dict[str, int]:
        # This version of HDF5 has checksums on its own structure.
        with h5py.File(skeleton, "w", libver=("v110", "v110")) as file:
            describe(file)
            return {name: _reserve(file, name, blocks[name], checksums[name]) for name in blocks}

    offsets = on_root(comm, lay_out)
    with (
        replacing_together(comm, path, skeleton.size) as draft,
        collectively(comm, patient=True),
        naming(path),
    ):
        descriptor = os.open(draft, os.O_WRONLY)
        try:
            _put(descriptor, skeleton.pieces)
            for name, block in blocks.items():
                _put(descriptor, ((offsets[name] + 8 * n, run) for n, run in block.runs()))
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def summed_checksums(comm: MPI.Comm, blocks: Mapping[str, Block]) -> dict[str, int]:
    """The checksums of the arrays that the blocks of all ranks make up."""
    with collectively(comm):
        ours = {name: block.checksum() for name, block in blocks.items()}
    parts = comm.allgather(ours)
    return {name: sum(part.get(name, 0) for part in parts) % 2**64 for name in blocks}


def read_block(dataset: h5py.Dataset, axis: int, comm: MPI.Comm) -> Block:
    """This rank's even share of a dataset. It does not communicate."""
    length = dataset.shape[axis]
    first, end = (length * rank // comm.size for rank in (comm.rank, comm.rank + 1))
    return Block(dataset[(*[slice(None)] * axis, slice(first, end))], axis, first, length)


def _reserve(file: h5py.File, name: str, block: Block, checksum: int) -> int:
    """Make room for a dataset without writing to it, and return where it starts."""
    plan = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    plan.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    dataset = file.create_dataset(
        name, block.whole_shape, block.stored_type, dcpl=plan, fill_time="never"
    )
    dataset.attrs["checksum"] = np.uint64(checksum)
    return dataset.id.get_offset()


def _put(descriptor: int, pieces: Iterable[tuple[int, Any]]) -> None:
    for offset, piece in pieces:
        data, done = np.frombuffer(piece, np.uint8), 0
        while done < len(data):  # The system may take less than it is offered.
            done += os.pwrite(descriptor, data[done:].data, offset + done)


class _Skeleton(io.RawIOBase):
    """Notes what HDF5 writes, and where. HDF5 would not recover from a failed write to a disk."""

    def __init__(self) -> None:
        self.pieces: list[tuple[int, bytes]] = []
        self.size = self._place = 0

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._place = offset + (0, self._place, self.size)[whence]
        return self._place

    def write(self, data: Any) -> int:
        self.pieces.append((self._place, piece := bytes(data)))
        self._place += len(piece)
        self.size = max(self.size, self._place)
        return len(piece)

    def truncate(self, size: int | None = None) -> int:
        self.size = self._place if size is None else size
        return self.size
