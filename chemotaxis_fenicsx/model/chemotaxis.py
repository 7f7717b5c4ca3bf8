"""The equations, as immutable and validated data."""

import keyword
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any

from ufl.classes import Expr

from ..errors import InputError, number, suggestion

type Datum = float | Expr  # A number, a Constant, a Function, or UFL made of them.
type Coefficient = Datum | Callable[[Any, Any], Any]  # Also `lambda u, c:` returning UFL.
type Source = Datum | Callable[[Any, Any], Any] | None  # Also `lambda x, t:` returning UFL.


def is_function(value: object) -> bool:
    """Whether `value` is a Python function. UFL expressions are callable too, but are data."""
    return callable(value) and not isinstance(value, Expr)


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
        check_coefficient("signal_diffusion", self.diffusion, function=False, above=0)
        check_coefficient("signal_production", self.production, function=True, at_least=0)
        check_coefficient("signal_decay", self.decay, function=False, at_least=0)
        check_coefficient("signal_time_scale", self.time_scale, function=False, at_least=0)
        if self.source is not None:
            check_coefficient("signal_source", self.source, function=True)
        no_decay = not isinstance(self.decay, Expr) and self.decay == 0
        if self.is_elliptic and no_decay and not is_function(self.production):
            raise InputError(
                "signal_time_scale and signal_decay are both 0, which leaves the signal without "
                "a solution under zero flux. Make one of them positive."
            )

    @property
    def is_elliptic(self) -> bool:
        return not isinstance(self.time_scale, Expr) and self.time_scale == 0

    def supply(self, u: Any, c: Any) -> Any:
        """The term g(u, c) that `production` stands for."""
        return evaluate(self.production, u, c) * (1 if is_function(self.production) else u)


def evaluate(coefficient: Any, u: Any, c: Any) -> Any:
    """A coefficient at u and c, whether it is a function of them or not."""
    return coefficient(u, c) if is_function(coefficient) else coefficient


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
class Chemotaxis:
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
            usable = isinstance(name, str) and name.isidentifier() and name.isascii()
            if not usable or keyword.iskeyword(name) or name == "u" or name[0] == "_":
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
    """The model with one signal, named "c".

    u_t = div(cell_diffusion grad u - sensitivity u grad c) + growth + cell_source
    signal_time_scale c_t = div(signal_diffusion grad c) + signal_production u
                            - signal_decay c + signal_source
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
