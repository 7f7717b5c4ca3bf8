"""The state of a simulation, its time loop, and the protocol of observers."""

from .core import DEFAULT_RTOL, Simulation
from .observer import Observer
from .result import RunResult, Stop
from .solution import State

__all__ = ["DEFAULT_RTOL", "Observer", "RunResult", "Simulation", "State", "Stop"]
