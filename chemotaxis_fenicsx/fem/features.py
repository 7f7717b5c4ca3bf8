"""Finds where a mesh misses or misrepresents a function, by quadrature against finer sampling.

Only rough simplices count: those in which no quadratic fits the function. The error in the others
is the ordinary one of the discretisation.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from numpy.typing import NDArray

from ..parallel import largest, total
from .data import centre_stands_in
from .sampling import Sampler, Simplices

type Array = NDArray[np.float64]

# A quadratic misses a jump by 1/3 of its range, and a quarter of a sine wave by 1/40.
_ROUGH = 0.05
_ROUND_OFF = 1e-12
# A feature is lost if no simplex near it comes within this share of the function's greatest size.
_LOST = 0.5


@dataclass(frozen=True)
class Rule:
    """How a mesh reads a function: barycentric points, and weights whose sum is 1.

    A point beyond the weights is the centre, which stands for what all the others miss.
    """

    points: Array
    weights: Array

    def mean(self, values: Array) -> Array:
        """`values` has a row for each point."""
        count = len(self.weights)
        mean = np.tensordot(self.weights, values[:count], 1)
        if len(values) == count:
            return mean
        unseen = centre_stands_in(values[-1], values[:-1].min(axis=0), values[:-1].max(axis=0))
        return np.where(unseen, values[-1], mean)


@dataclass(frozen=True)
class Quantity:
    """What matters of a function, and the shares of its integral that a mesh may get wrong.

    `gross` bounds the sum of the sizes of the errors of the simplices, and `net` their sum.
    """

    name: str
    of: Callable[[Array], Array]
    gross: float
    net: float = 1.0


def _reciprocal(values: Array) -> Array:
    return np.divide(1, values, out=np.zeros(values.shape), where=values > 1e-200)


# This lets pass the steps by which cells follow the rim of a disc some ten cells across.
VALUE = Quantity("its integral", lambda values: values, 0.1)
# The error of a supply goes straight into the mass.
SUPPLY = Quantity(VALUE.name, VALUE.of, VALUE.gross, net=0.03)
# A corridor loses half of each cell along its walls. This lets it be five cells wide.
CONDUCTANCE = Quantity(VALUE.name, VALUE.of, 0.2)
# Layers in series add their resistances, so a thin one that hardly changes the mean may rule.
# Its error goes straight into the flux, and is half as large again behind a curved wall.
RESISTANCE = Quantity("the integral of its reciprocal, the resistance,", _reciprocal, 0.05)
# A wall is tight if it keeps half its thickness. A third allows for its worst direction.
WALL = Quantity(
    "the size of the region where it is zero", lambda values: 1.0 * (values == 0), 1 / 3
)


@dataclass(frozen=True)
class Feature:
    """The centre of the worst simplex, and the integral by the mesh's rule and by sampling."""

    point: Array
    quantity: Quantity
    on_mesh: float
    sampled: float


def unresolved_feature(
    function: Sampler, where: Simplices, rule: Rule, quantities: Sequence[Quantity]
) -> Feature | None:
    """The worst feature, for the first quantity that `rule` fails. All ranks get the same."""
    comm, summaries = where.comm, _summaries(function, where, rule, quantities)
    for quantity, (read, mean, size, low, high) in zip(quantities, summaries, strict=True):
        errors = (read - mean) * where.sizes
        sums = [read @ where.sizes, size @ where.sizes, errors.sum(), abs(errors).sum()]
        on_mesh, whole, net, gross = total(comm, sums)
        whole = max(whole, abs(on_mesh))
        if gross > quantity.gross * whole or abs(net) > quantity.net * whole:
            badness = abs(errors)
        elif function.has_edges or quantity is RESISTANCE:
            # One lost feature is enough, however large the others are. Not so for a smooth
            # formula, whose peak may be an integrable singularity.
            (far,) = _LOST * largest(comm, [np.maximum(high, -low).max(initial=0.0)])
            suspects = np.maximum(high - read, read - low) > far
            least, most = _read_nearby(function, where, rule, quantity, suspects)
            excess = np.maximum(high - most, least - low if quantity.of is VALUE.of else 0.0)
            badness = np.where(suspects & (excess > far), excess, 0.0)
        else:
            continue
        if (worst := largest(comm, [badness.max(initial=0.0)])[0]) > 0:
            # Of equals the least, so that the partition does not matter.
            centres = where.corners[badness >= (1 - 1e-6) * worst].mean(axis=1)
            first = centres[np.lexsort(centres.T[::-1])[:1]].tolist()
            point = min(point for points in comm.allgather(first) for point in points)
            return Feature(np.array(point), quantity, float(on_mesh), float(on_mesh - net))
    return None


def _summaries(
    function: Sampler, where: Simplices, rule: Rule, quantities: Sequence[Quantity]
) -> Array:
    """For each quantity and simplex: the mean by the rule, and the mean, size, least and most.

    Where the quantity is not rough, the rule's mean stands for the samples.
    """
    corners, count = np.eye(where.dimension + 1), len(where.points)
    points = np.vstack([where.points, rule.points])
    pairs = combinations_with_replacement(points.T, 2)
    quadratics = np.linalg.qr(np.array([a * b for a, b in pairs]).T)[0]
    summaries = np.empty((len(quantities), 5, len(where.sizes)))
    for block in where.blocks(len(points)):
        given = function(where, block, points)
        for quantity, summary in zip(quantities, summaries, strict=True):
            values, read = quantity.of(given), quantity.of(rule.mean(given[count:]))
            summary[:, block[0] : block[-1] + 1] = read, read, abs(read), read, read
            low, high = values.min(axis=0), values.max(axis=0)
            if (low == high).all():
                continue
            misfit = abs(values - quadratics @ (quadratics.T @ values)).max(axis=0)
            rough = misfit > _ROUGH * (high - low) + _ROUND_OFF * np.maximum(high, -low)
            if quantity is RESISTANCE and rough.any():  # Beside a zero it has no finite integral.
                least = np.minimum(given.min(axis=0), function(where, block, corners).min(axis=0))
                rough &= least > _ROUND_OFF * given.max(axis=0)
            samples = values[:count, rough]
            means = samples.mean(axis=0), abs(samples).mean(axis=0)
            summary[1:, block[rough]] = *means, low[rough], high[rough]
    return summaries


def _read_nearby(
    function: Sampler, where: Simplices, rule: Rule, quantity: Quantity, chosen: NDArray[np.bool_]
) -> Array:
    """The least and the most that the rule finds in copies of a simplex up to two edges away."""
    corners = np.eye(where.dimension + 1)
    edges = (corners[:, None] - corners).reshape(-1, len(corners))
    shifts = np.unique((edges[:, None] + edges).reshape(-1, len(corners)), axis=0)
    points = (rule.points[:, None] + shifts).reshape(-1, len(corners))
    found = np.zeros((2, len(chosen)))
    for block in where.blocks(len(points), chosen):
        values = function(where, block, points).reshape(-1, len(shifts), len(block))
        means = quantity.of(rule.mean(values))
        found[:, block] = means.min(axis=0), means.max(axis=0)
    return found
