"""`chemotaxis plot` on the results of the demo, against the run that made them."""

import tempfile
from collections.abc import Iterator

from .processes import Row, command_seconds


def rows() -> Iterator[Row]:
    """The best CPU time of three turns."""
    with tempfile.TemporaryDirectory() as folder:
        run = ("run", "gaussian", "--set=output.picture=false", "--out")
        turns = [
            (command_seconds(*run, f"{folder}/{n}"), command_seconds("plot", f"{folder}/{n}"))
            for n in range(3)
        ]
    solving, plotting = map(min, zip(*turns, strict=True))
    detail = f"{plotting:.3g} s against {solving:.3g} s"
    yield Row("`chemotaxis plot` on the demo, over its run", plotting / solving, detail)
