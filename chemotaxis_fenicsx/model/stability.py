"""Linear stability of a uniform state, from the derivatives of the model's UFL."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError, number
from ..schemes.afc.coefficients import Symbolic
from .chemotaxis import Chemotaxis
from .pointwise import Pointwise, constants_of, placeholders, uniform_value, varies_in_space


def growth_rates(
    model: Chemotaxis,
    wavenumbers: ArrayLike,
    u: float = 1.0,
    c: float | Mapping[str, float] | None = None,
) -> NDArray[np.float64]:
    """The rate at which a small wave cos(k x) about a uniform state grows, for each k.

    It is the largest real part of the eigenvalues of the linearised system. Patterns form
    where it is positive, at first with the wavelength 2 pi / k of its maximum. The state must
    be steady. Signals that are left out take their steady value for the given u.
    """
    kinetics = _Kinetics(model)
    given = model.by_signal("c", c).values()
    unknown = [index for index, value in enumerate(given, 1) if value is None]
    signals = [1.0 if value is None else number("c", value, at_least=0) for value in given]
    state = kinetics.steady(np.array([number("u", u, at_least=0), *signals]), unknown)

    transport = np.diag([kinetics.value(terms.diffusion, state) for terms in kinetics.terms])
    transport[0, 1:] = [-state[0] * kinetics.value(chi, state) for chi in kinetics.sensitivities]
    squares = np.asarray(wavenumbers, dtype=float) ** 2
    matrices = kinetics.jacobian(state) - squares[..., None, None] * transport
    if not np.isfinite(matrices).all():
        raise InputError("The wavenumbers and the coefficients at this state must be finite.")

    scales = np.array([kinetics.value(terms.time_scale, state) for terms in kinetics.terms])
    slow, fast = np.flatnonzero(scales > 0), np.flatnonzero(scales == 0)

    def block(rows: NDArray[Any], columns: NDArray[Any]) -> NDArray[np.float64]:
        return matrices[..., rows[:, None], columns]

    # Elliptic signals follow the other fields at once, so they are eliminated.
    followers = np.linalg.solve(block(fast, fast), block(fast, slow))
    reduced = (block(slow, slow) - block(slow, fast) @ followers) / scales[slow, None]
    return np.linalg.eigvals(reduced).real.max(axis=-1)


class _Kinetics(Symbolic):
    """The terms of a model that remain in a uniform state."""

    def __init__(self, model: Chemotaxis) -> None:
        super().__init__(model, placeholders(len(model.field_names)))
        self._names = model.field_names
        self._sources = [
            0.0 if terms.source is None else number(terms.source_name, terms.source)
            for terms in self.terms
        ]

    def value(self, part: Pointwise, state: NDArray[np.float64]) -> float:
        if any(map(varies_in_space, part.data)):
            raise InputError(f"{part.name} varies in space, so there is no uniform state.")
        data = {datum: uniform_value(datum, constants_of(datum)) for datum in part.data}
        return float(part(list(state), data))

    def rates(self, state: NDArray[np.float64]) -> NDArray[np.float64]:
        rates = [
            self.value(terms.reaction, state)
            + self.value(terms.production, state) * state[0]
            - self.value(terms.decay, state) * own
            for terms, own in zip(self.terms, state, strict=True)
        ]
        return np.add(rates, self._sources)

    def jacobian(self, state: NDArray[np.float64]) -> NDArray[np.float64]:
        indices = range(len(state))
        matrix = np.array(
            [[self.value(t.reaction.derivative(j), state) for j in indices] for t in self.terms]
        )
        matrix[:, 0] += [self.value(terms.production, state) for terms in self.terms]
        return matrix - np.diag([self.value(terms.decay, state) for terms in self.terms])

    def steady(self, state: NDArray[np.float64], unknown: list[int]) -> NDArray[np.float64]:
        """Find the `unknown` entries by Newton's method, and check that the state is steady."""
        for _ in range(50 if unknown else 0):
            slopes = self.jacobian(state)[np.ix_(unknown, unknown)]
            if not np.isfinite(slopes).all():
                break
            change = np.linalg.lstsq(slopes, self.rates(state)[unknown])[0]
            state[unknown] = np.maximum(state[unknown] - change, 0.0)
            if not (abs(change) > 1e-14 * state[unknown]).any():
                break
        allowed = 1e-6 * abs(self.jacobian(state)) @ state
        for name, rate, limit in zip(self._names, self.rates(state), allowed, strict=True):
            if not abs(rate) <= limit:
                values = ", ".join(map("{} = {:.6g}".format, self._names, state))
                raise InputError(
                    f"The uniform state {values} is not steady: {name} changes at the rate "
                    f"{rate:.3g}. Give the values of a steady state."
                )
        return state
