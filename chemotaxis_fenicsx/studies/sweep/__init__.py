"""Sweeps: one case, run for each combination of the values of some of its keys."""

from ...results.sweep_table import read_sweep
from .function import sweep

__all__ = ["read_sweep", "sweep"]
