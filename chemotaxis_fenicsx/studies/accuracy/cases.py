"""A case file as the subject of a ladder."""

import warnings
from collections.abc import Collection
from dataclasses import replace

from mpi4py import MPI

import numpy as np

from ...cases.case import Case, solver_table
from ...cases.data_section import Files
from ...cases.setup import build_simulation
from ...meshes.files import read_mesh
from ...meshes.shapes import DIMENSIONS, ROUND
from ...settings import Settings
from ...simulation import Simulation
from .subject import Choice, Shape, Subject
from .trials import split

_OF_ANY_STEPS = ("end", "atol", "max_step", "breakpoints")


def kept_settings(case: Case, keys: Collection[str]) -> Choice:
    return {k: v for k, v in case.tables["solver"].items() if k in keys and k != "accuracy"}


def with_choice(case: Case, kept: Choice, choice: Choice) -> Case:
    """The case with the mesh, the scheme and the steps of a choice."""
    tables, (settings, steps) = dict(case.tables), split(choice)
    if "cells" in settings:
        tables["mesh"] = tables["mesh"] | {"cells": settings.pop("cells")}
    tables["solver"] = solver_table(Settings(**kept | settings), True)
    tables["time"] = {k: v for k, v in tables["time"].items() if k in _OF_ANY_STEPS} | steps
    return replace(case, tables=tables, notices=())


def subject_of(case: Case, kept: Choice, files: Files, comm: MPI.Comm) -> Subject:
    mesh, time, shape = case.tables["mesh"], case.tables["time"], None
    if "file" in mesh:
        dimension = _dimension(mesh["file"], comm)
    else:
        dimension, is_chosen = DIMENSIONS[mesh["shape"]], "cells" in case.given or "inside" in mesh
        proportions = np.atleast_1d(mesh["cells"])
        if not (is_chosen or mesh["shape"] in ROUND):
            proportions = np.subtract(mesh["upper"], mesh["lower"])
        shape = Shape(
            tuple(proportions.tolist()), mesh["shape"] in ROUND, is_chosen, "inside" in mesh
        )
    # A probe may lie outside a coarse disk.
    output = {key: value for key, value in case.tables["output"].items() if key != "probes"}
    plain = replace(case, tables=case.tables | {"output": output})

    def build(settings: Choice) -> Simulation:
        return build_simulation(with_choice(plain, kept, settings), comm, files)

    limits = {key: time[key] for key in _OF_ANY_STEPS[1:] if key in time}
    has_own_parts = "boundaries" in case.tables
    return Subject(build, (0.0, time["end"]), dimension, limits, kept, shape, has_own_parts)


def _dimension(file: str, comm: MPI.Comm) -> int:
    with warnings.catch_warnings(action="ignore"):  # The run says what there is to say of it.
        return read_mesh(file, comm).topology.dim
