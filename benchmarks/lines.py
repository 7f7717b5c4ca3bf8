"""A plain method of lines on an interval, as the truth for problems that have no exact solution.

Central differences between cell centres, SciPy's BDF, and Richardson's extrapolation from two
grids. It shares no code with the package.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline

from .problems import Array


@dataclass(frozen=True)
class Line:
    """w_t = -(flux)_x + reaction. `flux` takes the fields and then their slopes, and `reaction` the
    place and the fields. An end is closed, unless `ends` has a pair of values for the field."""

    ends_at: tuple[float, float]
    end: float
    initial: Callable[[Array], Sequence[Any]]
    flux: Callable[..., Sequence[Any]]
    reaction: Callable[..., Sequence[Any]]
    ends: Sequence[tuple[float, float] | None] = ()
    cells: int = 800

    def _centres(self, cells: int) -> tuple[Array, Array]:
        faces = np.linspace(*self.ends_at, cells + 1)
        x, h = (faces[1:] + faces[:-1]) / 2, faces[1] - faces[0]
        start = np.array(np.broadcast_arrays(x, *self.initial(x))[1:], dtype=float)
        ends = [*self.ends, *[None] * len(start)][: len(start)]

        def rate(_: float, flat: Array) -> Array:
            w = flat.reshape(start.shape)
            wide = np.pad(w, ((0, 0), (1, 1)), mode="edge")
            for row, values in zip(wide, ends, strict=True):
                if values:
                    row[[0, -1]] = 2 * np.array(values) - row[[0, -1]]
            fluxes = self.flux(*(wide[:, 1:] + wide[:, :-1]) / 2, *np.diff(wide) / h)
            fluxes = np.array(np.broadcast_arrays(faces, *fluxes)[1:])
            fluxes[np.ix_([values is None for values in ends], [0, -1])] = 0.0
            made = np.array(np.broadcast_arrays(x, *self.reaction(x, *w))[1:])
            return (made - np.diff(fluxes) / h).ravel()

        band = sparse.diags_array([1.0, 1.0, 1.0], offsets=[-1, 0, 1], shape=(cells, cells))
        pattern = sparse.kron(np.ones((len(start),) * 2), band)
        options = {"rtol": 1e-8, "atol": 1e-14, "jac_sparsity": pattern, "t_eval": [self.end]}
        found = solve_ivp(rate, (0, self.end), start.ravel(), "BDF", **options)
        return x, found.y.reshape(start.shape)

    def table(self) -> Array:
        """The places, and then a row for each field."""
        coarse, (x, fine) = self._centres(self.cells), self._centres(2 * self.cells)
        return np.vstack([x, (4 * fine - CubicSpline(*coarse, axis=1)(x)) / 3])
