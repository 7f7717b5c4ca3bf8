"""The named parts of a mesh: its sides, the groups of its file, and those of the user."""

from collections.abc import Collection, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from dolfinx import fem, la
from dolfinx.mesh import Mesh, entities_to_geometry, exterior_facet_indices
from numpy.typing import NDArray

from ..errors import InputError, suggestion
from ..parallel import collectively, largest, on_any
from .groups import groups_of

type Facets = NDArray[np.int32]

SIDES = (("left", "right"), ("bottom", "top"), ("back", "front"))


class Region(fem.Function):
    """1 in the cells of a named region and 0 elsewhere. It belongs to the mesh, so it is fixed."""

    is_fixed = True


def regions(mesh: Mesh) -> dict[str, fem.Function]:
    """For each physical group of cells in a Gmsh file, a Function that is 1 there and else 0."""
    found: dict[str, fem.Function] = {}
    space = fem.functionspace(mesh, ("DG", 0))
    for name, cells in groups_of(mesh).regions.items():
        found[name] = Region(space, name=name)
        found[name].x.array[space.dofmap.list[cells, 0]] = 1.0
    return found


def boundaries(mesh: Mesh) -> dict[str, Facets]:
    """The local facets of each side that the mesh has, of "all", and of the groups of its file."""
    known = Parts(mesh).known
    return {name: facets for name, facets in known.items() if on_any(mesh.comm, len(facets))}


def bounds(mesh: Mesh) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.float64]]:
    """The least and greatest coordinates, and the distance within which a node lies on them."""
    x = mesh.geometry.x
    high, low = largest(mesh.comm, [(sign * x).max(axis=0, initial=-np.inf) for sign in (1, -1)])
    return -low, high, 1e-9 * (high + low) + 1e-14 * np.maximum(abs(high), abs(low))


def exterior_facets(mesh: Mesh) -> Facets:
    """The owned facets that belong to one cell alone."""
    topology, dimension = mesh.topology, mesh.topology.dim - 1
    topology.create_entities(dimension)
    topology.create_connectivity(dimension, dimension + 1)
    topology.create_connectivity(dimension + 1, dimension)
    if dimension > 0:
        return exterior_facet_indices(topology)
    # On intervals with no ghost cells, DOLFINx takes a vertex between two ranks for an end.
    counts, owned = la.vector(topology.index_map(0)), topology.index_map(1).size_local
    np.add.at(counts.array, topology.connectivity(1, 0).array[: 2 * owned], 1.0)
    counts.scatter_reverse(la.InsertMode.add)
    return np.flatnonzero(counts.array[: topology.index_map(0).size_local] == 1).astype(np.int32)


