"""`solve`, once its arguments are named."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, fields
from typing import Any

from dolfinx.mesh import Mesh

from ...errors import InputError, number, warn
from ...fem.cells import check_mesh
from ...observers.blow_up import BlowUp
from ...settings import Settings, checked_accuracy
from ...simulation import Simulation
from .outcome import Search
from .subject import Choice, Subject
from .trials import Trials, split
from .wording import OF_NOISE

_OF_RUN = ("atol", "max_step", "breakpoints")


def solve_to(
    mesh: Mesh,
    model: Any,
    t_end: float,
    accuracy: float,
    keywords: dict[str, Any],
    say: Callable[[str], None],
) -> Simulation:
    check_mesh(mesh)
    accuracy, start = checked_accuracy("accuracy", accuracy), number("t0", keywords.get("t0", 0.0))
    t_end = number("t_end", t_end, above=start)
    for name in sorted(keywords.keys() & {"dt", "rtol"}):
        raise InputError(f"solve chooses the steps, so it takes no {name}. Use Simulation.run.")
    if isinstance(initial := keywords["initial"], Mapping):
        for name in (n for n, data in initial.items() if hasattr(data, "changes_with_the_mesh")):
            raise InputError(f'The initial data of "{name}" are perturbed by noise. {OF_NOISE}')
    limits = {name: keywords.pop(name) for name in _OF_RUN if name in keywords}
    observers: Iterable[Any] = keywords.pop("observers", ())
    kept = {f.name: keywords[f.name] for f in fields(Settings) if f.name in keywords}
    Settings.with_any_scheme(kept)

    def build(settings: Choice) -> Simulation:
        return Simulation(mesh, model, **keywords | settings)

    has_own_parts = any(map(callable, (keywords.get("boundaries") or {}).values()))
    subject = Subject(build, (start, t_end), mesh.topology.dim, limits, kept, None, has_own_parts)
    search = Search(trials := Trials(subject), accuracy, say)
    verdict = search.climb()
    if (observers := list(observers)) or not (verdict.obstacle or verdict.blow_up_time):
        # Two rungs can agree by chance, where errors in space and in time offset each other.
        settings, steps = split(verdict.for_results(is_second=True))
        sim = build(settings)
        observers = [BlowUp()] * (verdict.blow_up_time is not None) + observers
        outcome = search.outcome_of(sim, sim.run(t_end, **limits | steps, observers=observers))
    else:
        run = trials.run(verdict.choice)
        assert run is not None
        sim, outcome = run.sim, search.outcome()
        for notice in run.notices:
            warn(notice)
    vars(sim).update(asdict(outcome))
    (say if outcome.accuracy_reached else warn)(outcome.accuracy_message)
    return sim
