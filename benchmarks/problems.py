"""The problems on which the codes are timed. Each is on a square or a cube with a closed boundary:

u_t = div(D grad u - chi u grad c) + rho u (1 - u),    c_t = laplace c + u - c.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import mesh
from numpy.typing import NDArray

type Array = NDArray[np.float64]


@dataclass(frozen=True)
class Problem:
    name: str
    u0: Callable[[Any], Array]
    c0: Callable[[Any], Array]
    end: float
    thresholds: tuple[float, ...]
    # The modes along an axis, and the steps, of the spectral reference.
    resolution: tuple[int, int]
    lower: float = 0.0
    side: float = 1.0
    diffusion: float = 1.0
    sensitivity: float = 1.0
    growth: float = 0.0
    # Whether the error is that of the one number |u|, and not that of the function u.
    norm_only: bool = False
    dimension: int = 2
    # Along each axis the domain holds this many mirrored copies of the box with the `side`.
    copies: int = 1

    def simplices(self, cells: int) -> mesh.Mesh:
        corners = np.outer([self.lower, self.lower + self.copies * self.side], [1] * self.dimension)
        create = mesh.create_rectangle if self.dimension == 2 else mesh.create_box
        return create(MPI.COMM_WORLD, list(corners), [cells] * self.dimension)


def _waves(x: Any) -> Array:
    a, b = np.pi * x[0] / 8, np.pi * x[1] / 8
    return (
        1
        + 0.3 * np.cos(3 * a) * np.cos(4 * b)
        + 0.2 * np.cos(5 * a)
        + 0.1 * np.cos(2 * a) * np.cos(b)
    )


PATTERN = Problem(
    "pattern",
    u0=_waves,
    c0=lambda x: np.ones_like(x[0]),
    end=6.0,
    thresholds=(1e-2, 1e-3),
    resolution=(160, 300),
    side=8.0,
    diffusion=0.1,
    sensitivity=3.0,
    growth=1.0,
)
COSINE = Problem(
    "cosine",
    u0=lambda x: np.cos(2 * np.pi * x[0]) + np.cos(2 * np.pi * x[1]) + 3,
    c0=lambda x: np.cos(2 * np.pi * x[0]) + np.sin(2 * np.pi * x[1]) - 2 * np.pi * x[1] + 9,
    end=0.1,
    thresholds=(1e-4, 1e-6),
    resolution=(48, 1000),
)
COLLAPSE = Problem(
    "collapse",
    u0=lambda x: 840 * np.exp(-84 * (x[0] ** 2 + x[1] ** 2)),
    c0=lambda x: 420 * np.exp(-42 * (x[0] ** 2 + x[1] ** 2)),
    end=6e-5,
    thresholds=(1e-3,),
    resolution=(256, 100),
    lower=-0.5,
    norm_only=True,
)
WIDE = replace(PATTERN, name="wide", thresholds=(1e-2,), copies=4)


def _waves_in_space(x: Any) -> Array:
    a, b, d = (np.pi * axis / 4 for axis in x)
    waves = 0.3 * np.cos(2 * a) * np.cos(b) * np.cos(d) + 0.1 * np.cos(a) * np.cos(2 * b)
    return 1 + waves + 0.2 * np.cos(2 * d)


CUBE = replace(
    PATTERN,
    name="cube",
    u0=_waves_in_space,
    end=4.0,
    thresholds=(5e-3,),
    resolution=(40, 100),
    side=4.0,
    diffusion=0.2,
    dimension=3,
)
PROBLEMS = {problem.name: problem for problem in (PATTERN, WIDE, CUBE, COSINE, COLLAPSE)}
