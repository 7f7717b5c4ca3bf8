"""The state of a simulation, its time loop, and the protocol of observers."""

from .core import Simulation, solution_of
from .observer import Observer
from .result import RunResult, Stop

__all__ = ["Observer", "RunResult", "Simulation", "Stop", "solution_of"]
