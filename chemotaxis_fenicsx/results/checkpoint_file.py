"""The HDF5 layout of a checkpoint, which docs/command.md describes."""

import io
import json
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from .files import replacing

FORMAT_VERSION = 2


def write(
    path: Path, header: dict[str, Any], nodes: NDArray[np.float64], states: NDArray[np.float64]
) -> None:
    # HDF5 does not recover from a failed write, so it writes to memory, and Python to disk.
    image = io.BytesIO()
    # This version of HDF5 has checksums on its own structure. fletcher32 adds them to the data.
    with h5py.File(image, "w", libver=("v110", "v110")) as file:
        file.attrs["format_version"] = FORMAT_VERSION
        text = np.frombuffer(json.dumps(header).encode(), dtype=np.uint8)
        for name, data in (("header", text), ("nodes", nodes), ("states", states)):
            file.create_dataset(name, data=data, fletcher32=True)
    with replacing(path) as draft:
        # A view from getbuffer() in the traceback of a failed write can crash Python 3.12.
        draft.write_bytes(image.getvalue())


def read(path: Path) -> tuple[dict[str, Any], NDArray[np.float64], NDArray[np.float64]]:
    """The header, the nodes and the states. Messages go on from "The checkpoint PATH"."""
    if not path.is_file():
        raise InputError("does not exist.")
    with path.open("rb") as stream:
        try:
            with h5py.File(stream, "r") as file:
                if (version := int(file.attrs["format_version"])) in (1, FORMAT_VERSION):
                    header = json.loads(file["header"][...].tobytes())
                    nodes, states = file["nodes"][...], file["states"][...]
                    shape = (len(header["steps"]) + 1, len(header["fields"]), len(nodes))
                    if states.shape != shape or not np.isfinite(states).all():
                        raise ValueError("its fields are incomplete")
                    return header | {"version": version}, nodes, states
        except Exception as error:
            raise InputError(f"is damaged, or is no checkpoint: {error}.") from error
    raise InputError(
        f"has format version {version}, and this release reads up to {FORMAT_VERSION}. "
        "Upgrade chemotaxis-fenicsx."
    )
