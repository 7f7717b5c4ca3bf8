"""A domain that is stretched about the origin by given functions of time.

The mesh stays as it is given, with the coordinates X, and the current place is x = L(t) X.
"""

from collections.abc import Collection, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from numpy.typing import NDArray
from ufl.classes import Expr

from ..errors import InputError
from .lookup import Lookup
from .pointwise import scalar_operations
from .written import is_function

type Array = NDArray[np.float64]


class Growth:
    """`given` is a function of t that gives one factor, or one for each axis. So may a list of
    functions and numbers. `powers` has the power of each factor in the volume."""

    def __init__(self, given: Any, powers: Sequence[float], start: float) -> None:
        self.given, self.label = (
            given,
            getattr(given[0] if isinstance(given, list) and given else given, "label", "growth"),
        )
        self._powers = np.array(powers, dtype=float)
        if not (is_function(given) or isinstance(given, list | tuple)):
            raise InputError(
                f"growth is {given!r}. It must be a function of t, such as lambda t: 1 + t, or a "
                "list with one for each axis."
            )
        self.is_even = np.ndim(first := self._plain(start)) == 0
        if not self.is_even and np.shape(first) != self._powers.shape:
            raise InputError(
                f"{self.label} has {np.size(first)} factors, but the mesh has {len(powers)} axes."
            )
        self._last = start, self._checked(start)

    def _plain(self, time: Any) -> Array:
        try:
            with np.errstate(all="ignore"):
                found = self.given(time) if is_function(self.given) else self.given
                if np.ndim(time) == 0 and isinstance(found, np.ndarray):
                    found = found.tolist()
                if not isinstance(found, list | tuple):
                    return np.asarray(found, dtype=float) + 0 * time
                entries = [entry(time) if is_function(entry) else entry for entry in found]
                return np.array([np.asarray(entry, dtype=float) + 0 * time for entry in entries])
        except Exception as error:
            if np.ndim(time):  # Such as math.exp.
                return np.transpose([*map(self._plain, time.tolist())])
            raise InputError(
                f"{self.label} failed at t = {time:.6g} ({type(error).__name__}: {error}). It must "
                "give a number for a number."
            ) from error

    def _checked(self, time: float) -> Array:
        factors = np.ones(3)
        factors[: len(self._powers)] = self._plain(time)
        if (bad := ~(np.isfinite(factors) & (factors > 0))).any():
            raise InputError(
                f"{self.label} is {factors[bad][0]:.6g} at t = {time:.6g}. It must be positive."
            )
        return factors

    def stretch(self, time: float) -> Array:
        """L along each of three axes."""
        if time != self._last[0]:
            self._last = time, self._checked(time)
        return self._last[1]

    def dilation(self, time: float) -> float:
        """The factor on every volume."""
        return float(np.prod(self.stretch(time)[: len(self._powers)] ** self._powers))

    def check_until(self, start: float, end: float) -> None:
        """Refuse a factor that is not positive on the way, before any step is taken."""
        times = np.linspace(start, end, 4097)
        factors = np.atleast_2d(self._plain(times))
        for time in times[~(np.isfinite(factors) & (factors > 0)).all(axis=0)][:1].tolist():
            self._checked(time)

    @cached_property
    def _axes(self) -> list[Any]:
        def along(axis: int) -> Any:
            def factor(operands: Sequence[Any], by: Collection[int] = ()) -> Any:
                found = self._plain(operands[0])
                return found if self.is_even else found[axis]

            return factor

        return [*map(along, range(len(self._powers)))]

    def factors(self, time: Any) -> list[Any]:
        """L along each axis, as UFL of the Constant `time`."""
        return [
            Lookup("L", self._axes[0 if self.is_even else n], [time])
            for n in range(len(self._axes))
        ]

    def stretched(self, expression: Any, domain: ufl.Mesh, factors: Sequence[Any]) -> Any:
        """Scalar UFL of the current place and normal, as UFL of those of the mesh."""
        x, normal = ufl.SpatialCoordinate(domain), ufl.FacetNormal(domain)
        mapping = {x: ufl.as_vector([factor * x[n] for n, factor in enumerate(factors)])}
        if not self.is_even:
            length = self.area_over_volume(domain, factors)
            mapping[normal] = ufl.as_vector([normal[n] / f / length for n, f in enumerate(factors)])
        return ufl.replace(expression, mapping)

    def at_start(self, data: Any, domain: ufl.Mesh, time: float) -> Any:
        """Initial data of any kind, as data of the coordinates of the mesh."""
        stretch = self.stretch(time)
        if is_function(data):
            return lambda x: data(x * stretch[:, None])
        if isinstance(data, Expr) and not data.ufl_shape:
            factors = stretch[: len(self._powers)].tolist()
            return self.stretched(scalar_operations(data), domain, factors)
        return data

    def area_over_volume(self, domain: ufl.Mesh, factors: Sequence[Any]) -> Any:
        """The factor on an area of the boundary over that on a volume, by Nanson's formula."""
        if self.is_even:
            return 1 / factors[0]
        normal = ufl.FacetNormal(domain)
        return ufl.sqrt(sum((normal[n] / factor) ** 2 for n, factor in enumerate(factors)))
