"""Named models. Keywords that a preset does not name go to `KellerSegel`.

In the equations D is `cell_diffusion` and chi is `sensitivity`. Unless one is shown, the
signal obeys c_t = Laplace c + u - c. "Hillen and Painter" is their survey, "A user's guide to
PDE models for chemotaxis", J. Math. Biol. 58 (2009) 183-217.
"""

from typing import Any

from .model.chemotaxis import Chemotaxis, Datum, KellerSegel, Signal, check_coefficient

__all__ = [
    "attraction_repulsion",
    "consumption",
    "logarithmic_sensitivity",
    "logistic_growth",
    "mimura_tsujikawa",
    "nonlinear_diffusion",
    "receptor_sensitivity",
    "volume_filling",
]


def _require(bound: dict[str, float], **parameters: Datum) -> None:
    for name, value in parameters.items():
        check_coefficient(name, value, function=False, **bound)


_ANY: dict[str, float] = {}
_POSITIVE = {"above": 0.0}
_NON_NEGATIVE = {"at_least": 0.0}


def logistic_growth(*, rate: Datum = 1.0, capacity: Datum = 1.0, **others: Any) -> KellerSegel:
    """Cells that grow logistically.

        u_t = div(D grad u - chi u grad c) + rate u (1 - u / capacity)

    Source: Hillen and Painter, the cell kinetics model.
    """
    _require(_NON_NEGATIVE, rate=rate)
    _require(_POSITIVE, capacity=capacity)
    return KellerSegel(growth=lambda u, c: rate * u * (1 - u / capacity), **others)


def volume_filling(*, sensitivity: Datum = 1.0, u_max: Datum = 1.0, **others: Any) -> KellerSegel:
    """Taxis that stops where cells are crowded, so that the density stays at most `u_max`.

        u_t = div(D grad u - chi (1 - u / u_max) u grad c)

    Source: Hillen and Painter, the volume-filling model.
    """
    _require(_ANY, sensitivity=sensitivity)
    _require(_POSITIVE, u_max=u_max)
    return KellerSegel(sensitivity=lambda u, c: sensitivity * (1 - u / u_max), **others)


def receptor_sensitivity(
    *, sensitivity: Datum = 1.0, saturation: Datum = 1.0, **others: Any
) -> KellerSegel:
    """A sensitivity that falls as the receptors saturate.

        u_t = div(D grad u - chi u / (1 + saturation c)^2 grad c)

    Source: Hillen and Painter, the receptor model.
    """
    _require(_ANY, sensitivity=sensitivity)
    _require(_NON_NEGATIVE, saturation=saturation)
    return KellerSegel(sensitivity=lambda u, c: sensitivity / (1 + saturation * c) ** 2, **others)


def logarithmic_sensitivity(
    *, sensitivity: Datum = 1.0, offset: Datum = 0.0, **others: Any
) -> KellerSegel:
    """Taxis up the logarithm of the signal. Without an offset, c must be positive.

        u_t = div(D grad u - chi u / (c + offset) grad c)

    Source: Hillen and Painter, the logarithmic model.
    """
    _require(_ANY, sensitivity=sensitivity)
    _require(_NON_NEGATIVE, offset=offset)
    return KellerSegel(sensitivity=lambda u, c: sensitivity / (c + offset), **others)


def nonlinear_diffusion(
    *, cell_diffusion: Datum = 1.0, exponent: Datum = 1.0, **others: Any
) -> KellerSegel:
    """Diffusion of porous-medium type.

        u_t = div(D u^exponent grad u - chi u grad c)

    Source: Hillen and Painter, the nonlinear-diffusion model.
    """
    _require(_POSITIVE, cell_diffusion=cell_diffusion, exponent=exponent)
    return KellerSegel(cell_diffusion=lambda u, c: cell_diffusion * abs(u) ** exponent, **others)


def mimura_tsujikawa(
    *,
    cell_diffusion: Datum = 0.0625,
    sensitivity: Datum = 8.5,
    signal_decay: Datum = 32.0,
    **others: Any,
) -> KellerSegel:
    """Chemotaxis with cubic growth, which forms patterns.

        u_t = div(D grad u - chi u grad c) + u^2 (1 - u)
        c_t = Laplace c + u - signal_decay c

    With the defaults, the state u = 1 is unstable for chi > (1 + sqrt 2)^2.
    Source: Mimura and Tsujikawa (1996).
    """
    return KellerSegel(
        cell_diffusion=cell_diffusion,
        sensitivity=sensitivity,
        signal_decay=signal_decay,
        growth=lambda u, c: u**2 * (1 - u),
        **others,
    )


def attraction_repulsion(
    *,
    attraction: Datum = 2.0,
    repulsion: Datum = 1.0,
    attractant_decay: Datum = 1.0,
    repellent_decay: Datum = 1.0,
    signal_time_scale: Datum = 1.0,
    **others: Any,
) -> Chemotaxis:
    """Cells that make both an attractant and a repellent.

        u_t = div(D grad u - attraction u grad a + repulsion u grad r)

    The signals "attractant" (a) and "repellent" (r) each obey

        signal_time_scale w_t = Laplace w + u - decay w

    Other keywords go to `Chemotaxis`.
    Source: Luca, Chavez-Ross, Edelstein-Keshet and Mogilner (2003).
    """
    _require(_NON_NEGATIVE, attraction=attraction, repulsion=repulsion)
    scale = signal_time_scale
    signals = {
        "attractant": Signal(sensitivity=attraction, decay=attractant_decay, time_scale=scale),
        "repellent": Signal(sensitivity=-repulsion, decay=repellent_decay, time_scale=scale),
    }
    return Chemotaxis(signals=signals, **others)


def consumption(*, rate: Datum = 1.0, signal_decay: Datum = 0.0, **others: Any) -> KellerSegel:
    """Cells that consume the signal that they follow.

        u_t = div(D grad u - chi u grad c)
        c_t = Laplace c - rate u c - signal_decay c

    Source: Tao, J. Math. Anal. Appl. 381 (2011) 521-529.
    """
    _require(_NON_NEGATIVE, rate=rate)
    return KellerSegel(
        signal_production=lambda u, c: -rate * u * c, signal_decay=signal_decay, **others
    )
