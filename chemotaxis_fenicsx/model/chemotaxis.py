"""Cells u and their signals c: short ways to write a `Model`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from types import MappingProxyType
from typing import Any

from ufl.classes import Expr

from ..errors import InputError, number, suggestion
from .display.shown import ShowsEquations
from .field import Field
from .general import Model, Start, is_word
from .pointwise import attempt, holds, placeholders, scalar_expression
from .written import Symbols, Written, is_function

type Datum = float | Expr  # A number, a Constant, a Function, or UFL made of them.
type Coefficient = Datum | Callable[[Any, Any], Any]  # Also `lambda u, c:` returning UFL.
type Source = Datum | Callable[[Any, Any], Any] | None  # Also `lambda x, t:` returning UFL.


def check_coefficient(name: str, value: object, *, function: bool, **bound: float) -> None:
    if is_function(value) and not function:
        raise InputError(
            f"{name} cannot depend on u or c. Give a number, a Constant or a Function."
        )
    if not is_function(value) and not isinstance(value, Expr):
        number(name, value, **bound)


@dataclass(frozen=True, kw_only=True)
class Signal:
    """A chemical c that the cells follow (sensitivity > 0) or avoid (sensitivity < 0).

        time_scale c_t = div(diffusion grad c) + production(u, c) - decay c + source(x, t)

    A `production` that is not a function multiplies u. With `time_scale=0` the signal is
    always in equilibrium with the cells, and needs no initial data.
    """

    sensitivity: Coefficient = 1.0
    diffusion: Datum = 1.0
    production: Coefficient = 1.0
    decay: Datum = 1.0
    time_scale: Datum = 1.0
    source: Source = None

    def __post_init__(self) -> None:
        check_coefficient("sensitivity", self.sensitivity, function=True)
        check_coefficient("signal_diffusion", self.diffusion, function=False, at_least=0)
        check_coefficient("signal_production", self.production, function=True, at_least=0)
        check_coefficient("signal_decay", self.decay, function=False, at_least=0)
        check_coefficient("signal_time_scale", self.time_scale, function=False, at_least=0)
        if self.source is not None:
            check_coefficient("signal_source", self.source, function=True)
        no_decay = not isinstance(self.decay, Expr) and self.decay == 0
        if self.is_elliptic and no_decay and not is_function(self.production):
            raise InputError(
                "signal_time_scale and signal_decay are both 0, which leaves the signal without "
                "a solution under zero flux. Make one of them positive, or give a production "
                "such as `lambda u, c: u - mean`, for which the signal has mean zero."
            )

    @property
    def is_elliptic(self) -> bool:
        return not isinstance(self.time_scale, Expr) and self.time_scale == 0

    def reaction(self, u: Any, c: Any, own: Any) -> Any:
        """Production less decay, where `own` is the value of this signal."""
        supply = self.production(u, c) if is_function(self.production) else self.production * u  # type: ignore[operator]
        return scalar_expression("signal_production", supply) - self.decay * own


def evaluate(coefficient: Any, u: Any, c: Any) -> Any:
    """A coefficient at u and c, whether it is a function of them or not."""
    return coefficient(u, c) if is_function(coefficient) else coefficient


class _AnyNames(Model):
    """Functions of u and c take no argument by name, so no name is reserved for them."""

    def _check_name(self, name: object) -> None:
        pass


class SignalValues:
    """The argument `c` in a model with several signals: `c.name` or `c["name"]`."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        self.__dict__.update(values)

    def __getitem__(self, name: str) -> Any:
        if name not in self.__dict__:
            raise InputError(f'There is no signal "{name}". {suggestion(name, self.__dict__)}')
        return self.__dict__[name]

    def __getattr__(self, name: str) -> Any:
        if name.startswith(("_", "ufl_")):
            raise AttributeError(name)
        return self[name]


