"""A nonlinear Neumann or Robin condition, written about a state as supply - rate * field."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..model.pointwise import Pointwise
from ..model.terms import Terms

# How the rate is chosen: as none, as the tangent's, or so that the supply cannot be negative.
EXPLICIT, NEWTON, PATANKAR = range(3)


class ReactingWall:
    """The inward `flux` of one field through one part, which depends on the fields there."""

    def __init__(self, flux: Pointwise, own: int, fields: list[Terms]) -> None:
        self._flux, self._own, self._slope = flux, own, flux.derivative(own)
        self._densities = [n for n in flux.reads if not fields[n].signed]
        self.parts, self.reads = [flux, self._slope], sorted({own, *flux.reads})
        self.name = flux.name
        # Whether it was last seen to take from an empty field, to add, and to have no value.
        self.takes = self.feeds = self.is_broken = False

    def linearised(self, fields: dict[int, Any], data: Mapping[Any, Any], rule: int) -> Any:
        """The supply and the rate at some points. Below zero, the flux follows its tangent."""
        fields = fields | {n: np.maximum(fields[n], 0.0) for n in self._densities}
        w = fields[self._own]
        with np.errstate(all="ignore"):
            flux, rate = self._flux(fields, data) + 0 * w, 0 * w
            empty = self._flux(fields | {self._own: 0 * w}, data) + 0 * w
            if rule != EXPLICIT:
                rate = np.fmax(-self._slope(fields, data), rate)
            if rule == PATANKAR:
                rate = np.fmax(np.where(w > 0, (np.fmin(empty, 0.0) - flux) / w, 0.0), rate)
        rate[np.isinf(rate)] = 0.0
        self.takes, self.feeds = bool((empty < 0).any()), bool((flux > 0).any())
        self.is_broken = not np.isfinite(flux).all()
        return np.array([flux + rate * w, rate])
