"""Formulas in time, the history of a run, the estimate of the error, and the size of each step."""
