"""The method of manufactured solutions."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import ufl

from ...errors import InputError
from ...model.chemotaxis import AnyModel, check_model
from ...model.field import frozen
from ...model.general import Model
from ...model.nonlocal_term import Nonlocal
from ...model.written import Symbols, build

type Exact = Callable[[Any, Any], Any]


def with_exact_solution[M: AnyModel](
    model: M,
    u: Exact | Mapping[str, Exact] | None = None,
    c: Exact | Mapping[str, Exact] | None = None,
    *,
    exact: Mapping[str, Exact] | None = None,
    **functions: Exact,
) -> M:
    """The model with the sources for which the given functions solve it, derived in UFL.

    Each field has one, by name: `lambda x, t:` returning UFL. It must meet the boundary
    conditions. The short forms of a model take them as `u` and `c`.
    """
    if any(isinstance(f, Nonlocal) for f in check_model(model).general().fields.values()):
        raise InputError("with_exact_solution cannot derive the source of a nonlocal term.")
    given = check_model(model).gather("exact", u, c, {**(exact or {}), **functions})
    for name, function in given.items():
        if not callable(function):
            raise InputError(f"The exact {name} is {function!r}. It must be a function of x, t.")
    sources = {name: _Source(model.general(), given, name) for name in given}
    return model.with_sources(sources)  # type: ignore[return-value]


def _gradient(field: Any, x: Any) -> Any:
    # UFL cannot differentiate in space an expression that names no domain.
    return ufl.grad(field) if ufl.domain.extract_domains(field) else ufl.zero(len(x))


@dataclass(frozen=True, eq=False)
class _Source:
    """What is left of a field's equation when the exact fields are put in."""

    model: Model
    exact: Mapping[str, Exact]
    name: str

    is_manufactured = True

    def __call__(self, x: Any, t: Any) -> Any:
        time, equation = ufl.variable(t), self.model.fields[self.name]
        fields = {key: ufl.as_ufl(function(x, time)) for key, function in self.exact.items()}
        field, symbols = fields[self.name], Symbols(fields, x, t)

        def value(coefficient: Any, symbols: Symbols = symbols) -> Any:
            built = frozen(build(f'A coefficient of "{self.name}"', coefficient, symbols))
            return ufl.as_tensor([value(e) for e in built]) if isinstance(built, tuple) else built

        flux = value(equation.diffusion) * _gradient(field, x)
        if equation.velocity is not None:
            velocity = value(equation.velocity)
            flux -= field * (
                velocity if ufl.as_ufl(velocity).ufl_shape else ufl.as_vector([velocity])
            )
        for other, chi in equation.taxis.items():
            rise = _gradient(fields[other], x)
            # The tiny term keeps the derivative of the slope finite where the field is level.
            slope = ufl.sqrt(ufl.dot(rise, rise) + 1e-200)
            flux -= field * value(chi, replace(symbols, slope=slope)) * rise
        rate = value(equation.time_scale) * ufl.diff(field, time)
        rate -= 0 if equation.reaction is None else value(equation.reaction)
        return rate if not ufl.domain.extract_domains(flux) else rate - ufl.div(flux)
