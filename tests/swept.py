"""A tiny case to sweep, whose result is known."""

import pytest

# The cells die at the rate `rate`, in ten steps of backward Euler.
DECAY = """
[mesh]
shape = "interval"
cells = 4

[parameters]
rate = 1
height = 1

[fields.cells]
diffusion = 1
reaction = "-rate * cells"

[initial]
cells = "height"

[time]
end = 0.1
step = 0.01

[output]
every = 100
"""


def survivors(rate, height=1.0):
    return pytest.approx(height * (1 + 0.01 * rate) ** -10, rel=1e-7)


def column(rows, name):
    return [row[name] for row in rows]
