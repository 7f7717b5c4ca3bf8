"""The method of manufactured solutions."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import ufl

from ..errors import InputError
from ..model.chemotaxis import Chemotaxis, KellerSegel, evaluate

type Exact = Callable[[Any, Any], Any]


def with_exact_solution[M: Chemotaxis](model: M, u: Exact, c: Exact | Mapping[str, Exact]) -> M:
    """The model with the sources for which `u` and `c` solve it, derived in UFL.

    Each is `lambda x, t:` returning UFL, and must have zero flux through the boundary. With
    several signals, `c` maps their names to such functions.
    """
    exact = {"u": u, **model.by_signal("c", c)}
    for name, function in exact.items():
        if not callable(function):
            raise InputError(f"The exact {name} is {function!r}. It must be a function of x, t.")

    def gradient(field: Any, x: Any) -> Any:
        # UFL cannot differentiate in space an expression that names no domain.
        uniform = not ufl.domain.extract_domains(field)
        return ufl.zero(len(x)) if uniform else ufl.grad(field)

    def source(name: str, x: Any, t: Any) -> Any:
        time = ufl.variable(t)
        fields = {key: ufl.as_ufl(function(x, time)) for key, function in exact.items()}
        arguments, field = model.arguments(list(fields.values())), fields[name]
        rate = ufl.diff(field, time)
        if name == "u":
            flux = evaluate(model.cell_diffusion, *arguments) * gradient(field, x)
            for key, signal in model.signals.items():
                flux -= field * evaluate(signal.sensitivity, *arguments) * gradient(fields[key], x)
            rate -= 0 if model.growth is None else evaluate(model.growth, *arguments)
        else:
            signal = model.signals[name]
            flux = signal.diffusion * gradient(field, x)
            rate = signal.time_scale * rate + signal.decay * field - signal.supply(*arguments)
        return rate if isinstance(flux, ufl.classes.Zero) else rate - ufl.div(flux)

    changes: dict[str, Any] = {"cell_source": partial(source, "u")}
    if isinstance(model, KellerSegel):
        changes["signal_source"] = partial(source, "c")
    else:
        changes["signals"] = {
            name: replace(signal, source=partial(source, name))
            for name, signal in model.signals.items()
        }
    return replace(model, **changes)
