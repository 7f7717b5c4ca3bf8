"""The HDF5 layout of a checkpoint, which docs/command.md describes."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mpi4py import MPI

import h5py
import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..parallel import collectively
from . import shared_file
from .blocks import Block

FORMAT_VERSION = 4
_MESH = ["given/cells", "given/vertices", "refined/cells", "refined/vertices"]
_MESH += ["refined/roots", "refined/corners"]
# For each dataset, the axis along which the ranks share it.
_AXES = {"nodes": 0, "states": 2} | dict.fromkeys(_MESH, 0)
_DAMAGED = "is damaged, or is no checkpoint"

type Arrays = dict[str, NDArray[Any]]


def write(comm: MPI.Comm, path: Path, header: dict[str, Any], arrays: Arrays) -> None:
    """Each rank gives its own part of every array. The parts follow each other by rank."""
    counts = comm.allgather({name: part.shape[_AXES[name]] for name, part in arrays.items()})
    blocks = {}
    for name, part in arrays.items():
        lengths = [count[name] for count in counts]
        blocks[name] = Block(part, _AXES[name], sum(lengths[: comm.rank]), sum(lengths))

    def describe(file: h5py.File) -> None:
        file.attrs["format_version"] = FORMAT_VERSION
        text = np.frombuffer(json.dumps(header).encode(), dtype=np.uint8)
        file.create_dataset("header", data=text, fletcher32=True)

    shared_file.write(comm, path, blocks, describe)


def read(comm: MPI.Comm, path: Path) -> tuple[dict[str, Any], Arrays]:
    """The header, and an even share of each array. Messages go on from "The checkpoint PATH"."""
    with collectively(comm, patient=True):
        if not path.is_file():
            raise InputError("does not exist.")
        with path.open("rb") as stream:
            try:
                with h5py.File(stream, "r") as file:
                    header, blocks, stored = _read_share(comm, file)
            except (InputError, MemoryError):
                raise
            except Exception as error:
                raise InputError(f"{_DAMAGED}: {error}.") from error
    found = shared_file.summed_checksums(comm, {name: blocks[name] for name in stored})
    with collectively(comm):
        for name in (name for name in stored if found[name] != stored[name]):
            raise InputError(f'{_DAMAGED}: the checksum of "{name}" is wrong.')
    return header, {name: block.values for name, block in blocks.items()}


def _read_share(
    comm: MPI.Comm, file: h5py.File
) -> tuple[dict[str, Any], Mapping[str, Block], dict[str, int]]:
    """The header, this rank's blocks, and the checksums that HDF5 has not checked itself."""
    if (version := int(file.attrs["format_version"])) not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"has format version {version}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade chemotaxis-fenicsx."
        )
    header = json.loads(file["header"][...].tobytes()) | {"version": version}
    header = {"order": 1, "strain": 0.0, "symmetry": None, "events": []} | header
    if version < 3:
        header |= {"degree": 1, "refined": False, "overhead": 1.0, "settling": 0}
    names = ["nodes", "states", *(_MESH if header["refined"] else ())]
    blocks = {name: shared_file.read_block(file[name], _AXES[name], comm) for name in names}
    shape = (len(header["steps"]) + 1, len(header["fields"]), blocks["nodes"].length)
    if blocks["states"].whole_shape != shape or not np.isfinite(blocks["states"].values).all():
        raise ValueError("its fields are incomplete")
    return header, blocks, {n: int(file[n].attrs["checksum"]) for n in names if version >= 3}