@dataclass(frozen=True, kw_only=True)
class Chemotaxis(ShowsEquations):
    """Cells of density u that respond to any number of named signals c_s, with zero flux.

        u_t = div(cell_diffusion grad u - u sum_s sensitivity_s grad c_s) + growth + cell_source

    In `lambda u, c:`, c is the signal if there is one. With several, use `c.name`.
    """

    signals: Mapping[str, Signal]
    cell_diffusion: Coefficient = 1.0
    growth: Coefficient | None = None
    cell_source: Source = None

    def __post_init__(self) -> None:
        check_coefficient("cell_diffusion", self.cell_diffusion, function=True, above=0)
        for name in ("growth", "cell_source"):
            if getattr(self, name) is not None:
                check_coefficient(name, getattr(self, name), function=True)
        if not isinstance(self.signals, Mapping) or not self.signals:
            raise InputError("signals must map at least one name to a Signal.")
        for name, signal in self.signals.items():
            if not is_word(name) or name == "u":
                raise InputError(
                    f'{name!r} cannot name a signal. Use a word like "oxygen", other than "u".'
                )
            if not isinstance(signal, Signal):
                raise InputError(f'signals["{name}"] is {signal!r}. It must be a Signal.')
        object.__setattr__(self, "signals", MappingProxyType(dict(self.signals)))

    @property
    def field_names(self) -> tuple[str, ...]:
        """ "u", then the names of the signals."""
        return ("u", *self.signals)

    def arguments(self, fields: Sequence[Any]) -> tuple[Any, Any]:
        """The pair (u, c) that coefficients take, from values in the order of `field_names`."""
        u, *signals = fields
        if len(signals) == 1:
            return u, signals[0]
        return u, SignalValues(dict(zip(self.signals, signals, strict=True)))

    def general(self) -> Model:
        """The same equations as a `Model`."""

        def of_fields(label: str, value: Any) -> Written:
            return Written(label, lambda s: evaluate(value, *self._arguments_in(s)))

        def of_place(label: str, value: Any) -> Written | None:
            return (
                None
                if value is None
                else Written(label, lambda s: evaluate(value, s.x, s.t), value)
            )

        def reaction(label: str, name: str) -> Written:
            rate = self.signals[name].reaction
            return Written(label, lambda s: rate(*self._arguments_in(s), s.fields[name]))

        of = {name: f' of "{name}"' if len(self.signals) > 1 else "" for name in self.signals}
        cells = Field(
            diffusion=of_fields("cell_diffusion", self.cell_diffusion),
            taxis={
                n: of_fields(f"sensitivity{of[n]}", s.sensitivity) for n, s in self.signals.items()
            },
            reaction=None if self.growth is None else of_fields("growth", self.growth),
            source=of_place("cell_source", self.cell_source),
        )
        signals = {
            name: Field(
                diffusion=of_fields(f"signal_diffusion{of[name]}", signal.diffusion),
                reaction=reaction(f"signal_production{of[name]}", name),
                source=of_place(f"signal_source{of[name]}", signal.source),
                time_scale=of_fields(f"signal_time_scale{of[name]}", signal.time_scale),
                signed=self._has_no_level(name),
            )
            for name, signal in self.signals.items()
        }
        return _AnyNames({"u": cells, **signals})

    def with_sources(self, sources: Mapping[str, Any]) -> "Chemotaxis":
        signals = {name: replace(s, source=sources[name]) for name, s in self.signals.items()}
        return replace(self, cell_source=sources["u"], signals=signals)

    def short_name(self, name: str) -> str:
        if name == "c" and len(self.signals) > 1:
            names = ", ".join(self.signals)
            raise AttributeError(f"The model has several signals ({names}). Use sim.fields[name].")
        return self.field_names[name == "c"]

    def _arguments_in(self, symbols: Symbols) -> tuple[Any, Any]:
        return self.arguments([symbols.fields[name] for name in self.field_names])

    def _enters(self, name: str, *coefficients: Any) -> bool:
        """Whether the value of a signal enters one of the coefficients."""
        fields = placeholders(len(self.field_names))
        own, arguments = fields[self.field_names.index(name)], self.arguments(fields)
        try:
            values = [
                attempt("", partial(f, *arguments)) for f in filter(is_function, coefficients)
            ]
        except InputError:
            return True  # The simulation reports the mistake, under the coefficient's name.
        return any(isinstance(value, Expr) and holds(value, own) for value in values)

    def _has_no_level(self, name: str) -> bool:
        """Whether only the gradient of a signal is determined, as with Jäger and Luckhaus."""
        signal = self.signals[name]
        no_decay = not isinstance(signal.decay, Expr) and signal.decay == 0
        return signal.is_elliptic and no_decay and not self._enters(name, signal.production)

    def gather(self, what: str, u: Any, c: Any, named: Any) -> dict[str, Any]:
        """A value for each field: from u and c, or from a mapping of their names."""
        given = {"u": u, **self.by_signal(what, c)}
        by_name = self.general().by_field(what, named) if named else {}
        if any(given[name] is not None for name in named or ()):
            raise InputError("A field is given twice: by its name, and as u or c.")
        return given | {name: value for name, value in by_name.items() if value is not None}

    def uniform_state(self, u: Any, c: Any, named: Any) -> dict[str, Any]:
        given = self.gather("c", u, c, named)
        return given | ({"u": 1.0} if given["u"] is None else {})

    def starts(self, u0: Any, c0: Any, initial: Any) -> dict[str, Start]:
        """A signal may start negative if no coefficient would see that."""
        given = self.gather("initial" if initial else "c0", u0, c0, initial)
        coefficients = [self.cell_diffusion, self.growth]
        coefficients += [f for s in self.signals.values() for f in (s.sensitivity, s.production)]
        return {"u": Start("u0", given["u"])} | {
            name: Start(
                f'c0["{name}"]' if len(self.signals) > 1 else "c0",
                given[name],
                any_sign=not self._enters(name, *coefficients),
            )
            for name in self.signals
        }

    def by_signal(self, name: str, given: Any) -> dict[str, Any]:
        """Spread one value over all signals, or check the keys of a mapping of them."""
        if not isinstance(given, Mapping):
            return dict.fromkeys(self.signals, given)
        for key in given:
            if key not in self.signals:
                raise InputError(f'{name} names no signal "{key}". {suggestion(key, self.signals)}')
        return {key: given.get(key) for key in self.signals}


