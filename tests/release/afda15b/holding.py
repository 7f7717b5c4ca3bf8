"""How closely a later version is held to what the release gave.

A plain number is held to 1e-7, a hundred times the tolerance of a fixed step's solve. One that may
rightly change is stored with a bound of its own, as {"about": ..., "within": ...}.
"""

import math

TIGHT = 1e-7
SMALL = 2e-8  # Fields are of size 1, and one that is near zero is solved no better than the rest.


def about(value, within):
    return {"about": float(value), "within": float(within)}


def _is_bounded(entry):
    return isinstance(entry, dict) and "within" in entry


def differences(found, released, where=""):
    """Where `found` departs from `released`. It may have more keys."""
    if _is_bounded(released):
        value = found["about"] if _is_bounded(found) else found
        if not (isinstance(value, float) and abs(value - released["about"]) <= released["within"]):
            yield f"{where}: {value!r} is not {released}"
    elif isinstance(released, dict) and isinstance(found, dict):
        for key, value in released.items():
            yield from differences(found.get(key, "missing"), value, f"{where}/{key}")
    elif isinstance(released, list) and isinstance(found, list) and len(found) == len(released):
        for n, pair in enumerate(zip(found, released, strict=True)):
            yield from differences(*pair, f"{where}/{n}")
    elif isinstance(released, float) and isinstance(found, float | int):
        if not math.isclose(found, released, rel_tol=TIGHT, abs_tol=SMALL):
            yield f"{where}: {found} was {released}"
    elif found != released:
        yield f"{where}: {found!r} was {released!r}"


def around_the_truth(released, converged, floor):
    """Bounds about `converged`, of twice the release's worst relative error and at least `floor`.

    The worst one serves for all numbers, since any single error may be small by chance.
    """
    numbers = {key: value for key, value in converged.items() if isinstance(value, float)}
    share = max(floor, *(2 * abs(released[key] / value - 1) for key, value in numbers.items()))
    return released | {
        key: about(value, share * abs(value)) | {"released": released[key]}
        for key, value in numbers.items()
    }
