"""Made-up measurements, from plain solvers that share nothing with the package.

As a script, it writes those of the bundled case `wound`.
"""

from pathlib import Path

import numpy as np
from PIL import Image
from scipy import fft
from scipy.integrate import odeint


def wound(diffusion, rate, times, cells=1000):
    """By finite differences. It gives the places, and a row for each time."""
    x = np.linspace(0, 2000, cells + 1)

    def change(u, _):
        mirrored = np.concatenate([u[1:2], u, u[-2:-1]])
        return diffusion * np.diff(mirrored, 2) / x[1] ** 2 + rate * u * (1 - u)

    start = 0.4 - 0.2 * (np.tanh((x - 700) / 60) - np.tanh((x - 1300) / 60))
    return x, odeint(change, start, [0, *times], rtol=1e-8, atol=1e-10, ml=1, mu=1)[1:]


def wound_table(seed=1):
    random, places, times = np.random.default_rng(seed), np.arange(50, 2000, 100), (12, 24, 36, 48)
    x, rows = wound(600, 0.05, times)
    lines = ["# Made-up measurements: a model with noise, and not from any experiment."]
    lines += ["t (h),x (um),replicate,density"]
    for time, row in zip(times, rows, strict=True):
        for place, mean in zip(places, np.interp(places, x, row), strict=True):
            lines += [f"{time},{place},{n},{mean + 0.03 * random.normal():.4f}" for n in (1, 2)]
    return "\n".join(lines) + "\n"


AGGREGATION = """
[mesh]
shape = "rectangle"
upper = 4
cells = 12
periodic = ["x", "y"]

[parameters]
D = 0.3
chi = 3

[fields.u]
diffusion = "D"
taxis.c = "chi"

[fields.c]
time_scale = 0
diffusion = 1
reaction = "u - c"

[initial]
u = "1 + 0.3*cos(pi*x/2)*cos(pi*y/2) + 0.2*sin(pi*x/2) + 0.1*cos(pi*y)"

[time]
end = 3

[solver]
degree = 3

[fit]
parameters = { D = [0.03, 1], chi = [0.1, 5] }
observables.brightness = "0.1 + u/6"
pictures.brightness = { 0.5 = "0.5.png", 1.5 = "1.5.png", 3 = "3.png" }
"""


def aggregation_pictures(folder, diffusion=0.15, chi=0.8, seed=0, size=48):
    """The case above, by a Fourier method with Runge-Kutta steps, at the centres of the pixels."""
    x, y = np.meshgrid(*[(np.arange(size) + 0.5) * 4 / size] * 2, indexing="ij")
    k = np.array(np.meshgrid(*[2 * np.pi * fft.fftfreq(size, 4 / size)] * 2, indexing="ij"))
    squares, random, step = (k**2).sum(axis=0), np.random.default_rng(seed), 0.0025

    def change(u):
        fluxes = u * fft.ifft2(1j * k * (spectrum := fft.fft2(u)) / (1 + squares)).real
        return fft.ifft2(
            -diffusion * squares * spectrum - chi * (1j * k * fft.fft2(fluxes)).sum(0)
        ).real

    u = 1 + 0.3 * np.cos(np.pi * x / 2) * np.cos(np.pi * y / 2)
    u += 0.2 * np.sin(np.pi * x / 2) + 0.1 * np.cos(np.pi * y)
    for count in range(1, 1201):
        a = change(u)
        b = change(u + step / 2 * a)
        c = change(u + step / 2 * b)
        u = u + step / 6 * (a + 2 * b + 2 * c + change(u + step * c))
        if count in (200, 600, 1200):
            levels = 0.1 + u / 6 + 0.02 * random.normal(size=u.shape)
            assert 0 < levels.min() < levels.max() < 1
            pixels = np.rint(65535 * levels.T[::-1]).astype(np.uint16)
            Image.fromarray(pixels).save(Path(folder, f"{count * step:g}.png"))


if __name__ == "__main__":
    (Path(__file__).parents[1] / "chemotaxis_fenicsx/cases/bundled/wound.csv").write_text(
        wound_table()
    )
