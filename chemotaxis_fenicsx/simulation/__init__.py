"""The state of a simulation, its time loop, and the protocol of observers."""

from .core import DEFAULT_RTOL, Simulation, State
from .observer import Observer
from .result import RunResult, Stop

__all__ = ["DEFAULT_RTOL", "Observer", "RunResult", "Simulation", "State", "Stop"]
