"""A scratch assay on a line, run again and again as a fit would: u_t = D u_xx + r u (1 - u / K)."""

import time
from collections.abc import Callable, Iterator
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem, mesh
from scipy.integrate import odeint

import chemotaxis_fenicsx as cf

from .crossing import time_to
from .problems import Array
from .processes import Row, probe

type Solver = Callable[[], tuple[Array, Array]]  # It gives places, and the values there.

LENGTH, END, DIFFUSION, RATE, CAPACITY = 1900.0, 48.0, 740.0, 0.048, 0.0017
_ERROR = 1e-3
_RUNGS = {
    "ours": [(4, 2e-2), (5, 1e-2)],
    "odeint": [(20, 3e-3), (30, 3e-3), (40, 1e-3)],
}


def initial(x: Array) -> Array:
    """Cells on both sides of an almost empty strip."""
    return 7e-4 - 3.4e-4 * (np.tanh((x - 700) / 100) - np.tanh((x - 1200) / 100))


def finite_differences(cells: int, rtol: float, end: float = END) -> Solver:
    x = np.linspace(0, LENGTH, cells + 1)
    factor, start = DIFFUSION / x[1] ** 2, initial(x)

    def rate(u: Array, _: float) -> Array:
        mirrored = np.concatenate([u[1:2], u, u[-2:-1]])
        return factor * (mirrored[2:] - 2 * u + mirrored[:-2]) + RATE * u * (1 - u / CAPACITY)

    return lambda: (x, odeint(rate, start, [0, end], rtol=rtol, atol=1e-4 * rtol, ml=1, mu=1)[-1])


def elements(cells: int, rtol: float) -> Solver:
    line = mesh.create_interval(MPI.COMM_SELF, cells, [0, LENGTH])
    diffusion, rate = fem.Constant(line, DIFFUSION), fem.Constant(line, RATE)
    field = cf.Field(diffusion=diffusion, reaction=lambda u: rate * u * (1 - u / CAPACITY))
    sim = cf.Simulation(
        line, cf.Model({"u": field}), initial={"u": lambda x: initial(x[0])}, degree=4
    )
    x = sim.fields["u"].function_space.tabulate_dof_coordinates()[:, 0]

    def solve() -> tuple[Array, Array]:
        diffusion.value = np.nextafter(diffusion.value, np.inf)  # No matrix may be used again.
        sim.reset()
        sim.run(END, rtol=rtol)
        return x, sim.fields["u"].x.array

    return solve


def ladders() -> dict[str, list[dict[str, Any]]]:
    """The codes take turns. The error is that at the nodes, against a far finer `odeint`."""
    truth, codes = (
        finite_differences(4000, 1e-9)(),
        {"ours": elements, "odeint": finite_differences},
    )
    runs = [(name, rung, codes[name](*rung), []) for name in codes for rung in _RUNGS[name]]
    for _, _, solve, seconds in 30 * runs:
        start = time.process_time()
        solve()
        seconds.append(time.process_time() - start)
    found: dict[str, list[dict[str, Any]]] = {name: [] for name in codes}
    for name, (cells, rtol), solve, seconds in runs:
        x, u = solve()
        exact, order = np.interp(x, *truth), np.argsort(x)
        squares = [np.trapezoid(f[order] ** 2, x[order]) for f in (u - exact, exact)]
        run = {"settings": {"cells": cells, "rtol": rtol}, "seconds": min(seconds)}
        found[name].append(run | {"error": float(np.sqrt(squares[0] / squares[1]))})
    return found


def rows() -> Iterator[Row]:
    ours, peer = (time_to(_ERROR, runs) for runs in probe("ladders", module="scratch").values())
    detail = f"{ours.detail}, against {peer.detail}"
    yield Row(
        "A scratch assay to 1e-3: `reset` and `run` over `odeint`",
        ours.seconds / peer.seconds,
        detail,
    )
