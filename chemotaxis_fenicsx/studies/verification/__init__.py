"""Tools to verify a set-up: manufactured sources, error norms and observed orders."""

from .manufactured import with_exact_solution
from .norms import ErrorNorms, error_norms, observed_orders

__all__ = ["ErrorNorms", "error_norms", "observed_orders", "with_exact_solution"]
