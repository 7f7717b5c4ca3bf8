"""Cases whose solutions are known from outside the package. The files are in `known_cases/`."""

import hashlib
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from . import lines, problems, spectral
from .cache import cached
from .lines import Line
from .problems import Array

type Truth = Callable[[Array], Any]  # From the points x[0], x[1], ..., the values of each field.

pi, exp, cos = np.pi, np.exp, np.cos


def _angiogenesis(delta: float, end: float) -> Line:
    return Line(
        (0, 1),
        end,
        lambda x: [0, cos(pi * x / 2)],
        lambda u, c, du, dc: [-1e-3 * du + 0.75 * u * dc, -delta * dc],
        lambda x, u, c: [
            100 * u * (1 - u) * np.maximum(c - 0.2, 0) - 4 * u,
            -c - 10 * u * c / (1 + c),
        ],
        [(0, 1), (1, 0)],
        cells=2500,
    )


def _diffusing(*rates: float) -> Callable[..., list[Array]]:
    return lambda *given: [
        -rate * slope for rate, slope in zip(rates, given[len(rates) :], strict=True)
    ]


# fmt: off
_LINES = {
    "invasion": Line(
        (0, 1), 10, lambda x: [(n := exp(-100 * x**2)), 1 - n / 2, n / 2],
        lambda n, w, m, dn, dw, dm: [-1e-3 * dn + 5e-3 * n * dw, 0, -1e-3 * dm],
        lambda x, n, w, m: [0, -10 * m * w, 0.1 * n]),
    "pursuit": Line(
        (0, 2), 5, lambda x: [0.5, 0.6 + 0.4 * cos(pi * x / 2)],
        lambda p, q, dp, dq: [-0.05 * dp + 0.6 * p / (1 + p) * dq, -0.02 * dq - 0.1 * q * dp],
        lambda x, p, q: [p * (2 * q / (1 + q) - 0.6), q * (1 - q / 2 - p / (1 + q))], cells=400),
    "bounded_speed": Line(
        (0, 20), 10, lambda x: [4 * exp(-(x**2)), 1],
        lambda u, n, du, dn: [-0.1 * du + u * dn / np.sqrt(0.01 + dn**2), -0.1 * dn],
        lambda x, u, n: [0, -u * n]),
    "angiogenesis": _angiogenesis(1, 0.7),
    "thin_layers": _angiogenesis(1e-3, 0.5),
    "front": Line(
        (0, 100), 40, lambda x: [exp(-(x**2))], _diffusing(1), lambda x, u: [u * (1 - u)],
        cells=2000),
    "band": Line(
        (0, 20), 20, lambda x: [0.5 * exp(-(x**2)), 1],
        lambda u, f, du, df: [-0.02 * du + 0.4 * u / (0.05 + f) * df, -0.01 * df],
        lambda x, u, f: [0, -u * f / (0.1 + f)], cells=1500),
    "cycle": Line(
        (0, 1), 100, lambda x: [0.5, 0.2], _diffusing(1, 1),
        lambda x, q, p: [q * (1 - q) - q * p / (0.2 + q), q * p / (0.2 + q) - 0.5 * p], cells=4),
    "turing": Line(
        (0, 1), 1, lambda x: [1 + 0.05 * cos(5 * pi * x) + 0.02 * cos(2 * pi * x), 0.9],
        _diffusing(0.05, 1), lambda x, a, b: [40 * (0.1 - a + a * a * b), 40 * (0.9 - a * a * b)],
        cells=400),
    "spike": Line(
        (0, 4), 4, lambda x: [1 + 0.2 * cos(pi * x / 2), 1],
        lambda u, c, du, dc: [-0.1 * du + 3 * u * dc, -dc], lambda x, u, c: [0, u - c]),
    "plateaus": Line(
        (0, 10), 15, lambda x: [0.4 + 0.05 * cos(0.4 * pi * x) + 0.02 * cos(0.7 * pi * x), 0.4],
        lambda u, c, du, dc: [-0.1 * du + 5 * u * (1 - u) * dc, -dc], lambda x, u, c: [0, u - c]),
    "narrow_source": Line(
        (0, 1), 1, lambda x: [1], _diffusing(0.01),
        lambda x, u: [20 * exp(-(((x - 0.37) / 0.004) ** 2)) - u], cells=2000),
    "wall_layer": Line(
        (0, 1), 1, lambda x: [1 - x], lambda u, du: [u - 0.004 * du], lambda x, u: [0], [(1, 0)],
        cells=2000),
    "gray_scott": Line(
        (0, 2), 600, lambda x: [1 - 0.5 * (b := exp(-400 * (x - 1) ** 2)), 0.25 * b],
        _diffusing(2e-5, 1e-5),
        lambda x, u, v: [0.03 * (1 - u) - u * v * v, u * v * v - 0.085 * v], cells=1500),
    "bistable": Line(
        (-1, 1), 8, lambda x: [0.5 * x + 0.4 * np.sin(-1.5 * pi * x) + 0.05],
        _diffusing(0.002), lambda x, u: [u - u**3]),
    "wake": Line(
        (0, 60), 25, lambda x: [1, 0.5 * exp(-(x**2))], _diffusing(0.2, 0.5),
        lambda x, q, p: [q * (1 - q) - q * p / (0.4 + q), 2 * q * p / (0.4 + q) - 0.8 * p],
        cells=1500),
}
# fmt: on
_SPECTRAL = {
    "pattern": problems.PATTERN,
    "gmsh_pattern": replace(problems.PATTERN, end=3.0),
    "cosine": problems.COSINE,
    "collapse": problems.COLLAPSE,
    "cube": replace(problems.CUBE, end=2.0, resolution=(28, 60)),
    "blob": problems.Problem(
        "blob",
        lambda x: 5 + 10 * exp(-10 * ((x[0] - 0.5) ** 2 + (x[1] - 0.5) ** 2)),
        lambda x: 0 * x[0],
        end=0.1,
        thresholds=(),
        resolution=(128, 200),
        diffusion=0.05,
    ),
}


