"""Reads a user's mesh file on one rank, and shares the mesh with all."""

from os import PathLike
from pathlib import Path

from mpi4py import MPI

from dolfinx.mesh import Mesh

from ..errors import InputError, warn
from .domain import domain_of
from .formats.suffixes import read_contents
from .groups import remember
from .shapes import Arrays, check_size, distribute
from .topology import Indices


def read_mesh(path: str | PathLike[str], comm: MPI.Comm = MPI.COMM_WORLD) -> Mesh:
    """The mesh in a file, whose suffix tells the format. Rank 0 reads it, and all ranks share it.

    The cells of the highest dimension are used, and pieces are joined. An `AccuracyWarning`
    tells of cells that are straightened, split or left out, and of a mesh that looks like a
    mistake: a mere boundary, parts that are not joined, or nodes that coincide.
    """
    path, notices = Path(path), list[str]()
    boundaries: dict[str, Indices] = {}
    regions: dict[str, Indices] = {}

    def read() -> Arrays:
        try:
            domain = domain_of(read_contents(path))
            check_size(len(domain.cells), comm)
        except InputError as error:
            raise InputError(f"{path}: {error}") from error
        notices.extend(domain.notices)
        boundaries.update(domain.boundaries)
        regions.update(domain.regions)
        return domain.points, domain.cells

    mesh = distribute(comm, read)
    remember(mesh, boundaries, regions)
    for notice in comm.bcast(notices):
        warn(f"{path.name}: {notice}")
    return mesh
