"""A nonlocal term, as the user states it, and the integrals of its kernel."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError, number, suggestion
from .written import check

type Array = NDArray[np.float64]

# The surface of the unit ball, by dimension.
SPHERES = {1: 2.0, 2: 2 * math.pi, 3: 4 * math.pi}
_NODES, _SAMPLES = 3, 96  # Of a panel: in its rule, and at which the kernel is read.


@dataclass(frozen=True)
class Nonlocal:
    """w(x) = the integral of kernel(|x - y|) g(y) over the domain, and across periodic sides.

    `of` is g: the name of a field, or a function of the fields, `x` and `t`. `kernel` is a NumPy
    function of the distance, and is zero beyond `radius`. With `average`, w is divided by the
    integral of the kernel over the domain. With neither kernel nor radius, w is the integral or the
    mean of g. In a `Model`, its name may stand wherever that of a field may.
    """

    of: Any
    kernel: Any = 1.0
    radius: float | None = None
    average: bool = False

    time_scale: ClassVar[float] = 0.0  # Like an elliptic field, it follows the others at once.
    signed: ClassVar[bool] = True

    def check(self, name: str, fields: tuple[str, ...]) -> None:
        """Refuse what makes no sense for the term `name` in a model of `fields`."""
        others = [field for field in fields if field != name]
        if not isinstance(self.of, str):
            check(f'What "{name}" integrates', self.of, (*others, "x", "t"))
        elif self.of not in others:
            advice = suggestion(self.of, others)
            raise InputError(f'"{name}" is of "{self.of}", which is no other field. {advice}')
        if not callable(self.kernel):
            number(f'The kernel of "{name}", if it is no function of the distance,', self.kernel)
        if self.radius is not None:
            number(f'The radius of "{name}"', self.radius, above=0)
        if not isinstance(self.average, bool):
            raise InputError(f'average of "{name}" is {self.average!r}. It must be true or false.')


@dataclass(frozen=True)
class Kernel:
    """The part of a `Nonlocal` that holds no field."""

    label: str
    profile: Any  # A number, or a NumPy function of the distance.
    radius: float | None
    average: bool

    @property
    def is_uniform(self) -> bool:
        """Whether the term is the same everywhere."""
        return self.radius is None and isinstance(self.profile, Real)

    def __call__(self, r: Array) -> Array:
        try:
            with np.errstate(all="ignore"):
                found = self.profile(r.copy()) if callable(self.profile) else self.profile
                values = np.broadcast_to(np.asarray(found, dtype=np.float64), r.shape)
        except Exception as error:
            raise InputError(
                f"{self.label} failed on an array of distances ({type(error).__name__}: {error}). "
                "It must use NumPy, such as np.exp and np.where."
            ) from error
        if (bad := ~np.isfinite(values)).any():
            raise InputError(
                f"{self.label} is {values[bad][0]} at r = {r[bad][0]:.6g}. It must be finite."
            )
        return values

    def shells(self, dimension: int, reach: float, panels: int) -> tuple[Array, Array]:
        """Radii and weights for the integral of K(|y|) f(|y|) over the ball of radius `reach`.

        It is product integration: only f must be smooth within a panel, and K may jump.
        """
        nodes = np.polynomial.legendre.leggauss(_NODES)[0] / 2 + 0.5
        fine, weights = np.polynomial.legendre.leggauss(_SAMPLES)
        fine, width = fine / 2 + 0.5, reach / panels
        lagrange = np.vander(fine, _NODES) @ np.linalg.inv(np.vander(nodes, _NODES))
        starts = np.arange(panels)[:, None]
        r = width * (starts + fine)
        masses = self(r.ravel()).reshape(r.shape) * r ** (dimension - 1) * weights * width / 2
        return (width * (starts + nodes)).ravel(), SPHERES[dimension] * (masses @ lagrange).ravel()

    def width(self, dimension: int, reach: float) -> float:
        """The distance over which it acts: its radius, unless it has died away well before."""
        r = np.geomspace(1e-12, 1, 1201) * min(self.radius or reach, reach) * (1 - 1e-9)
        shells = abs(self(r)) * r**dimension
        if shells[0] > 0.5 * shells[300] > 0:
            raise InputError(f"{self.label} grows so fast towards r = 0 that it has no integral.")
        typical = float(3 * shells @ r / shells.sum()) if shells.any() else math.inf
        return min(self.radius or math.inf, typical)

    def transform(self, wavenumbers: Array, dimension: int) -> Array:
        """The factor by which the term multiplies a wave, far from any wall."""
        from scipy.special import j0

        if self.is_uniform and self.average:
            return (wavenumbers == 0).astype(float)
        reach = self.radius or self._reach(dimension)
        panels = min(math.ceil(4 * abs(wavenumbers).max(initial=0) * reach) + 200, 20_000)
        radii, weights = self.shells(dimension, reach, panels)
        wave = (np.cos, j0, lambda phase: np.sinc(phase / np.pi))[dimension - 1]
        found = np.reshape([wave(k * radii) @ weights for k in wavenumbers.flat], wavenumbers.shape)
        return found / weights.sum() if self.average else found

    def _reach(self, dimension: int) -> float:
        """The distance beyond which a kernel with no radius has died away."""
        r = np.geomspace(1e-12, 1e12, 2401)
        sizes = abs(self(r)) * r**dimension
        if (last := np.flatnonzero(sizes >= 1e-10 * sizes.max())[-1]) == len(r) - 1:
            raise InputError(
                f"{self.label} does not die away, so a uniform state depends on the size of the "
                "domain. Give it a radius."
            )
        return float(r[last + 1])
