"""Linear stability of a uniform state, from the derivatives of the model's UFL."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import ufl
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError, choice, number
from .chemotaxis import AnyModel, check_model
from .pointwise import Pointwise, holds, no_mesh, uniform_value, varies_in_space
from .terms import Equations, Terms


def growth_rates(
    model: AnyModel,
    wavenumbers: ArrayLike,
    u: float | Mapping[str, float] | None = None,
    c: float | Mapping[str, float] | None = None,
    *,
    state: Mapping[str, float] | None = None,
    dimension: int | None = None,
    **values: float,
) -> NDArray[np.float64]:
    """The rate at which a small wave cos(k x) about a uniform state grows, for each k.

    It is the largest real part of the eigenvalues of the linearised system. Patterns form
    where it is positive, at first with the wavelength 2 pi / k of its maximum. The state gives
    the fields by name, and must be steady. Those that are left out take their steady value.
    The kernel of a nonlocal term acts in a space of this `dimension`, by default on a line.
    """
    if dimension is not None and "dimension" in check_model(model).general().fields:
        values, dimension = values | {"dimension": dimension}, None
    choice("dimension", dimension := 1 if dimension is None else dimension, (1, 2, 3))
    given = check_model(model).uniform_state(u, c, {**(state or {}), **values})
    domain = no_mesh()
    kinetics = _Kinetics(model.general().fields, domain, ufl.Constant(domain))
    kinetics.dimension = dimension
    unknown = [index for index, value in enumerate(given.values()) if value is None]
    guess = [
        1.0 if value is None else number(name, value, at_least=None if terms.signed else 0)
        for (name, value), terms in zip(given.items(), kinetics.terms, strict=True)
    ]
    steady = kinetics.steady(np.array(guess), unknown)

    transport = np.diag([kinetics.value(terms.diffusion[0], steady) for terms in kinetics.terms])
    for terms in kinetics.terms:
        for other, chi in terms.taxis.items():
            transport[terms.index, other] -= steady[terms.index] * kinetics.value(chi, steady)
    waves = np.asarray(wavenumbers, dtype=float)[..., None, None]
    matrices = kinetics.jacobian(steady) - waves**2 * transport
    for terms in (terms for terms in kinetics.terms if terms.kernel):
        for other, slope in kinetics.sensed(terms, steady, waves[..., 0, 0]).items():
            matrices[..., terms.index, other] = slope
    speeds = [kinetics.value(t.velocity[0], steady) if t.velocity else 0.0 for t in kinetics.terms]
    if any(speeds):
        matrices = matrices - 1j * waves * np.diag(speeds)
    if not np.isfinite(matrices).all():
        raise InputError("The wavenumbers and the coefficients at this state must be finite.")

    scales = np.array([kinetics.value(terms.time_scale, steady) for terms in kinetics.terms])
    slow, fast = np.flatnonzero(scales > 0), np.flatnonzero(scales == 0)
    if not len(slow):
        raise InputError("Every field is elliptic, so nothing can grow.")

    def block(rows: NDArray[Any], columns: NDArray[Any]) -> NDArray[Any]:
        return matrices[..., rows[:, None], columns]

    # Elliptic fields follow the others at once. One without decay has no part at k = 0.
    followers = np.linalg.pinv(block(fast, fast), rtol=0) @ block(fast, slow)
    reduced = (block(slow, slow) - block(slow, fast) @ followers) / scales[slow, None]
    return np.linalg.eigvals(reduced).real.max(axis=-1)


class _Kinetics(Equations):
    """The terms of a model that remain in a uniform state."""

    dimension = 1

    def _gain(self, terms: Terms, wavenumbers: ArrayLike) -> Any:
        assert terms.kernel is not None
        return terms.kernel.transform(np.asarray(wavenumbers, dtype=float), self.dimension)

    def sensed(self, terms: Terms, state: Any, wavenumbers: ArrayLike) -> dict[int, Any]:
        """The slopes of K * g - w for waves of the fields, where `terms` is a nonlocal term."""
        g, gain = terms.integrand, self._gain(terms, wavenumbers)
        assert g is not None
        return {n: gain * self.value(g.derivative(n), state) for n in g.reads} | {terms.index: -1}

    def value(self, part: Pointwise, state: NDArray[np.float64]) -> float:
        if any(map(varies_in_space, part.data)) or holds(part.expression, self.time):
            raise InputError(f"{part.name} varies in space or time, so no uniform state is steady.")
        return float(part([*state, np.float64(0)], {d: uniform_value(d) for d in part.data}))

    def rates(self, state: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.array([self._rate(terms, state) for terms in self.terms])

    def _rate(self, terms: Terms, state: NDArray[np.float64]) -> float:
        if terms.integrand:
            return self._gain(terms, 0.0) * self.value(terms.integrand, state) - state[terms.index]
        if terms.signed and terms.time_scale.is_zero and terms.index not in terms.slopes:
            return 0.0  # It has mean zero, and takes no notice of a uniform supply.
        return self.value(terms.reaction, state) + self.value(terms.source, state)

    def jacobian(self, state: NDArray[np.float64]) -> NDArray[np.float64]:
        matrix = np.zeros((len(state), len(state)))
        for terms in self.terms:
            for other, slope in terms.slopes.items():
                matrix[terms.index, other] = self.value(slope, state)
            for other, gain in self.sensed(terms, state, 0.0).items() if terms.kernel else ():
                matrix[terms.index, other] = gain
        return matrix

    def steady(self, guess: NDArray[np.float64], unknown: list[int]) -> NDArray[np.float64]:
        """Find the `unknown` entries, from guesses of any size since the unit is the user's."""
        states = []
        for power in sorted(range(-24, 25, 3), key=abs) if unknown else [0]:
            guess[unknown] = 10.0**power
            states.append(self._newton(guess.copy(), unknown))
            if not self._unsteady(states[-1]).any():
                return states[-1]
        state = states[0]
        index = self._unsteady(state).argmax()
        values = ", ".join(map("{} = {:.6g}".format, self.names, state))
        raise InputError(
            f"The uniform state {values} is not steady: {self.names[index]} changes at the rate "
            f"{self.rates(state)[index]:.3g}. Give the values of a steady state."
        )

    def _unsteady(self, state: NDArray[np.float64]) -> NDArray[np.bool_]:
        return ~(abs(self.rates(state)) <= 1e-6 * abs(self.jacobian(state)) @ abs(state))

    def _newton(self, state: NDArray[np.float64], unknown: list[int]) -> NDArray[np.float64]:
        floors = [-np.inf if self.terms[index].signed else 0.0 for index in unknown]
        for _ in range(50 if unknown else 0):
            slopes, rates = self.jacobian(state)[np.ix_(unknown, unknown)], self.rates(state)
            if not (np.isfinite(slopes).all() and np.isfinite(rates).all()):
                break
            change = np.linalg.lstsq(slopes, rates[unknown])[0]
            state[unknown] = np.maximum(state[unknown] - change, floors)
            if not (abs(change) > 1e-14 * abs(state[unknown])).any():
                break
        return state
