"""Solves the equations of one implicit step."""
