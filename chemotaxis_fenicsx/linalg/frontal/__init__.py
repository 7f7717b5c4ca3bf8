"""A direct solver for matrices that are sums of small dense ones, one for each element.

A general sparse LU has to find the dense blocks that the elements give us for nothing.
"""

from .solver import FrontalSolver

__all__ = ["FrontalSolver"]
