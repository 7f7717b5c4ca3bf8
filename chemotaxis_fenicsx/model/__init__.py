"""The equations, as immutable and validated data."""
