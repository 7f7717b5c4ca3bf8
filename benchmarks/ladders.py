"""The settings of every timed run. A setting that is a tuple has one value for each rung.

Rungs go from coarse to fine. They were chosen by trial, so that the errors in space and in time
balance and two rungs bracket each threshold. `python -m benchmarks.timed` makes such trials.
"""

from dataclasses import dataclass
from typing import Any


@dataclass(eq=False)
class Ladder:
    problem: str
    label: str
    code: str
    settings: dict[str, Any]

    def rungs(self) -> list[dict[str, Any]]:
        varied = {key: value for key, value in self.settings.items() if isinstance(value, tuple)}
        rows = zip(*varied.values(), strict=True)
        return [self.settings | dict(zip(varied, row, strict=True)) for row in rows]


def _ours(problem: str, scheme: str, **settings: Any) -> Ladder:
    """Takes `cells`, `rtol` or `steps`, and any setting of `Simulation`."""
    label = f"{scheme}, adapted mesh" if "adapt" in settings else scheme
    return Ladder(problem, f"Ours: {label}", "ours", {"scheme": scheme} | settings)


def _explicit(problem: str, degree: int, **settings: Any) -> Ladder:
    label = "IMEX 3 or 4" if "order" in settings else "BDF2"
    label += ", CG" if "rtol" in settings else ""
    label += ", graded mesh" if "grading" in settings else ""
    return Ladder(problem, f"DOLFINx P{degree}, {label}", "explicit", {"degree": degree} | settings)


def _other(problem: str, code: str, **settings: Any) -> Ladder:
    label = {"newton": "DOLFINx P4, Newton", "fipy": "FiPy", "py-pde": "py-pde"}[code]
    return Ladder(problem, label, code, settings)


# fmt: off
OURS = [
    _ours("pattern", "positive_galerkin", degree=4, time_order=4,
          cells=(17, 18, 19, 32, 33, 34), rtol=(3e-2, 3e-2, 3e-2, 1e-3, 1e-3, 1e-3)),
    _ours("pattern", "afc", time_order=2, cells=(144, 160), rtol=2e-3),
    _ours("wide", "positive_galerkin", degree=4, time_order=4, cells=(68, 72), rtol=3e-2),
    _ours("cube", "positive_galerkin", degree=3, time_order=4, cells=(9, 10), rtol=5e-3),
    _ours("cosine", "positive_galerkin", degree=4, time_order=4,
          cells=(5, 5, 11, 11), rtol=(2e-3, 3e-4, 4e-6, 2e-6)),
    _ours("cosine", "afc", time_order=2, cells=(96, 150), rtol=(1e-5, 3e-6)),
    _ours("collapse", "positive_galerkin", degree=4, time_order=4, cells=8,
          adapt=(2e-3, 1e-3, 5e-4, 2e-4), rtol=(1e-3, 1e-3, 5e-4, 1e-4)),
    _ours("collapse", "afc", time_order=2, cells=16, adapt=(7e-3, 3e-3), rtol=1e-4),
]

PEERS = [
    _explicit("pattern", 1, cells=(112, 128, 256), steps=(80, 90, 180)),
    _explicit("pattern", 2, cells=(40, 46, 90, 100), steps=(70, 80, 210, 230)),
    _explicit("pattern", 3, cells=(24, 27, 48, 54), steps=(70, 80, 190, 210)),
    _explicit("pattern", 4, cells=(17, 19, 32, 34), steps=(65, 70, 190, 200)),
    _explicit("pattern", 4, order=3, cells=(17, 19, 32, 34), steps=(60, 60, 125, 130)),
    _other("pattern", "newton", degree=4, lag=25, rtol=0.1,
           cells=(17, 19, 32, 35), steps=(50, 50, 150, 170)),
    _other("pattern", "fipy", cells=(96, 144), steps=(60, 100)),
    _other("pattern", "py-pde", cells=(160, 200), steps=(9800, 15_300)),

    _explicit("wide", 3, cells=(96, 108), steps=(70, 80)),
    _explicit("wide", 4, cells=(68, 76), steps=(65, 70)),

    _explicit("cube", 3, rtol=0.1, cells=(9, 10), steps=(35, 35)),
    _explicit("cube", 3, rtol=0.1, order=3, cells=(9, 10), steps=(30, 30)),

    _explicit("cosine", 1, cells=(120, 150), steps=(80, 100)),
    _explicit("cosine", 2, cells=(16, 20, 72), steps=(90, 100, 800)),
    _explicit("cosine", 3, cells=(7, 8, 22, 25), steps=(80, 95, 800, 900)),
    _explicit("cosine", 4, cells=(5, 5, 11, 12), steps=(70, 85, 760, 820)),
    _explicit("cosine", 4, order=(3, 3, 4, 4), cells=(5, 5, 11, 11), steps=(22, 28, 64, 80)),
    _other("cosine", "newton", degree=4, lag=20, rtol=0.1,
           cells=(5, 5, 12, 12), steps=(45, 60, 480, 640)),
    _other("cosine", "fipy", cells=(96, 132), steps=(36, 50)),
    _other("cosine", "py-pde", cells=(128, 228), steps=(6700, 21_000)),

    _explicit("collapse", 1, cells=(128, 256), steps=100),
    _explicit("collapse", 2, cells=(64, 84, 96), steps=(80, 90, 100)),
    _explicit("collapse", 3, cells=(40, 44, 52), steps=(75, 75, 90)),
    _explicit("collapse", 4, cells=(28, 30, 36), steps=(75, 75, 80)),
    _explicit("collapse", 4, order=3, cells=(28, 32, 36), steps=(80, 80, 90)),
    _explicit("collapse", 4, grading=3.0, cells=(8, 10, 12, 16), steps=100),
    _other("collapse", "newton", degree=4, lag=30, rtol=0.1, cells=(28, 34, 38), steps=100),
    _other("collapse", "fipy", cells=(101, 161), steps=50),
    _other("collapse", "py-pde", cells=(400, 560), steps=(300, 600)),
]
# fmt: on
