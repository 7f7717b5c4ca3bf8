"""What the general model costs: with many fields, with nonlinear terms, and when open."""

from collections.abc import Iterator

from .processes import Row, probe


def iterations() -> Iterator[Row]:
    found = probe("nonlinear_iterations", 320)
    yield Row("An iteration of a nonlinear model over a minimal one", found)
    found = probe("convergence_gap", 320, 20_000, 1000)
    detail = f"1,000 steps of 5e-6 on 320²; mass drift {found['drift']:.0e}"
    yield Row("Distance from the fully converged run", found["gap"], detail)


def fields() -> Iterator[Row]:
    found = {count: probe("chain", 160, count) for count in (2, 5, 10, 20)}
    for key, measure, unit, scale in (
        ("seconds", "Time of an iteration", "ms", 1e3),
        ("bytes", "Memory", "MB", 1e-6),
    ):
        detail = ", ".join(f"{n}: {scale * f[key]:.3g} {unit}" for n, f in found.items())
        early, late = ((found[b][key] - found[a][key]) / (b - a) for a, b in ((2, 10), (10, 20)))
        what = f"{measure} for each further field, from 10 to 20 over from 2 to 10"
        yield Row(what, late / early, detail=detail)


def boundaries() -> Iterator[Row]:
    found = probe("open_iterations", 320)
    for name in ("boundary data", "a steady velocity"):
        yield Row(f"An iteration with {name} over a closed one", found[name])
    yield Row("Assemblies of that velocity in the whole run", found["assemblies"])
