"""The true L2 error of a solution, by quadrature over the whole domain."""

import basix
import numpy as np
from dolfinx import fem

from .problems import Array
from .spectral import Series

# A finite-element function, or the values at the centres of a uniform grid, indexed by x and y.
type Solution = fem.Function | Array


def at_quadrature_points(u: fem.Function) -> tuple[Array, Array, Array]:
    """The points, as rows of coordinates, the values there, and the weights."""
    space = u.function_space
    element, geometry = space.element.basix_element, space.mesh.geometry
    points, weights = basix.make_quadrature(element.cell_type, 2 * element.degree + 4)
    values = u.x.array[space.dofmap.list] @ element.tabulate(0, points)[0, :, :, 0].T
    corners = geometry.x[geometry.dofmaps[0], : points.shape[1]]
    edges = corners[:, 1:] - corners[:, :1]
    x = (corners[:, :1] + points @ edges).reshape(-1, points.shape[1]).T
    return x, values.ravel(), np.outer(abs(np.linalg.det(edges)), weights).ravel()


def _on_simplices(u: fem.Function, truth: Series) -> tuple[Array, Array, Array]:
    x, values, weights = at_quadrature_points(u)
    return values, truth(x), weights


def _on_grid(u: Array, truth: Series) -> tuple[Array, Array, Array]:
    """Bilinear between the centres, and level across the half cell at a closed boundary."""
    cells, problem = len(u), truth.problem
    centres = np.arange(cells) + 0.5
    knots = np.concatenate([[0], centres, [cells]])
    points, weights = np.polynomial.legendre.leggauss(3)
    halves = np.diff(knots)[:, None] / 2
    axis = (knots[:-1, None] + halves * (points + 1)).ravel()
    hats = np.array([np.interp(axis, centres, unit) for unit in np.eye(cells)])
    h = problem.side / cells
    lengths = (h * halves * weights).ravel()
    return hats.T @ u @ hats, truth.on_grid(problem.lower + h * axis), np.outer(lengths, lengths)


def relative_errors(u: Solution, truth: Series) -> tuple[float, float]:
    """|u - truth| / |truth|, and the signed |u| / |truth| - 1."""
    sample = _on_simplices if isinstance(u, fem.Function) else _on_grid
    values, exact, weights = sample(u, truth)
    distance, norm = (float(np.sqrt(np.sum(weights * f**2))) for f in (values - exact, values))
    return distance / truth.norm, norm / truth.norm - 1
