"""Sweeps: one case, run for each combination of the values of some of its keys."""

from .function import sweep
from .table import read_sweep

__all__ = ["read_sweep", "sweep"]
