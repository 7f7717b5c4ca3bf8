"""Which terms an IMEX step takes implicitly, and which models it cannot take.

Diffusion, Robin conditions and linear decay are implicit, which gives each field a constant
symmetric matrix. All else is explicit.
"""

from .boundary import Exchange, Outflow
from .pointwise import Pointwise, holds, varies_in_space
from .terms import Equations, Terms


class Splitting:
    """`dynamic` has the fields with a time derivative in the order of their solves. The `elliptic`
    ones follow them, so they match the new state.

    All reactions of a step must see the same value of a field, or the mass that they only move
    would not be kept. So they see the new one only of the fields that are `seen_new`: those that
    no reaction has read before their solve. `decays` has the slopes that may then be implicit.
    `obstacle` says why the model has no such step, if it has none.
    """

    def __init__(self, model: Equations) -> None:
        self._model, terms = model, model.terms
        self.elliptic = [n for n in model.field_order if terms[n].time_scale.is_zero]
        self.dynamic = [n for n in model.field_order if n not in self.elliptic]
        # What an elliptic field has read reaches the others a step later, as an extrapolation.
        read, self.seen_new = {b for n in self.elliptic for b in terms[n].slopes}, set[int]()
        for n in self.dynamic:
            slope = terms[n].slopes.get(n)
            read |= {b for flux in terms[n].wall_fluxes for b in flux.reads}
            if n not in read and (slope is None or self._is_steady(slope)):
                self.seen_new.add(n)
            read |= {*terms[n].slopes}
        self.decays = {
            n: terms[n].slopes[n] for n in (*self.seen_new, *self.elliptic) if n in terms[n].slopes
        }
        # Fields that follow each other diffuse across, which no explicit step bears for long.
        self.is_stiff = any(
            all(terms[n].drifts.keys() & {*cycle} for n in cycle) for cycle in model.cycles
        )
        self.obstacle = next(filter(None, map(self._obstacle, terms)), None)

    def _is_steady(self, part: Pointwise) -> bool:
        """On a domain that grows, the matrices are made anew for each step anyway."""
        is_timed = holds(part.expression, self._model.time) and not self._model.growth
        return not (part.is_nonlinear or is_timed)

    def _obstacle(self, terms: Terms) -> str | None:
        in_matrix = [terms.time_scale, *terms.diffusion]
        for condition in (c for c in terms.boundary.values() if c and not c.flux):
            in_matrix += condition.data[:1] if condition.kind is Exchange else []
            in_matrix += terms.velocity if condition.kind is Outflow else []
        if terms.index in self.elliptic:
            later = self.elliptic[self.elliptic.index(terms.index) + 1 :]
            in_matrix += [self.decays[terms.index]] if terms.index in self.decays else []
            is_plain = not (terms.drifts or terms.velocity or terms.wall_fluxes)
            if not is_plain or terms.linear is None or terms.needs & {*later}:
                return f'"{terms.name}" has time scale 0, and one symmetric solve does not give it.'
        for part in in_matrix:
            if not self._is_steady(part):
                return f"{part.name} depends on {'the fields' if part.reads else 't'}."
        if varies_in_space(terms.time_scale.expression):
            return f"{terms.time_scale.name} varies in space."
        return None
