"""Measures the solver beside its peers. `python -m benchmarks --help` lists the parts."""
