"""Algebraic flux correction."""
