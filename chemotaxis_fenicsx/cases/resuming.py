"""What may differ between a case and the saved run that it resumes."""

from collections.abc import Iterator

from ..errors import InputError
from ..formulas.notation import names_in
from .tables import Table


def _changes(earlier: Table, tables: Table, section: str) -> Iterator[tuple[str, str]]:
    old, new = earlier.get(section, {}), tables.get(section, {})
    for key in sorted(key for key in old.keys() | new.keys() if old.get(key) != new.get(key)):
        was, now = (table.get(key, "not set") for table in (old, new))
        yield key, f"[{section}] {key} was {was} and is {now}"


def _changes_to_formulas(earlier: Table, tables: Table, section: str) -> Iterator[str]:
    """The changes to a section, and to the parameters that it uses."""
    used = names_in(" ".join(map(str, tables.get(section, {}).values())))
    yield from (change for _, change in _changes(earlier, tables, section))
    yield from (change for key, change in _changes(earlier, tables, "parameters") if key in used)


def check_same_boundaries(folder: str, earlier: Table, tables: Table) -> None:
    seams = (change for key, change in _changes(earlier, tables, "mesh") if key == "periodic")
    for change in (*seams, *_changes_to_formulas(earlier, tables, "boundaries")):
        raise InputError(f"{folder} holds a run with other boundaries: {change}.")


def check_same_start(folder: str, earlier: Table, tables: Table) -> None:
    for change in _changes_to_formulas(earlier, tables, "initial"):
        raise InputError(f"{folder} holds a run from other initial data: {change}.")
    was, now = (case.get("solver", {}).get("refine", 0) for case in (earlier, tables))
    if was != now:
        raise InputError(f"{folder} holds a run on another mesh: refine was {was} and is {now}.")


def check_same_probes(folder: str, old: Table, tables: Table) -> None:
    """Probes may come and go, but one column must not hold two places."""
    new = tables["output"].get("probes", {})
    for name in (name for name in new if old.get(name, new[name]) != new[name]):
        raise InputError(
            f'In {folder} the probe "{name}" is at {old[name]}, not at {new[name]}. Give the new '
            "one another name."
        )


def allowed_changes(earlier: Table, tables: Table) -> Iterator[str]:
    conditions = ([e.get("when") for e in case.get("events", ())] for case in (earlier, tables))
    for count, (was, now) in enumerate(zip(*conditions, strict=False), 1):
        if was != now:
            yield f"the condition of event {count} was {was} and is {now}"
    for section in ("parameters", "time", "solver"):
        yield from (change for _, change in _changes(earlier, tables, section))
