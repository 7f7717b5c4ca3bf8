"""Norms of the difference of two functions on different meshes are exact, or refused."""

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import fem, mesh
from launch import python

import chemotaxis_fenicsx as cf

WORLD = MPI.COMM_WORLD


def parabola(domain, element=("Lagrange", 1), unit=1.0):
    function = fem.Function(fem.functionspace(domain, element))
    function.interpolate(lambda x: (x[0] / unit) ** 2)
    return function


def line(cells, length=1.0):
    return mesh.create_interval(WORLD, cells, [0, length])


def square(cells, **options):
    return mesh.create_unit_square(WORLD, cells, cells, **options)


def check_both_orders(first, second, l2, h1_seminorm):
    for pair in ((first, second), (second, first)):
        np.testing.assert_allclose(cf.error_norms(*pair)[:2], (l2, h1_seminorm), rtol=1e-9)


@pytest.mark.parametrize("unit", [1.0, 1e-9, 1e9])
def test_nested_meshes_give_the_exact_norms_in_any_unit(unit):
    """The difference is a hat of height h^2 / 4 on each coarse cell."""
    coarse, fine = (parabola(line(n, unit), unit=unit) for n in (8, 16))
    before = fine.function_space.mesh.geometry.x.copy()
    check_both_orders(coarse, fine, (unit / 3) ** 0.5 / 256, unit**-0.5 / 16)
    assert np.array_equal(fine.function_space.mesh.geometry.x, before)


@pytest.mark.parametrize(
    "make",
    [
        square,
        lambda n: square(n, cell_type=mesh.CellType.quadrilateral),
        lambda n: mesh.create_unit_cube(WORLD, n, n, n),
    ],
)
def test_a_coarse_function_of_higher_degree_is_not_flattened(make):
    """The interpolant of x^2 is off by s (h - s) on each cell."""
    exact, fine = parabola(make(2), ("Lagrange", 2)), parabola(make(4))
    check_both_orders(exact, fine, 1 / 16 / 30**0.5, 1 / 4 / 3**0.5)


def test_a_coarse_function_keeps_its_jumps():
    coarse, fine = parabola(line(2), ("DG", 1)), parabola(line(4))
    check_both_orders(coarse, fine, 1 / 16 / 3**0.5, 1 / 4)
    fine.x.array[:] = 0
    check_both_orders(parabola(line(2), ("DG", 0)), fine, 41**0.5 / 16, 0)


def test_meshes_that_are_not_nested_are_refused():
    pairs = [(line(16), line(20)), (line(16, 1e-9), line(20, 1e-9)), (line(2), square(4))]
    pairs.append((square(2), square(4, diagonal=mesh.DiagonalType.left)))
    pairs.append([square(n, cell_type=mesh.CellType.quadrilateral) for n in (2, 3)])
    for pair in pairs:
        for first, second in (pair, pair[::-1]):
            with pytest.raises(cf.InputError, match="not nested"):
                cf.error_norms(parabola(first), parabola(second))
    with pytest.raises(cf.InputError, match="reaches outside"):
        cf.error_norms(parabola(line(4)), parabola(line(4, 2.0)))
    with pytest.raises(cf.InputError, match="another mesh"):
        cf.error_norms(parabola(line(2)), 2 * parabola(line(4)))


def test_three_ranks_do_the_same():
    python(__file__, ranks=3)


if __name__ == "__main__":
    test_nested_meshes_give_the_exact_norms_in_any_unit(1e-9)
    test_a_coarse_function_of_higher_degree_is_not_flattened(square)
    test_meshes_that_are_not_nested_are_refused()