def _heat(x: Array, low: float, high: float, spread: float) -> Array:
    """On [0, 1] with closed ends, from 1 between `low` and `high`. `spread` is D t."""
    k = pi * np.arange(1, 200)
    amplitudes = 2 * (np.sin(k * high) - np.sin(k * low)) / k * exp(-spread * k**2)
    return high - low + cos(np.multiply.outer(x, k)) @ amplitudes


def _turned(x: Array) -> list[Array]:
    """A Gaussian that a rigid rotation has carried round by one radian."""
    variance = 0.01 + 2 * 0.002
    squares = (x[0] - 0.4 * cos(1)) ** 2 + (x[1] - 0.4 * np.sin(1)) ** 2
    return [0.01 / variance * exp(-squares / (2 * variance))]


_EXACT: dict[str, Truth] = {
    "step": lambda x: [_heat(x[0], 0, 0.37, 0.004)],
    "square_drop": lambda x: [_heat(x[0], 0.23, 0.61, 0.003) * _heat(x[1], 0.3, 0.55, 0.003)],
    "porous": lambda x: [np.maximum(1 - x[0] ** 2 / (12 * 4 ** (2 / 3)), 0) / 4 ** (1 / 3)],
    "rotation": _turned,
}
# The method was never tuned on these.
HELD_BACK = ("gray_scott", "bistable", "wake", "blob", "rotation")
NAMES = tuple(sorted([*_LINES, *_SPECTRAL, *_EXACT], key=lambda name: name in HELD_BACK))


def case_file(name: str) -> Path:
    return Path(__file__).with_name("known_cases") / f"{name}.toml"


def truth(name: str) -> Truth:
    """It is kept until the code for it changes."""
    if name in _EXACT:
        return _EXACT[name]
    source = b"".join(Path(m).read_bytes() for m in (__file__, lines.__file__, spectral.__file__))
    kept = partial(cached, f"known-{name}-{hashlib.sha256(source).hexdigest()[:12]}.npy")
    if name in _LINES:
        places, *rows = np.load(kept(lambda to: np.save(to, _LINES[name].table())))
        return lambda x: CubicSpline(places, rows, axis=1)(x[0])
    problem = _SPECTRAL[name]
    state = np.load(
        kept(lambda to: np.save(to, spectral.final_state(problem, *problem.resolution)))
    )
    return lambda x: [spectral.Series(problem, amplitudes)(x) for amplitudes in state]
