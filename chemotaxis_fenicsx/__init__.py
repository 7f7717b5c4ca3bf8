"""Keller-Segel systems on FEniCSx, with densities that keep their sign and their mass."""

from .environment import require_dolfinx

require_dolfinx()

from .errors import AccuracyWarning, InputError, SolverError
from .model import Chemotaxis, KellerSegel, Signal
from .observers import Observer, Stop
from .simulation import RunResult, Simulation

__version__ = "0.1.0"
