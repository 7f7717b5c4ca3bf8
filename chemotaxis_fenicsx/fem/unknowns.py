"""The unknowns of a field on one mesh, as plain arrays."""

from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh
from numpy.typing import NDArray
from petsc4py import PETSc

from ..compiled import load_kernels
from ..meshes.lineage import cell_points
from ..meshes.parts import Parts
from ..meshes.periodic import periodic_axes, periods
from ..meshes.symmetry import symmetry_of
from ..model.pointwise import varies_in_space
from ..parallel import collectively, lasting, on_root, total
from .cells import check_mesh
from .elements import basis_at, basis_means, element_of, quadrature
from .halo import Halo
from .mirrors import Mirrors, check_domain
from .nodes import Nodes, node_points


def load_kernels_on(comm: MPI.Comm) -> None:
    """Load the kernels of all modules imported so far. One rank fills a cold cache for the rest."""
    on_root(comm, load_kernels)
    with collectively(comm):
        load_kernels()


class Unknowns:
    """Nodal arrays hold the `owned` nodes, numbered as in `space`, and then a halo.

    A subclass chooses the halo, and gives `mass`: the integral of each basis function. All its
    integrals and volumes hold the weight of its `symmetry`.
    """

    size: int
    cells: NDArray[np.uint32]  # The nodes of each cell.
    halo: Halo
    points: NDArray[np.float64]
    mass: NDArray[np.float64]
    volume: float
    obtuse_share = 0.0
    # A domain that grows is now so many times as long along each axis, and so many times as large.
    stretch, dilation = np.ones(3), 1.0
    stretches = 0  # Counts its changes.

    def __init__(
        self,
        mesh: Mesh,
        periodic: object,
        degree: int,
        mirrors: Mirrors | None,
        space: Any = None,
        symmetry: str | None = None,
    ) -> None:
        check_mesh(mesh)
        self.periodic = periodic_axes(mesh, periodic)
        self.symmetry = symmetry_of(mesh, symmetry, self.periodic)
        self.periods, self.mirrors = periods(mesh, self.periodic), mirrors
        self.comm = lasting(mesh.comm)
        PETSc.garbage_cleanup(self.comm)  # Frees what earlier simulations have left.
        load_kernels_on(self.comm)
        self.space = space or fem.functionspace(mesh, ("Lagrange", degree))
        self.dimension: int = mesh.topology.dim
        self.nodes = Nodes(self.space, self.periodic)
        self.owned = self.nodes.owned
        self.global_size: int = self.nodes.ends[-1]

    def _number_locally(self, numbers: NDArray[np.int64]) -> tuple[Any, NDArray[np.int64]]:
        """Give the halo all these global nodes. Returns their local numbers, and the ghosts."""
        first = self.nodes.first
        remote = (numbers < first) | (numbers >= first + self.owned)
        ghosts = np.unique(numbers[remote])
        self.size = self.owned + len(ghosts)
        self.halo = Halo(self.comm, self.owned, ghosts)
        local = (numbers - first).astype(np.uint32)
        local[remote] = self.owned + np.searchsorted(ghosts, numbers[remote])
        self.points = np.empty((self.size, 3))
        self.points[: self.owned] = self.nodes.take(node_points(self.space))
        self.halo.update(self.points)
        return local, ghosts

    def own(self, name: str, expression: Any) -> Any:
        """The user's expression on this mesh. One of an unrelated mesh is refused."""
        if not varies_in_space(expression):
            return expression
        expression = expression if self.mirrors is None else self.mirrors(name, expression)
        check_domain(name, expression, self.space)
        return expression

    def stretch_to(self, stretch: NDArray[np.float64], dilation: float) -> None:
        """Let products of gradients be those of the stretched domain. Volumes stay as they are."""
        if not np.array_equal(stretch, self.stretch):
            self.stretch, self.dilation, self.stretches = stretch, dilation, self.stretches + 1
            self._set_metric()

    def _set_metric(self) -> None:
        raise NotImplementedError

    def parts(self, given: Any = None) -> Parts:
        """The named parts of its boundary."""
        return Parts(self.space.mesh, given, self.periodic, bool(self.symmetry))

    def owned_volumes(self) -> NDArray[np.float64]:
        """Those of the cells that this rank owns."""
        return self.symmetry.volumes(cell_points(self.space.mesh))

    def basis_means(self) -> NDArray[np.float64]:
        """The mean of each basis function: in one column, or in one for each owned cell."""
        if not self.symmetry:
            return basis_means(self.space)[:, None]
        hats, weights = quadrature(self.dimension, element_of(self.space).degree + 2)
        relative = self.symmetry.relative(cell_points(self.space.mesh), hats)
        return basis_at(self.space, hats).T * weights @ relative

    @property
    def norm_weights(self) -> NDArray[np.float64]:
        """Positive shares of the volume for the owned nodes."""
        return self.mass[: self.owned] / self.volume

    def wrapped(self, offsets: NDArray[np.float64]) -> NDArray[np.float64]:
        """Make vectors between points take the short way round each period, in place."""
        for axis in self.periodic:
            period = self.periods[axis]
            offsets[:, axis] -= period * np.rint(offsets[:, axis] / period)
        return offsets

    def neighbour_mean(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """The mean of a nodal array over the neighbours of each owned node."""
        raise NotImplementedError

    def extend(self, owned_values: NDArray[np.float64]) -> NDArray[np.float64]:
        """A nodal array, halo included, from the leading owned entries of another array."""
        values = np.empty(self.size)
        values[: self.owned] = owned_values[: self.owned]
        self.halo.update(values)
        return values

    def local_integral(self, values: NDArray[np.float64]) -> float:
        """This rank's part of the integral of a function with these nodal values."""
        return float(self.mass[: self.owned] @ values[: self.owned])

    def integral(self, values: NDArray[np.float64]) -> float:
        return float(total(self.comm, [self.local_integral(values)])[0])
