"""What a mesh that follows the solution gains: blow-up times, and a band on a long strip."""

import subprocess
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from .processes import Row, probe

_run = partial(probe, module="adapted_runs")
# By dimension and by the rate a of u0 = 10 a exp(-a r^2), from a radial finite-volume solver.
_BLOW_UP_TIMES = {(2, 84): 1.5329e-4, (2, 100): 1.0957e-4, (3, 100): 5.1771e-5}
_PATIENCE = 300


def _times(run: dict[str, Any]) -> str:
    return f"{run['cpu']:.1f} s of CPU, {run['wall']:.1f} s on the clock"


def _share(name: str, run: dict[str, Any]) -> Row:
    detail = f"{run['mesh_changes']} changes"
    return Row(f"{name}: % of the time for changing the mesh", 100 * run["share"], detail)


def _blow_up(name: str, run: dict[str, Any], truth: float) -> Iterator[Row]:
    if run["reason"] != "blow_up":
        raise RuntimeError(f"{name} did not blow up. {run['message']}")
    error, reported = run["blow_up_time"] / truth - 1, (run["blow_up_error"] or np.nan) / truth
    detail = f"{error:+.3%}, reported as {reported:.2%}; peak {run['peak']:.1e}; "
    detail += f"at most {max(nodes for _, nodes in run['nodes']):,} nodes; {_times(run)}"
    yield Row(f"{name}: % error of the blow-up time", 100 * abs(error), detail)
    yield _share(name, run)


def _in_the_plane() -> Iterator[Row]:
    for rate in (84, 100):
        run = _run("collapse", 2, rate, True, None, 0)
        yield from _blow_up(f"2D, a = {rate}", run, _BLOW_UP_TIMES[2, rate])


def _tighter() -> Iterator[Row]:
    for name, degree, adapt, rtol in (
        ("2D, a = 84, adapt = 0.003", 1, 3e-3, 1e-4),
        ("2D, a = 84, degree 3", 3, True, 1e-6),
    ):
        run = _run("collapse", 2, 84, adapt, rtol, 1e12, degree)
        yield from _blow_up(name, run, _BLOW_UP_TIMES[2, 84])
        yield Row(f"{name}: most nodes", max(nodes for _, nodes in run["nodes"]))


def _band() -> Iterator[Row]:
    run = _run("band", 2, {"adapt": 2e-3})
    # By default an adapted step is solved less exactly than others, which is no merit of its mesh.
    for label, settings in (("", {}), (" with tol = 1e-5", {"tol": 1e-5})):
        ladder = [_run("band", across, settings) for across in (4, 6)]
        line = np.polyfit(*np.log([(each["error"], each["cpu"]) for each in ladder]).T, 1)
        seconds = float(np.exp(np.polyval(line, np.log(run["error"]))))
        detail = "; ".join(
            f"error {each['error']:.2e} in {_times(each)}" for each in [run, *ladder]
        )
        yield Row(f"Band: speed-up over a uniform mesh{label}", seconds / run["cpu"], detail)
    times, nodes = np.array(run["nodes"]).T
    early, late = (nodes[half].max() for half in (times < times[-1] / 2, times >= times[-1] / 2))
    detail = f"from {nodes.min():,.0f} to {nodes.max():,.0f}"
    yield Row("Band: most nodes in the second half over the first", late / early, detail)
    yield _share("Band", run)


def _in_space() -> Iterator[Row]:
    for degree, adapt in ((1, True), (2, 0.005)):
        name = f"3D octant, degree {degree}, adapt = {adapt}"
        try:
            run = _run("collapse", 3, 100, adapt, None, 0, degree, limit=_PATIENCE)
        except subprocess.TimeoutExpired:
            detail = f"stopped after {_PATIENCE} s"
            yield Row(f"{name}: % error of the blow-up time", np.nan, detail)
        else:
            yield from _blow_up(name, run, _BLOW_UP_TIMES[3, 100])


def rows() -> Iterator[Row]:
    """All ratios are of CPU times."""
    for part in (_in_the_plane, _tighter, _band, _in_space):
        yield from part()
