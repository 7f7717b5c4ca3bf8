"""Which fields are corrected in turn, and which together."""

import numpy as np

from ..discretisation.interface import Array, Discretisation, Step
from ..parallel import largest

type Group = tuple[tuple[int, ...], bool]  # Some fields, and whether they are coupled.

# Solved in turn, two fields shrink their error by the square of the gain round their cycle.
_GREATEST_GAIN = 0.7


class FieldGroups:
    """A block Gauss-Seidel order: each of the `groups` comes after those that it needs."""

    def __init__(self, discretisation: Discretisation) -> None:
        self._discretisation, self._model = discretisation, discretisation.model
        self.is_monolithic = False  # Set once Newton's method in turn has proved slow.
        self.groups: list[Group] = []
        self.coupled: list[int] = []

    def begin(self, fields: list[int]) -> None:
        """Newton's method couples each cycle. Picard's starts with none, to keep the sign."""
        local = [n for n in fields if not self._model.terms[n].kernel]
        cycles = [local] if self.is_monolithic else self._model.cycles
        cycles = [found for cycle in cycles if (found := [n for n in cycle if n in fields])]
        self._fields, self._segregated, self._monolithic = fields, cycles, list[list[int]]()
        if self._discretisation.has_jacobian:
            self._segregated, self._monolithic = [], cycles
        self._arrange()

    def review(self, state: Array, step: Step) -> None:
        """Couple each cycle, for the rest of the step, if an error could survive a trip round."""
        for cycle in [
            c for c in self._segregated if self._gain(c, state, step.size) > _GREATEST_GAIN
        ]:
            self._segregated.remove(cycle)
            self._monolithic.append(cycle)
            self._arrange()

    def _arrange(self) -> None:
        cycle_of = {n: tuple(cycle) for cycle in self._monolithic for n in cycle}
        groups: list[Group] = []
        for n in (n for n in self._model.field_order if n in self._fields):
            groups += [(cycle_of[n], True)] if n in cycle_of else []
            # Only Picard's correction of a single field keeps the sign with no repair.
            unrepaired = not (
                self._discretisation.settings.repair or self._discretisation.has_jacobian
            )
            groups += [((n,), False)] if n not in cycle_of or unrepaired else []
        self.groups, self.coupled = list(dict.fromkeys(groups)), list(cycle_of)

    def _gain(self, cycle: list[int], state: Array, step: float) -> float:
        """The spectral radius of how a change of each field moves the others."""
        graph, value = self._discretisation.graph, self._discretisation.coefficients.at_nodes
        # Reactions act most on smooth errors and taxis on sharp ones, so each has its own gains.
        gains, dimension = np.zeros((2, len(cycle), len(cycle))), graph.space.mesh.topology.dim
        for a, terms in enumerate(self._model.terms[n] for n in cycle):
            inertia = value(terms.time_scale, state) / step
            own = value(terms.slopes[terms.index], state) if terms.index in terms.slopes else 0.0
            for b, other in enumerate(cycle):
                if b != a and other in terms.slopes:
                    gain = abs(value(terms.slopes[other], state)) / (inertia + np.fmax(-own, 0))
                    gains[0, a, b] = np.fmax.reduce(gain, initial=0.0, axis=None)
                if other in terms.drifts:
                    sharpest = 4 * dimension / graph.mass ** (2 / dimension)  # Of -Laplace.
                    pull = abs(value(terms.drifts[other], state) * state[terms.index])
                    gain = pull / (inertia / sharpest + value(terms.diffusion[0], state))
                    gains[1, a, b] = np.fmax.reduce(gain, initial=0.0)
        return float(abs(np.linalg.eigvals(np.minimum(largest(graph.comm, gains), 1e100))).max())
