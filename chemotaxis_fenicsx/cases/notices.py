"""Finds what a case gives that has no effect, or not the effect that it seems to have."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

from ..formulas.formula import COORDINATES
from ..formulas.notation import names_in
from ..settings import Settings
from .key_hints import Sections, find_key

type Tables = Mapping[str, Any]

# Their strings are no formulas.
_WORDS: tuple[str, ...] = (
    "data",
    "solver",
    "mesh.file",
    "mesh.shape",
    "mesh.periodic",
    "mesh.symmetry",
    "model.preset",
)


def words_in(value: Any, path: str = "") -> set[str]:
    """The words in all the formulas within `value`."""
    if isinstance(value, str):
        return names_in(value)
    if isinstance(value, Mapping):
        inner = (
            words_in(v, f"{path}{key}.") for key, v in value.items() if path + key not in _WORDS
        )
        return set().union(*inner)
    return set().union(*map(words_in, value)) if isinstance(value, list) else set()


def unused_parameters(given: Tables, names: Collection[str], sections: Sections) -> Iterator[str]:
    """Of the parameters `names`, those that no formula in the file as `given` uses."""
    used = words_in(given)
    for name in (name for name in names if name not in used):
        advice = "Use it in a formula, or remove it."
        if found := find_key(name, sections):
            home, key = found[0], "taxis.OTHER" if found[1] == "taxis" else found[1]
            advice = f'To set {found[1]} with it, write {key} = "{name}" in {home}.'
        yield f"[parameters] {name} has no effect, since no formula uses it. {advice}"


def data_in_use(tables: Tables) -> set[str]:
    return words_in(tables) & tables.get("data", {}).keys()


def unused_data(tables: Tables) -> Iterator[str]:
    used = data_in_use(tables)
    for name in (name for name in tables.get("data", ()) if name not in used):
        yield (
            f"[data] {name} has no effect, since no formula uses it. Write {name}(x, y) for a "
            f"picture, and {name}(t) or {name}(x) for a table."
        )


def unused_boundaries(tables: Tables) -> Iterator[str]:
    used = {
        part for field in tables.get("fields", {}).values() for part in field.get("boundary", ())
    }
    for name in (name for name in tables.get("boundaries", ()) if name not in used):
        yield (
            f"[boundaries] {name} has no effect, since no field has a condition there. "
            f"Give one as boundary.{name} in [fields.NAME]."
        )


def hidden_regions(tables: Tables, hidden: Collection[str]) -> Iterator[str]:
    used = words_in(tables)
    for name in (name for name in hidden if name in used):
        yield (
            f'The mesh has a region "{name}", but in formulas that name keeps its other meaning. '
            "To use the region, rename one of the two."
        )


def idle_settings(tables: Tables) -> Iterator[str]:
    """Values, other than the defaults, that the rest of the case overrules."""
    time, solver, output = tables["time"], tables["solver"], tables["output"]
    end, step = time["end"], time.get("step", 0.0)
    if step > end * (1 + 1e-9):
        yield (
            f"[time] step = {step:g} is longer than the run, which ends at {end:g}. "
            "Give a shorter step, or none for adaptive steps."
        )
    elif output["every"] < step * (1 - 1e-9):
        yield (
            f"[time] step = {step:g} is cut short at each frame, since [output] every = "
            f"{output['every']:g}. Make every a multiple of step."
        )
    for count, event in enumerate(tables.get("events", ()), 1):
        times = event.get("at", [event.get("every", end)])
        if not any(0 <= time <= end * (1 + 1e-12) for time in times):
            yield f"[[events]] {count} has no effect, since it has no time from 0 to {end:g}."
    if tables["initial"]["seed"] and not {"noise", "smooth_noise"} & words_in(tables["initial"]):
        yield '[initial] seed has no effect, since no formula uses noise, as "1 + 0.1*noise" does.'
    for key in ("limiter_nu", "boundary_bounds"):
        if solver["scheme"] in ("low", "galerkin") and solver.get(key) != getattr(Settings, key):
            yield f'[solver] {key} has no effect, since scheme "{solver["scheme"]}" has no limiter.'
    for key in ("max_nodes", "max_levels"):
        if not (solver["adapt"] or "accuracy" in solver) and solver[key] != getattr(Settings, key):
            yield f"[solver] {key} has no effect, since the mesh is fixed. It limits adapt = true."


def missing_coordinates(tables: Tables, dimension: int) -> Iterator[str]:
    fields = {f"fields.{name}": table for name, table in tables.get("fields", {}).items()}
    for section, table in {**tables, "fields": {}, **fields}.items():
        used = words_in({section: table})
        for name in (name for name in COORDINATES[dimension:] if name in used):
            present = " and ".join(COORDINATES[:dimension])
            yield f"[{section}] uses {name}, but the mesh has only {present}. So {name} is 0."


def idle_initial_data(tables: Tables, elliptic: Collection[str]) -> Iterator[str]:
    for name in (name for name in elliptic if name in tables["initial"]):
        yield (
            f"[initial] {name} is replaced: with a time scale of 0, it follows from its equation. "
            "Remove it, or give the field a positive time scale."
        )
