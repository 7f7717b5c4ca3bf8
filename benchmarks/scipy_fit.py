"""A script of one's own that fits a scratch assay, with intervals: `python scipy_fit.py TABLE`."""

import json
import sys

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import odeint
from scipy.optimize import brentq, least_squares

type Array = NDArray[np.float64]

t, x, _, density = np.loadtxt(sys.argv[1], delimiter=",", skiprows=1).T
grid, later, times = np.linspace(0, 1900, 153), t > 0, np.unique(t)
places = np.unique(x)
start = np.interp(grid, places, [density[~later & (x == place)].mean() for place in places])


def residuals(logs: Array) -> Array:
    diffusion, rate = np.exp(logs)

    def change(u: Array, _: float) -> Array:
        mirrored = np.concatenate([u[1:2], u, u[-2:-1]])
        return diffusion * np.diff(mirrored, 2) / grid[1] ** 2 + rate * u * (1 - u / 0.0017)

    rows = odeint(change, start, times, rtol=1e-6, atol=1e-10, ml=1, mu=1)
    nodes = np.rint(x[later] / grid[1]).astype(int)
    return 1e4 * (rows[np.searchsorted(times, t[later]), nodes] - density[later])


best = least_squares(residuals, np.log([3000, 0.005]), diff_step=1e-4)
errors = np.sqrt(np.diag(np.linalg.inv(best.jac.T @ best.jac)) * 2 * best.cost / later.sum())


def excess(value: float, n: int) -> float:
    """Of the profile likelihood, over its level at the ends of the interval."""
    other = least_squares(
        lambda rest: residuals(np.insert(rest, n, value)), [best.x[1 - n]], diff_step=1e-4
    )
    return later.sum() * np.log(other.cost / best.cost) - 3.84


found = {}
for n, name in enumerate(("D", "rate")):
    far = best.x[n] + 4 * errors[n] * np.array([-1, 1])
    ends = [brentq(excess, best.x[n], end, (n,), xtol=1e-3 * errors[n]) for end in far]
    found[name] = np.exp([best.x[n], *ends]).tolist()
print(json.dumps(found))
