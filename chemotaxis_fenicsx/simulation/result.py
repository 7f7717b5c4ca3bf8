"""How a run ends."""

from dataclasses import dataclass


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


@dataclass(frozen=True)
class Stop:
    """Returned by an observer to end the run: a keyword, and a sentence for people."""

    reason: str
    message: str = ""
