"""How a run ends."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class RunResult:
    """Why a run stopped, and what it took. The counts are those of this call of `run`."""

    reason: str
    message: str
    t: float
    steps: int
    iterations: int
    linear_iterations: int
    rejected_steps: int
    halvings: int
    largest_repair: float
    mass_drift: float
    extra_diffusion_share: float
    seconds: float
    mesh_changes: int = 0
    largest_transfer: float = 0.0
    moved_mass: float = 0.0
    blow_up_time: float | None = None
    blow_up_error: float | None = None
    blow_up_place: tuple[float, ...] | None = None
    blow_up_mass: float | None = None
    linear_solver: str = "none"
    stepping: str = "none"
    event_times: tuple[float, ...] = ()


@dataclass(frozen=True)
class Stop:
    """Returned by an observer to end the run: a keyword, and a sentence for people."""

    reason: str
    message: str = ""
    findings: Mapping[str, Any] = field(default_factory=dict, kw_only=True, compare=False)
