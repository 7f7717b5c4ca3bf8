"""Keller-Segel systems on FEniCSx, with densities that keep their sign and their mass."""

from . import environment

with environment.collector_paused():
    environment.require_dolfinx()
    environment.import_h5py()

    from . import presets
    from .afc.flux_correction import FluxCorrection
    from .cases.report import write_report
    from .errors import AccuracyWarning, InputError, SolverError
    from .formulas.data.files import read_curve, read_picture
    from .meshes.files import read_mesh
    from .meshes.parts import boundaries, regions
    from .model.boundary import Exchange, Flux, Outflow, Value
    from .model.chemotaxis import Chemotaxis, KellerSegel, Signal
    from .model.event import Event
    from .model.field import Field
    from .model.general import Model
    from .model.noise import perturbed
    from .model.nonlocal_term import Nonlocal
    from .model.smooth_noise import smooth_noise
    from .model.stability import growth_rates
    from .observers.blow_up import BlowUp
    from .observers.progress import Progress
    from .observers.steady_state import SteadyState
    from .plots.pictures import (
        animate,
        plot_3d,
        plot_diagnostics,
        plot_fields,
        plot_space_time,
        to_pyvista,
    )
    from .results.checkpoint import Checkpoint, load_checkpoint
    from .results.series import DiagnosticsFile, FieldSeries
    from .simulation import Observer, RunResult, Simulation, Stop
    from .studies.accuracy import check, solve
    from .studies.fit import fit
    from .studies.sweep import read_sweep, sweep
    from .studies.verification import error_norms, observed_orders, with_exact_solution

    environment.age_objects()

__version__ = environment.VERSION

__all__ = [
    "AccuracyWarning",
    "BlowUp",
    "Checkpoint",
    "Chemotaxis",
    "DiagnosticsFile",
    "Event",
    "Exchange",
    "Field",
    "FieldSeries",
    "Flux",
    "FluxCorrection",
    "InputError",
    "KellerSegel",
    "Model",
    "Nonlocal",
    "Observer",
    "Outflow",
    "Progress",
    "RunResult",
    "Signal",
    "Simulation",
    "SolverError",
    "SteadyState",
    "Stop",
    "Value",
    "animate",
    "boundaries",
    "check",
    "error_norms",
    "fit",
    "growth_rates",
    "load_checkpoint",
    "observed_orders",
    "perturbed",
    "plot_3d",
    "plot_diagnostics",
    "plot_fields",
    "plot_space_time",
    "presets",
    "read_curve",
    "read_mesh",
    "read_picture",
    "read_sweep",
    "regions",
    "smooth_noise",
    "solve",
    "sweep",
    "to_pyvista",
    "with_exact_solution",
    "write_report",
]
