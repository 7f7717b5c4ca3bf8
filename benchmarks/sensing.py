"""A step with a nonlocal term, against one with an ordinary signal in its place."""

import tracemalloc
from collections.abc import Iterator

from mpi4py import MPI

import numpy as np
from dolfinx import mesh

import chemotaxis_fenicsx as cf

from .processes import Row

_STEPS = 6


def simulation(nodes: float, dimension: int, degree: int, radius: int | None) -> cf.Simulation:
    """Its nodes are 1 apart. The `radius` is in cells, or None for an ordinary signal."""
    cells = round((nodes ** (1 / dimension) - 1) / degree)
    create = mesh.create_rectangle if dimension == 2 else mesh.create_box
    corners = [np.zeros(dimension), np.full(dimension, float(cells * degree))]
    domain = create(MPI.COMM_WORLD, corners, [cells] * dimension)
    reach = (radius or 0) * degree
    signal = cf.Field(diffusion=1, reaction=lambda u, w: u - w)
    term = cf.Nonlocal("u", lambda r: 1 - r / reach, reach, average=True) if radius else signal
    model = cf.Model({"u": cf.Field(diffusion=1, taxis={"w": 1}), "w": term})
    start = {"u": lambda x: 1 + 0.3 * np.cos(0.3 * x[0]) * np.cos(0.2 * x[1]), "w": 1}
    stepping = "imex" if degree > 1 else "implicit"
    return cf.Simulation(domain, model, start, degree=degree, stepping=stepping)


def _seconds_a_step(sim: cf.Simulation) -> float:
    sim.run(6 * 0.25, 0.25)
    return min(sim.run(sim.t + _STEPS * 0.25, 0.25).seconds for _ in range(3)) / _STEPS


def _bytes_a_node(nodes: float, dimension: int, degree: int, radius: int) -> list[float]:
    """For each node, the peak of NumPy's arrays with the term, and with an ordinary signal."""
    peaks = []
    for each in (radius, None):
        tracemalloc.start()
        simulation(nodes, dimension, degree, each).step(0.25)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    return [peak / nodes for peak in peaks]


def rows() -> Iterator[Row]:
    for name, dimension, degree in (("afc", 2, 1), ("IMEX, degree 3", 2, 3), ("afc, 3D", 3, 1)):
        for nodes in (1e4, 1e5):
            plain = _seconds_a_step(simulation(nodes, dimension, degree, None))
            for radius in (3, 30):
                ours = _seconds_a_step(simulation(nodes, dimension, degree, radius))
                size, usual = _bytes_a_node(nodes, dimension, degree, radius)
                yield Row(
                    f"Nonlocal over ordinary, {name}, {nodes:,.0f} nodes, radius {radius} cells",
                    round(ours / plain, 2),
                    f"{1e3 * ours:.1f} ms a step; {size:.0f} bytes a node, against {usual:.0f}",
                )
