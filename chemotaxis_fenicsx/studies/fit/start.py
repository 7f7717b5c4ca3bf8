"""Initial data from the earliest measurements, as a formula and a file that any case could have."""

from io import BytesIO
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...formulas.data.files import DataFile, parsed
from ...formulas.formula import COORDINATES
from .measurements import Array, Measurements

_PIXELS = 512


def start_from(
    rows: Measurements, name: str, box: Array, picture: DataFile | None
) -> tuple[str, DataFile | None]:
    """The formula, and the file that it calls `name`. `box` has two corners of the whole mesh."""
    if picture is not None:
        return f"{name}(x, y)", picture
    places, which = np.unique(np.nan_to_num(rows.place), axis=0, return_inverse=True)
    means = np.bincount(which, rows.value) / np.bincount(which)
    axes = np.flatnonzero(np.ptp(places, axis=0)).tolist()
    if not axes:
        return repr(float(means[0])), None
    if len(axes) == 1:
        pairs = zip(places[:, axes[0]].tolist(), means.tolist(), strict=True)
        text = "".join(f"{place:.17e},{value:.17e}\n" for place, value in pairs)
        return f"{name}({COORDINATES[axes[0]]})", parsed(Path(f"{name}.csv"), text.encode())
    if axes != [0, 1]:
        raise InputError("start_from_data needs places along one axis, or in x and y.")
    low, span = float(means.min()), float(np.ptp(means)) or 1.0
    return f"{low!r} + {span!r}*{name}(x, y)", _picture(
        places[:, :2], (means - low) / span, name, box
    )


def _picture(places: Array, shares: Array, name: str, box: Array) -> DataFile:
    """Linear in the triangles between the places, and beyond them the nearest value."""
    from PIL import Image
    from scipy.interpolate import griddata
    from scipy.spatial import QhullError

    x, y = (
        box[0, :2] + (np.arange(_PIXELS)[:, None] + 0.5) / _PIXELS * np.ptp(box[:, :2], axis=0)
    ).T
    pixels = tuple(np.meshgrid(x, y[::-1]))
    try:
        levels = griddata(places, shares, pixels, rescale=True)
    except QhullError:
        raise InputError(
            "start_from_data needs places along one axis, or spread in x and y."
        ) from None
    levels = np.where(np.isnan(levels), griddata(places, shares, pixels, "nearest"), levels)
    Image.fromarray(np.rint(65535 * levels).astype(np.uint16)).save(content := BytesIO(), "png")
    return parsed(Path(f"{name}.png"), content.getvalue())
