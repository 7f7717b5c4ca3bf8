"""Pictures and tables from a laboratory, as functions for formulas."""