class Parts:
    """Finds facets by name. Nothing is built until one is asked for, since facets cost memory.

    `given` maps more names to a NumPy function of x or to local facet indices. The sides across
    the axes in `periodic` are no boundary, and nor is x = 0 if that is an axis of symmetry.
    """

    def __init__(
        self, mesh: Mesh, given: Any = None, periodic: Collection[int] = (), has_axis: bool = False
    ) -> None:
        if not isinstance(given, Mapping | None):
            raise InputError("boundaries must map names to functions of x or to facet indices.")
        self._mesh, self._given, self._periodic = mesh, dict(given or {}), periodic
        self._has_axis = has_axis
        for name in self._given:
            if not isinstance(name, str) or name == "all":
                raise InputError(f"{name!r} cannot name a part of the boundary.")
            self._refuse_if_empty(name, self.known[name])

    @cached_property
    def _exterior(self) -> tuple[Facets, NDArray[np.float64]]:
        """The owned facets of the boundary, and their corners."""
        mesh, dimension = self._mesh, self._mesh.topology.dim - 1
        facets = exterior_facets(mesh)
        nodes = entities_to_geometry(mesh, dimension, facets).reshape(-1, dimension + 1)
        return facets, mesh.geometry.x[nodes]

    @cached_property
    def sides(self) -> dict[str, Facets]:
        (facets, corners), (*ends, near) = self._exterior, bounds(self._mesh)
        return {
            name: facets[(abs(corners[:, :, axis] - end[axis]) <= near[axis]).all(axis=1)]
            if ends[1][axis] > ends[0][axis]
            else facets[:0]
            for axis, names in enumerate(SIDES)
            for name, end in zip(names, ends, strict=True)
        }

    @cached_property
    def _seam(self) -> Facets:
        sides = [self.sides[name] for axis in self._periodic for name in SIDES[axis]]
        return np.concatenate([np.empty(0, dtype=np.int32), *sides])

    @cached_property
    def _axis(self) -> Facets:
        facets, corners = self._exterior
        near = bounds(self._mesh)[2][0] if self._has_axis else -np.inf
        return facets[(corners[:, :, 0] <= near).all(axis=1)]

    @cached_property
    def known(self) -> dict[str, Facets]:
        """A name of the user's wins over one of the file, and that over the name of a side."""
        found = {"all": np.setdiff1d(self._exterior[0], self._seam), **self.sides}
        found |= groups_of(self._mesh).boundaries
        with collectively(self._mesh.comm):
            found |= {name: self._select(name, rule) for name, rule in self._given.items()}
        return found

    def _select(self, name: str, rule: Any) -> Facets:
        facets, corners = self._exterior
        if not callable(rule):
            index_map = self._mesh.topology.index_map(self._mesh.topology.dim - 1)
            count, chosen = index_map.size_local + index_map.num_ghosts, np.asarray(rule)
            valid = chosen.dtype.kind in "iu" and ((chosen >= 0) & (chosen < count)).all()
            if chosen.ndim != 1 or not (valid or chosen.size == 0):
                raise InputError(
                    f'The boundary "{name}" must be a function of x, or local indices of facets.'
                )
            return np.unique(chosen).astype(np.int32)
        if len(facets) == 0:
            return facets
        points = np.concatenate([corners.mean(axis=1, keepdims=True), corners], axis=1)
        x = points.reshape(-1, 3).T.copy()
        accepted = np.asarray(rule(x))
        if accepted.shape not in ((), x.shape[1:]) or not np.isin(accepted, (0, 1)).all():
            raise InputError(f'The boundary "{name}" must give true or false for each point.')
        accepted = np.broadcast_to(accepted, x.shape[1:]).reshape(points.shape[:2]) != 0
        # The centre of a facet of a curved boundary lies off the curve, but its corners do not.
        return facets[accepted[:, 0] | accepted[:, 1:].all(axis=1)]

    def _refuse_if_empty(self, name: str, facets: Facets) -> None:
        if not on_any(self._mesh.comm, len(facets)):
            cause = "the mesh has no flat side there"
            if name in self._given:
                cause = "no facet of the boundary meets its rule"
            elif name == "all":
                cause = "the mesh is closed, or periodic on every side"
            raise InputError(f'The boundary "{name}" has no facets: {cause}.')

    def facets(self, name: str) -> Facets:
        """The owned facets of a part that is to have a condition."""
        if name not in self.known:
            names = [n for n, facets in self.known.items() if on_any(self._mesh.comm, len(facets))]
            nearest = suggestion(name, names)
            advice = f"{nearest} " if nearest.startswith("Did") else ""
            raise InputError(
                f'There is no boundary "{name}". {advice}The mesh has: {", ".join(names)}.'
            )
        topology, comm, (exterior, _) = self._mesh.topology, self._mesh.comm, self._exterior
        facets = self.known[name]
        facets = facets[facets < topology.index_map(topology.dim - 1).size_local]
        self._refuse_if_empty(name, facets)
        if not on_any(comm, len(facets := np.setdiff1d(facets, self._axis))):
            raise InputError(f'"{name}" is the centre or the axis, which can have no condition.')
        if on_any(comm, not np.isin(facets, exterior).all()):
            raise InputError(f'"{name}" has facets inside the domain, where no condition can act.')
        if on_any(comm, np.isin(facets, self._seam).any()):
            raise InputError(f'"{name}" lies on a periodic side, which can have no condition.')
        return facets

    def divide(self, names: Collection[str]) -> dict[str, Facets]:
        """The facets that each part keeps. A later part wins, and any wins over "all"."""
        found, taken = {name: self.facets(name) for name in names}, np.empty(0, dtype=np.int32)
        for name in reversed(precedence(names)):
            found[name], taken = np.setdiff1d(found[name], taken), np.union1d(taken, found[name])
        return found


def precedence(names: Collection[str]) -> list[str]:
    """From the part that yields to all others to the one that wins."""
    return sorted(names, key=lambda name: name != "all")
