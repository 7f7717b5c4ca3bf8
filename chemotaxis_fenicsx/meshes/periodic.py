"""Pairs the nodes on opposite sides of a periodic mesh."""

from collections.abc import Iterable

import numpy as np
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from ..errors import InputError, choice
from ..parallel import on_any
from .parts import SIDES, Parts, bounds

_AXES = ("x", "y", "z")


def periodic_axes(mesh: Mesh, names: object) -> list[int]:
    """The numbers of the named axes, if the mesh has two flat sides across each."""
    if not isinstance(names, Iterable | None):
        raise InputError(f'periodic is {names!r}. It must list axes, as in ["x", "y"].')
    listed = [names] if isinstance(names, str) else list(names or ())
    for name in listed:
        choice("A periodic axis", name, _AXES[: mesh.geometry.dim])
    axes, parts = sorted({_AXES.index(name) for name in listed}), Parts(mesh)
    for axis, side in [(n, name) for n in axes for name in SIDES[n]]:
        if not on_any(mesh.comm, len(parts.sides[side])):
            raise InputError(
                f"The mesh cannot be periodic along {_AXES[axis]}: it has no flat {side} side."
            )
    return axes


def periods(mesh: Mesh, axes: list[int]) -> NDArray[np.float64]:
    """The length of each axis that is periodic, and 0 for the others."""
    low, high, _ = bounds(mesh)
    lengths = np.where(np.isin(range(3), axes), high - low, 0.0)
    for axis in axes:
        widths = np.ptp(mesh.geometry.x[mesh.geometry.dofmaps[0], axis], axis=1)
        if on_any(mesh.comm, (widths > 0.499 * lengths[axis]).any()):
            raise InputError(
                f"The mesh is too coarse to be periodic along {_AXES[axis]}: it needs three cells "
                "or more across, each shorter than half of the period."
            )
    return lengths


def pair_nodes(
    mesh: Mesh, axes: list[int], points: NDArray[np.float64], first: int
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The global numbers of the nodes on the upper sides, ascending, and of those they repeat.

    `points` are this rank's own nodes, which are numbered from `first`. All ranks get all pairs.
    """
    from scipy.spatial import KDTree

    low, high, near = bounds(mesh)
    on_side = (np.minimum(points - low, high - points) <= near)[:, axes].any(axis=1)
    numbers = np.concatenate(mesh.comm.allgather(first + np.flatnonzero(on_side)))
    points = np.concatenate(mesh.comm.allgather(points[on_side]))
    source = np.arange(len(points))
    for axis in axes:
        lower, upper = (
            np.flatnonzero(abs(points[:, axis] - end[axis]) <= near[axis]) for end in (low, high)
        )
        across = np.delete((points - low) / np.where(high > low, high - low, 1.0), axis, axis=1)
        distance, partner = KDTree(across[lower]).query(across[upper])
        if len(lower) != len(upper) or distance.max() > 1e-6 or len({*partner}) != len(upper):
            where = ", ".join(
                f"{x:.6g}" for x in points[upper[distance.argmax()], : mesh.geometry.dim]
            )
            cause = f"the node at ({where}) has no partner"
            if len(lower) != len(upper):
                cause = f"they have {len(lower)} and {len(upper)} nodes"
            raise InputError(
                f"The {' and '.join(SIDES[axis])} sides do not match, so the mesh cannot be "
                f"periodic along {_AXES[axis]}: {cause}. In Gmsh, make one side a Periodic copy."
            )
        step = np.arange(len(points))
        step[upper] = lower[partner]
        source = step[source]
    repeated = source != np.arange(len(points))
    return numbers[repeated], numbers[source[repeated]]
