"""The coefficients of a model, ready to evaluate at the nodes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl

from ...fem.graph import NodeGraph
from ...fem.nodal import NodalField, refuse_where
from ...model.chemotaxis import Chemotaxis, is_function
from ...model.pointwise import Pointwise, Values, call, scalar_expression


@dataclass(frozen=True)
class Terms:
    """One equation: time_scale w_t = div(diffusion grad w) + reaction + production u - decay w."""

    time_scale: Pointwise
    diffusion: Pointwise
    production: Pointwise
    decay: Pointwise
    reaction: Pointwise
    source: Any
    source_name: str


class Symbolic:
    """The coefficients of a model as functions of the unknowns u, c_1, c_2, ..."""

    def __init__(self, model: Chemotaxis, unknowns: Sequence[Any]) -> None:
        self._arguments = model.arguments(unknowns)
        self._unknowns = unknowns
        self.parts: list[Pointwise] = []
        zero = self._part("", 0.0)
        self.terms = [
            Terms(
                time_scale=self._part("", 1.0),
                diffusion=self._part("cell_diffusion", model.cell_diffusion),
                production=zero,
                decay=zero,
                reaction=zero if model.growth is None else self._part("growth", model.growth),
                source=model.cell_source,
                source_name="cell_source",
            )
        ]
        self.sensitivities = []
        for name, signal in model.signals.items():
            of = f' of "{name}"' if len(model.signals) > 1 else ""
            production = self._part(f"signal_production{of}", signal.production)
            linear = not is_function(signal.production)
            self.sensitivities.append(self._part(f"sensitivity{of}", signal.sensitivity))
            self.terms.append(
                Terms(
                    time_scale=self._part(f"signal_time_scale{of}", signal.time_scale),
                    diffusion=self._part(f"signal_diffusion{of}", signal.diffusion),
                    production=production if linear else zero,
                    decay=self._part(f"signal_decay{of}", signal.decay),
                    reaction=zero if linear else production,
                    source=signal.source,
                    source_name=f"signal_source{of}",
                )
            )
        self.slopes = [terms.reaction.derivative(i) for i, terms in enumerate(self.terms)]
        self.parts += self.slopes

    def _part(self, name: str, value: Any) -> Pointwise:
        if is_function(value):
            expression = call(name, value, *self._arguments)
        else:
            expression = scalar_expression(name, value)
        self.parts.append(Pointwise(name, expression, self._unknowns))
        return self.parts[-1]


class Coefficients(Symbolic):
    """Adds the nodal values of the user's Functions and Constants, and keeps them current."""

    def __init__(self, model: Chemotaxis, graph: NodeGraph) -> None:
        super().__init__(model, [ufl.Coefficient(graph.space) for _ in model.field_names])
        self._graph = graph
        owners = {datum: part.name for part in reversed(self.parts) for datum in part.data}
        self._fields = {datum: NodalField(name, datum, graph) for datum, name in owners.items()}
        self.data: dict[Any, Values] = {}
        self.version = 0  # Counts the changes of the data.
        self._valid = False
        self.refresh()

    def __call__(self, part: Pointwise, state: Sequence[Values] | Any = ()) -> Values:
        return part(state, self.data)

    def refresh(self) -> None:
        """Read the user's data again if it has changed, and refuse values that make no sense."""
        for datum, field in self._fields.items():
            if field.watch.changed():
                self.data[datum] = field.values()
                self._valid = False
        if not self._valid:
            self._validate()
            self._valid = True
            self.version += 1

    def _validate(self) -> None:
        for part in self.parts:
            if not part.is_nonlinear:
                self._require(part, np.isfinite, "finite")
        for terms in self.terms:
            if not terms.diffusion.is_nonlinear:
                self._require(terms.diffusion, lambda values: values > 0, "positive")
            for part in (terms.time_scale, terms.production, terms.decay):
                self._require(part, lambda values: values >= 0, "non-negative")

    def _require(self, part: Pointwise, test: Any, wording: str) -> None:
        values = self(part)
        refuse_where(self._graph, part.name, values, ~test(values), f"It must be {wording}.")
