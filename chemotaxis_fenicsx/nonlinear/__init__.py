"""Solves the equations of one implicit step, once for all discretisations."""
