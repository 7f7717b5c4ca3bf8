"""The values of the fields at named points."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from ..errors import InputError, number
from ..fem.cells import place
from ..fem.elements import basis_at
from ..meshes.lineage import cell_points
from ..meshes.parts import bounds
from ..meshes.simplices import barycentric
from ..parallel import collectively, total

type Array = NDArray[np.float64]

# A point may miss the mesh by this share of its width, as it does where a file has few digits.
_ROUNDED = 1e-6
# Flat cells stand off the curve or the surface that they follow, by up to this share of their size.
_SAG = 0.1


class Probes:
    """`points` maps names to coordinates. One outside `mesh`, with this `stretch`, is refused.

    If the domain grows, a point `may_leave` it instead, and has no value while it is outside.
    """

    def __init__(
        self,
        points: Any,
        mesh: Mesh,
        what: str = 'The probe "{}"',
        stretch: Any = 1.0,
        may_leave: bool = False,
    ) -> None:
        with collectively(mesh.comm):
            if not isinstance(points, Mapping):
                raise InputError(f"probes is {points!r}. It must map names to points.")
            self._labels = [what.format(_checked_name(name)) for name in points]
            self._names, dimension = list(points), mesh.geometry.dim
            given = zip(self._labels, points.values(), strict=True)
            rows = [_coordinates(label, point, dimension) for label, point in given]
        self._points = np.array(rows).reshape(-1, 3)
        if len({str((self._names, rows)), *mesh.comm.allgather(str((self._names, rows)))}) > 1:
            raise InputError("The probes differ between ranks.")
        self._mesh, self._cells, self._weights = mesh, np.empty(0, dtype=int), np.empty((0, 0))
        self._stretch, self._is_outside = stretch * np.ones(3), np.zeros(len(rows), dtype=bool)
        self._may_leave = may_leave
        if rows:
            found = self._locate(mesh)
            if not may_leave:
                self._refuse_outside(found)

    def _locate(self, mesh: Mesh) -> list[Array]:
        """Find the cell of each point, and return the nearest places in the mesh."""
        corners, comm = cell_points(mesh), mesh.comm
        boxes = corners.min(axis=1), corners.max(axis=1)
        own = [nearest_cell(corners, *boxes, point) for point in self._points / self._stretch]
        found = [
            min(enumerate(offers), key=lambda offer: offer[1][0])
            for offers in zip(*comm.allgather(own), strict=True)
        ]
        self._mesh = mesh
        self._cells = np.array([offer[1] if rank == comm.rank else -1 for rank, offer in found])
        self._weights = np.array([offer[2] for _, offer in found])
        low, high, round_off = bounds(mesh)
        is_curved = np.count_nonzero(high - low > round_off) > mesh.topology.dim
        slack = _ROUNDED * (high - low).max() + round_off.max()
        self._is_outside = np.array([o[0] > slack + is_curved * _SAG * o[3] for _, o in found])
        return [offer[4] * self._stretch for _, offer in found]

    def _refuse_outside(self, nearest: list[Array]) -> None:
        dimension = self._mesh.geometry.dim
        for n in np.flatnonzero(self._is_outside).tolist():
            point = self._points[n]
            where = place(point, 3 if point[dimension:].any() else dimension)
            raise InputError(
                f"{self._labels[n]} at {where} is outside the mesh. A point of the mesh near it "
                f"is {place(nearest[n], dimension)}."
            )

    def values(self, fields: Mapping[str, fem.Function], stretch: Array) -> Array:
        """By field and point, on the current mesh."""
        space = next(iter(fields.values())).function_space
        if space.mesh is not self._mesh or not np.array_equal(stretch, self._stretch):
            self._stretch = stretch
            self._locate(space.mesh)
        here, found = self._cells >= 0, np.zeros((len(fields), len(self._names)))
        basis, dofs = basis_at(space, self._weights[here]), space.dofmap.list[self._cells[here]]
        found[:, here] = [(field.x.array[dofs] * basis).sum(axis=1) for field in fields.values()]
        return np.where(self._is_outside & self._may_leave, np.nan, total(space.mesh.comm, found))

    def with_columns(
        self, row: dict[str, float], fields: Mapping[str, Any], stretch: Array
    ) -> dict[str, float]:
        """A row of diagnostics, with FIELD_at_PROBE added."""
        found = self.values(fields, stretch) if self._names else ()
        for field, values in zip(fields, found, strict=False):
            for name, value in zip(self._names, values.tolist(), strict=True):
                if (column := f"{field}_at_{name}") in row:
                    raise InputError(f'The probe "{name}" gives a second {column}. Rename it.')
                row[column] = value
        return row


def _checked_name(name: object) -> str:
    if not (isinstance(name, str) and name.strip() and name.isprintable()):
        raise InputError(f"{name!r} cannot name a probe. It must be text on one line.")
    return name


def _coordinates(label: str, point: Any, dimension: int) -> list[float]:
    """All three. A flat mesh may be given them too."""
    given = list(point) if isinstance(point, list | tuple) or np.ndim(point) == 1 else [point]
    found = [number(f"{label}: a coordinate", value) for value in given]
    if len(found) not in (dimension, 3):
        raise InputError(f"{label} has {len(found)} coordinate(s), but the mesh has {dimension}.")
    return found + [0.0] * (3 - len(found))


def nearest_cell(corners: Array, low: Array, high: Array, point: Array) -> tuple[Any, ...]:
    """The distance to the best of these cells, its number, the weights, its size, and the place."""
    if not len(corners):
        return (np.inf,)
    gaps, sizes = np.maximum(low - point, point - high).max(axis=1), (high - low).max(axis=1)
    cells = np.flatnonzero(gaps <= (np.maximum(gaps, 0) + sizes).min())
    weights = barycentric(corners[cells], np.broadcast_to(point, (len(cells), 1, 3)))[:, 0]
    weights = np.maximum(weights, 0.0) / np.maximum(weights, 0.0).sum(axis=1, keepdims=True)
    places = np.einsum("ka,kag->kg", weights, corners[cells])
    distances = np.linalg.norm(places - point, axis=1)
    best = distances.argmin()
    return distances[best], cells[best], weights[best], sizes[cells[best]], places[best]
