"""Stores an adapted mesh, and ties it to the given mesh again whatever the numbering of that.

Messages go on from "The checkpoint PATH".
"""

from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from ..meshes.lineage import Refined, distributed
from ..routes import fetch
from .checkpoint_file import Arrays
from .identity import match_cells


def mesh_arrays(refined: Refined) -> Arrays:
    """This rank's rows. A root is a row of the given cells, which are stored for that purpose."""
    arrays: dict[str, NDArray[Any]] = {}
    for group, source in (("given", Refined.whole(refined.given)), ("refined", refined)):
        arrays[f"{group}/cells"], arrays[f"{group}/vertices"] = source.arrays()
    return arrays | {"refined/roots": refined.roots, "refined/corners": refined.corners}


def stored_mesh(comm: MPI.Comm, arrays: Arrays, given: Mesh) -> Refined:
    """The adapted mesh of a checkpoint, if it was cut from `given`."""
    numbers, orders = match_cells(comm, arrays["given/cells"], arrays["given/vertices"], given)
    roots, order = (fetch(comm, rows, arrays["refined/roots"]) for rows in (numbers, orders))
    corners = np.take_along_axis(arrays["refined/corners"], order[:, None, :], axis=2)
    return distributed(given, arrays["refined/cells"], arrays["refined/vertices"], roots, corners)