@dataclass(frozen=True, kw_only=True)
class KellerSegel(Chemotaxis):
    """The Keller-Segel model of cells u and one signal, named "c", with zero flux.

        u_t = div(cell_diffusion grad u - sensitivity u grad c) + growth + cell_source
        signal_time_scale c_t = div(signal_diffusion grad c) + signal_production u
                                - signal_decay c + signal_source

    With the defaults it is the minimal model.
    """

    signals: Mapping[str, Signal] = field(init=False, repr=False, compare=False)
    sensitivity: Coefficient = 1.0
    signal_diffusion: Datum = 1.0
    signal_production: Coefficient = 1.0
    signal_decay: Datum = 1.0
    signal_time_scale: Datum = 1.0
    signal_source: Source = None

    def __post_init__(self) -> None:
        signal = Signal(
            sensitivity=self.sensitivity,
            diffusion=self.signal_diffusion,
            production=self.signal_production,
            decay=self.signal_decay,
            time_scale=self.signal_time_scale,
            source=self.signal_source,
        )
        object.__setattr__(self, "signals", {"c": signal})
        super().__post_init__()

    def with_sources(self, sources: Mapping[str, Any]) -> "KellerSegel":
        return replace(self, cell_source=sources["u"], signal_source=sources["c"])


type AnyModel = Model | Chemotaxis


def check_model(model: object) -> AnyModel:
    if not isinstance(model, Model | Chemotaxis):
        raise InputError(f"The model is {model!r}. It must be a Model, KellerSegel or Chemotaxis.")
    return model
