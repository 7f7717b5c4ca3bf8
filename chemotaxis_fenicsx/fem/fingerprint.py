"""Samples a model, so that it is known again on any partition and with any version of UFL.

The samples are stored in checkpoints: to change one is to change the format.
"""

from typing import Any

import numpy as np

from ..meshes.parts import Parts
from ..model.pointwise import Pointwise, explicit
from ..model.terms import Equations, Terms
from ..parallel import total
from .graph import NodeGraph
from .loads import Load, lumped_facets
from .nodal_data import NodalData

type Samples = dict[str, list[float] | None]

_PROBES = (0.013, 0.41, 1.7, 37.0)


def probe_values(names: list[str], name: str) -> list[float]:
    """The values that a field has in the samples."""
    return [probe * 1.3 ** sorted(names).index(name) for probe in _PROBES]


class Fingerprint:
    """Weighted means over the vertices of the mesh, whatever the degree of the elements."""

    def __init__(self, model: Equations, graph: NodeGraph, parts: Parts, rules: list[Any]) -> None:
        self._rules = rules
        self._model, self._graph, self._data = model, graph, NodalData(model, graph)
        position = graph.points[: graph.owned] / graph.volume ** (1 / graph.dimension)
        self._weights = (2 + np.sin(position @ (1.1, 2.3, 3.7))) / graph.volume
        sources = (t for t in model.terms if not model.handles(t.source.expression))
        self._loads = {t.name: Load(t.source, model.time, graph) for t in sources}
        self._facets = {
            (terms.name, name): lumped_facets(facets, model.time, graph)[1:]
            for terms in model.terms
            for name, facets in (parts.divide(terms.boundary) if terms.boundary else {}).items()
            if terms.boundary.get(name)
        }

    def at(self, time: float) -> Samples:
        """Each coefficient at a few states, and what holds no field at two times.

        One that holds the user's Functions or Constants is None: those may change at any step.
        """
        model, graph = self._model, self._graph
        found: Samples = {}
        names, times = list(model.names), (time, 0.7 * time + 0.013)
        states = np.array([probe_values(names, name) for name in names]).T
        model.time.value = time
        self._data.read(only_timed=False)
        for terms in model.terms:
            parts = {"time_scale": [terms.time_scale], "diffusion": terms.diffusion}
            parts |= {"reaction": [terms.reaction]}
            parts |= {"integrand": [terms.integrand]} if terms.integrand else {}
            keys = {f"{key} of {terms.name}": value for key, value in parts.items()}
            keys |= {
                f"sensitivity of {terms.name} to {names[n]}": [c] for n, c in terms.taxis.items()
            }
            for key, entries in keys.items():
                values = (graph.mass * self._data(e, state) for e in entries for state in states)
                means = [self._mean(slice(None), v[: graph.owned]) for v in values]
                found[key] = (
                    None if any(model.handles(d) for e in entries for d in e.data) else means
                )
        for terms in model.terms:
            found[key := f"source of {terms.name}"] = None
            if load := self._loads.get(terms.name):
                found[key] = means = []
                for model.time.value in times:
                    means.append(self._mean(slice(None), load.values()))
            found |= self._flow_and_boundary(terms, times)
        for number, rule in enumerate(self._rules, 1):
            for n, part in rule.values.items():
                found[f"value that event {number} gives {names[n]}"] = self._sample([part], times)
        model.time.value = time
        found = {key: means and total(graph.comm, means).tolist() for key, means in found.items()}
        return found | self._without_the_mesh(times)

    def _without_the_mesh(self, times: tuple[float, float]) -> Samples:
        """The growth, the kernels, and the schedule of each event so far."""
        found: Samples = {}
        if growth := self._model.growth:
            found["growth"] = growth.stretch(times[0]).tolist()
        for terms in self._model.terms:
            if kernel := terms.kernel:
                radius = kernel.radius or self._graph.volume ** (1 / self._graph.dimension)
                values = kernel(radius * np.array([0.013, 0.21, 0.59, 0.93])).tolist()
                found[f"kernel of {terms.name}"] = [
                    kernel.radius or 0.0,
                    float(kernel.average),
                    *values,
                ]
        for number, rule in enumerate(self._rules, 1):
            past = [time for time in rule.event.at or () if time <= times[0]]
            found[f"schedule of event {number}"] = [rule.event.every or 0.0, *past]
        return found

    def _sample(
        self, parts: list[Pointwise], times: Any, nodes: Any = None, sizes: Any = None
    ) -> Any:
        """Means of formulas over some nodes, by default all. Each field has one value."""
        model, graph, names = self._model, self._graph, list(self._model.names)
        if nodes is None:
            nodes, sizes = slice(graph.owned), graph.mass[: graph.owned]
        fields = [probe_values(names, name)[1] for name in names]
        expressions = [model.with_fields_at(part, fields) for part in parts]
        formulas, x = [*map(explicit, expressions)], graph.points[nodes].T
        if not all(formulas) or any(map(model.handles, expressions)):
            return None
        values = (f(x, {model.time: np.float64(t)}) for f in formulas if f for t in times)
        return [self._mean(nodes, sizes * v) for v in values]

    def _mean(self, nodes: Any, integrals: Any) -> float:
        return float(self._weights[nodes] @ np.nan_to_num(integrals, posinf=0.0, neginf=0.0))

    def _flow_and_boundary(self, terms: Terms, times: tuple[float, float]) -> Samples:
        found: Samples = {}
        if terms.velocity:
            found[f"velocity of {terms.name}"] = self._sample(terms.velocity, times)
        for name, condition in terms.boundary.items():
            if condition:
                nodes, areas = self._facets[terms.name, name]
                what = f"{condition.kind.__name__.lower()} of {terms.name} on {name}"
                found[f"place of the {what}"] = [self._mean(nodes[: len(areas)], areas)]
                found[what] = self._sample(condition.data, times, nodes[: len(areas)], areas)
        return found
